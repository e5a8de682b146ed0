"""Hosts for Prefect and Ray: network namespaces with no way out, where those can be made."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
_NEW_NETWORK = 0x40000000
_OWN_NETWORK = "/proc/thread-self/ns/net"
# What the product must set by itself, and what could point it at a real server or cluster.
_SCRUBBED = (
    "PREFECT_",
    "RAY_",
    "VOLMILL_",
    "DO_NOT_TRACK",
    "CI",
    "OMP_",
    "OPENBLAS_NUM_THREADS",
    "PYTEST_",
)


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return result


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """A process, and every descendant that it has been seen to have."""

    def __init__(self, arguments, log, **options):
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = psutil.Popen(
                [*map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
                # A shell ignores Ctrl-C in what it runs in the background, and so would this.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )
        self.family = {self.process}
        self.command_lines = set()

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def running(self):
        for member in list(filter(alive, self.family)):
            with suppress(psutil.NoSuchProcess):
                self.family.update(member.children())
                self.command_lines.add(tuple(member.cmdline()))
        return self.process.poll() is None

    def until(self, condition):
        def met():
            assert self.running(), self.err
            return condition()

        return until(met)

    def finish(self):
        until(lambda: not self.running(), 900)
        return self.process.returncode

    def survivors(self):
        return [process.cmdline() for process in self.family if alive(process)]

    def kill(self):
        for _ in range(3):
            self.running()
        for process in self.family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


class Host(ExitStack):
    def __init__(self, folder, loopback=True):
        super().__init__()
        self.folder = folder
        self.home = folder / "home"
        self.home.mkdir(parents=True)
        # Short, because Ray puts sockets in it.
        self.temp = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="", dir="/tmp")))
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(_SCRUBBED)} | {
            "HOME": str(self.home),
            "TMPDIR": str(self.temp),
            "PYTHONPATH": str(ROOT),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        }
        self._commands = 0
        self._network = self._new_network()
        if self.isolated and loopback:
            with self.entered():
                subprocess.run(["ip", "link", "set", "lo", "up"], check=True)

    @property
    def isolated(self):
        return self._network is not None

    def _new_network(self):
        if sys.platform != "linux" or not shutil.which("ip"):
            return None
        with _network_restored() as libc:
            if libc.unshare(_NEW_NETWORK):
                return None
            return self.enter_context(Path(_OWN_NETWORK).open()).fileno()

    @contextmanager
    def entered(self):
        """Sockets and processes that this thread makes meanwhile belong to the host."""
        with ExitStack() as stack:
            if self.isolated:
                assert not stack.enter_context(_network_restored()).setns(self._network, 0)
            yield

    def attempts_without_route(self):
        """The kernel's count of connections and packets meant for anywhere that it cannot reach."""
        with self.entered():
            names, values = Path("/proc/thread-self/net/snmp").read_text().splitlines()[:2]
            count = int(dict(zip(names.split(), values.split(), strict=True))["OutNoRoutes"])
            with suppress(FileNotFoundError):
                words = Path("/proc/thread-self/net/snmp6").read_text().split()
                count += int(words[words.index("Ip6OutNoRoutes") + 1])
        return count

    def start(self, module, *arguments, **variables):
        self._commands += 1
        with self.entered():
            command = Command(
                [sys.executable, "-m", module, *arguments],
                self.folder / f"command-{self._commands}",
                cwd=self.folder,
                env=self.env | variables,
            )
        self.callback(command.kill)
        return command


@contextmanager
def _network_restored():
    libc = ctypes.CDLL(None)
    with Path(_OWN_NETWORK).open() as original:
        try:
            yield libc
        finally:
            libc.setns(original.fileno(), 0)
