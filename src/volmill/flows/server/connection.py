"""Points Prefect's clients at the configured server, or else at one of our own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.client.orchestration import get_client
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    get_current_settings,
    temporary_settings,
)

from volmill.errors import InputError
from volmill.flows.server import internals
from volmill.flows.server.launch import OwnServer, server_on

_STOP_SECONDS = 15.0


@contextmanager
def connected(spare: OwnServer | None) -> Iterator[None]:
    """Use the server that the environment or a Prefect profile names, or else the `spare`."""
    if url := get_current_settings().api.url:
        if spare is not None:
            spare.process.kill()
        _require_answer(url)
        yield
    else:
        assert spare is not None
        with _connected_to(spare):
            yield


@contextmanager
def lasting_server(port: int) -> Iterator[str | None]:
    """Use the configured server, or else start one with a UI. Give the address of the UI.

    A server of our own keeps its history in Prefect's usual database.
    """
    settings = get_current_settings()
    if settings.api.url:
        _require_answer(settings.api.url)
        yield settings.ui_url
        return
    # By default the server copies its UI into its own package, which may be read-only.
    static = settings.server.ui.static_directory or str(settings.home / "ui")
    variables = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_STATIC_DIRECTORY": static}
    with server_on(port, variables, _STOP_SECONDS) as server, _connected_to(server):
        yield server.url


def _require_answer(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            cause = " ".join(str(error).split())
            raise InputError(f"no Prefect server answers at {url} (PREFECT_API_URL): {cause}")


@contextmanager
def _connected_to(server: OwnServer) -> Iterator[None]:
    server.wait_until_ready()
    settings: dict[Any, str] = {PREFECT_API_URL: f"{server.url}/api"}
    if server.secret:
        settings[PREFECT_API_AUTH_STRING] = server.secret
    with temporary_settings(settings):
        try:
            yield
        finally:
            if server.process.poll() is None:
                internals.flush_clients(_STOP_SECONDS)
