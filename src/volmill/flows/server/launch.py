"""Starts and stops a Prefect server of our own. It imports no Prefect, which takes seconds."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from volmill.errors import InputError, VolmillError
from volmill.flows.server import blank_database, internals

_START_SECONDS = 300.0


@dataclass(frozen=True)
class OwnServer:
    """A server that has its address, and may still be starting."""

    process: subprocess.Popen[str]
    url: str
    log: IO[str]
    secret: str | None = None
    new_database: Path | None = None
    """A database that this server builds from nothing, and that later ones can start from."""

    def wait_until_ready(self) -> None:
        if not self._answers():
            self.log.seek(0)
            last_words = self.log.read().strip().rpartition("\n")[2]
            raise VolmillError(f"Prefect's server did not start: {last_words or 'it timed out'}")
        if self.new_database is not None:
            blank_database.remember(self.new_database)

    def _answers(self) -> bool:
        import httpx

        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(timeout=1.0) as client:
            while self.process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{self.url}/api/health").is_success:
                        return True
                time.sleep(0.1)
        return False


@contextmanager
def private_server() -> Iterator[OwnServer]:
    """Start a server that only this process can use, and that leaves nothing behind."""
    with tempfile.TemporaryDirectory(prefix="volmill-prefect-") as folder:
        database, secret = Path(folder, "prefect.db"), f"volmill:{secrets.token_hex(16)}"
        restored = blank_database.restore(database)
        variables = {
            "PREFECT_HOME": folder,
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not restored),
            "PREFECT_SERVER_API_AUTH_STRING": secret,
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
            "PREFECT_SERVER_UI_ENABLED": "false",
            internals.EPHEMERAL_SWITCH: "1",
            # Nobody can read this server's history, and writing it is most of its work.
            "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
        }
        with server_on(0, variables, stop_seconds=0.0) as server:
            yield replace(server, secret=secret, new_database=None if restored else database)


@contextmanager
def server_on(port: int, variables: Mapping[str, str], stop_seconds: float) -> Iterator[OwnServer]:
    """Start a server on this port, or on any for 0. At the end it has `stop_seconds` to stop."""
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "volmill.flows.server.process", str(port)],
            env={**os.environ, **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            # Ctrl-C must not reach it before the flow has reported its end.
            start_new_session=True,
        ) as process,
    ):
        try:
            yield OwnServer(process, _address(process, port), log)
        finally:
            try:
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(stop_seconds)
            finally:
                process.kill()
                process.wait()


def _address(process: subprocess.Popen[str], port: int) -> str:
    assert process.stdout is not None
    answer = process.stdout.readline().strip()
    if not answer.isdigit():
        raise InputError(
            f"Prefect's server cannot listen on port {port}: {answer or 'it did not start'}; "
            "choose another with --port, or set PREFECT_API_URL if a server is there"
        )
    return f"http://127.0.0.1:{answer}"
