"""The environment that engines start in, and the end of the processes that they start."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def keep_loopback_from_proxies() -> None:
    """HTTP and gRPC clients would send even loopback traffic to a configured proxy."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*":
        hosts = dict.fromkeys(filter(None, [*exempt.split(","), "127.0.0.1", "localhost"]))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)


def children() -> set[psutil.Process]:
    return set(psutil.Process().children())


def with_descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    family = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            family |= {process, *process.children(recursive=True)}
    return family


def kill(processes: Iterable[psutil.Process]) -> None:
    """Return once they are dead. psutil makes sure that no id has passed to another process."""
    signalled = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
            signalled.append(process)
    for _ in range(100):
        _, alive = psutil.wait_procs(signalled, timeout=0.05)
        if not (signalled := list(filter(_is_running, alive))):
            return


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
