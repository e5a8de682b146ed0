"""Starts a Ray of our own that calls nothing outside the machine, or joins a running cluster."""

import logging
import os
import secrets
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from volmill.errors import InputError, VolmillError
from volmill.tasks import processes

if TYPE_CHECKING:
    from volmill.tasks.ray_tasks import Cluster

log = logging.getLogger(__name__)

# Ray reads these when it is imported.
_SWITCHES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Stay on loopback, and do not look up the route to a public address. A driver that joins a
    # cluster takes the address of its node.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
_EMBEDDED_SWITCHES = {
    # Nested tasks need more workers than cores. Starting one costs seconds, so keep them.
    "RAY_idle_worker_killing_time_threshold_ms": "600000",
    "RAY_preload_python_modules": "volmill.tasks.worker",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_OPTIONS: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
# Ray remembers the first token that a process reads, so all our embedded Rays must share one.
_TOKEN = secrets.token_hex(32)
_OBJECT_STORE_BYTES = 2**29
_MINUTES_FOR_A_NODE = 10
_NEEDLESS_SERVICES = ("start_monitor", "start_log_monitor", "start_api_server")
# Ray's sockets lie some 70 characters deep in its folder, and their paths may have 103.
_LONGEST_TEMP_FOLDER = 14


def ray_cluster(
    address: str | None = None, workers: int | None = None
) -> AbstractContextManager["Cluster"]:
    """Enter this in the main thread: Ray's processes end with the thread that started them."""
    os.environ.update(_SWITCHES)
    processes.keep_loopback_from_proxies()
    if address in (None, "local"):
        return _embedded(workers)
    if workers is not None:
        raise InputError("--workers sizes the embedded Ray, not a cluster that is running")
    require_reachable(address)
    return _connected(address)


def require_reachable(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    if address in ("auto", "local"):
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise InputError(f"a Ray address is HOST:PORT or auto, not '{address}'") from None
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}") from None


@contextmanager
def _embedded(workers: int | None) -> Iterator["Cluster"]:
    parent = tempfile.gettempdir()
    if os.name == "posix" and len(parent) > _LONGEST_TEMP_FOLDER:
        parent = "/tmp"
    others = processes.children()
    with tempfile.TemporaryDirectory(
        prefix="volmill-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        options = {
            "num_cpus": workers,
            "include_dashboard": False,
            "object_store_memory": _OBJECT_STORE_BYTES,
        }
        started = set()
        try:
            variables = _EMBEDDED_SWITCHES | _private_home(Path(folder)) | {"RAY_TMPDIR": folder}
            with _connected("local", variables, **options) as cluster:
                ours = processes.children() - others
                try:
                    yield cluster
                finally:
                    # Ray's shutdown leaves workers and agents to notice in their own time.
                    started = processes.with_descendants(ours)
        finally:
            processes.kill(started or processes.with_descendants(processes.children() - others))


def _private_home(folder: Path) -> dict[str, str]:
    """Ray probes cloud metadata addresses unless its home has this file.

    What the workers need from the real home stays in reach: packages installed for the user, and
    the cache in which numba keeps the kernels of a read-only install.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    # Ray would make a token itself, but not quietly.
    token = folder / ".ray" / "auth_token"
    token.parent.mkdir(mode=0o700)
    token.touch(mode=0o600)
    token.write_text(_TOKEN)
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises where there is none.
    if (home / "Library").is_dir():
        (folder / "Library").symlink_to(home / "Library")
    return {
        "HOME": str(folder),
        "USERPROFILE": str(folder),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(home / ".cache")),
        "PYTHONUSERBASE": site.getuserbase(),
    }


@contextmanager
def _connected(
    address: str, variables: dict[str, str] | None = None, **options: Any
) -> Iterator["Cluster"]:
    with processes.environment(variables or {}):
        import ray

        if ray.is_initialized():
            raise VolmillError("this process is already connected to Ray")
    try:
        with processes.environment(variables or {}), _sigterm_handler_kept(), _without_services():
            try:
                ray.init(address, **_OPTIONS, **options)
            except Exception as error:
                cause = " ".join(str(error).split())
                raise VolmillError(f"cannot start or join Ray at '{address}': {cause}") from error
        from volmill.tasks.ray_tasks import Cluster

        cluster = Cluster(may_grow=address != "local")
        if not cluster.cpus:
            _await_first_cpu(address)
        yield cluster
    finally:
        ray.shutdown()


def _await_first_cpu(address: str) -> None:
    """A queued task makes an autoscaler start a node, if the cluster has scaled down to none."""
    import ray

    log.info("The Ray cluster at %s has no CPUs; waiting for it to grow", address)
    request: Any = ray.remote(num_cpus=1)(lambda: None)
    if not ray.wait([request.remote()], timeout=_MINUTES_FOR_A_NODE * 60.0)[0]:
        raise VolmillError(
            f"the Ray cluster at {address} has no CPUs after {_MINUTES_FOR_A_NODE} minutes"
        )


@contextmanager
def _sigterm_handler_kept() -> Iterator[None]:
    """`ray.init` installs its own, which would hide the signal from Prefect and from us."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _without_services() -> Iterator[None]:
    """Start no autoscaler, log forwarder or dashboard, each a second of CPU for nothing.

    `ray.init` has no option for this. A Ray that renames them merely starts them again.
    """
    from ray._private.node import Node

    methods = {name: vars(Node)[name] for name in _NEEDLESS_SERVICES if name in vars(Node)}
    for name in methods:
        setattr(Node, name, lambda *_, **__: None)
    try:
        yield
    finally:
        for name, method in methods.items():
            setattr(Node, name, method)
