"""What `volmill serve` runs: a scheduled deployment, and a server for it if none is configured."""

import logging
import os
import signal
from contextvars import copy_context
from datetime import datetime, timedelta
from threading import Event, Thread
from typing import Any

from volmill.calibration.stage import describe
from volmill.flows.server.connection import lasting_server
from volmill.tasks import processes

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 30
_SILENCE = timedelta(seconds=4 * _HEARTBEAT_SECONDS)


def serve(
    name: str,
    cron: str,
    timezone: str,
    parameters: dict[str, Any],
    port: int,
    missed: datetime | None = None,
) -> None:
    """Return only when interrupted. Each run is a process of its own, and one runs at a time.

    `missed` is a past time of the schedule for which a run starts at once.
    """
    os.environ["PREFECT_FLOWS_HEARTBEAT_FREQUENCY"] = str(_HEARTBEAT_SECONDS)
    processes.keep_loopback_from_proxies()
    with lasting_server(port) as ui_url:
        from prefect.schedules import Cron
        from prefect.types.entrypoint import EntrypointType

        from volmill.flows.deployed import calibrate

        log.info("Serving '%s/%s'. Prefect's UI is at %s", calibrate.name, name, ui_url)
        others, stopped = processes.children(), Event()
        watching = _watch, f"{calibrate.name}/{name}", missed, stopped
        Thread(target=copy_context().run, args=watching, daemon=True).start()
        _stop_gracefully_on_ctrl_c()
        try:
            calibrate.serve(
                name,
                schedule=Cron(cron, timezone=timezone),
                parameters=parameters | {"timezone": timezone},
                limit=1,
                entrypoint_type=EntrypointType.MODULE_PATH,
                print_starting_message=False,
            )
        finally:
            stopped.set()
            processes.kill(processes.with_descendants(processes.children() - others))


def _watch(deployment: str, missed: datetime | None, stopped: Event) -> None:
    """Start the run that was missed, and crash this deployment's dead runs until stopped."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound
    from prefect.states import Scheduled

    from volmill.flows.watchdog import crash_dead_runs

    pause = 5.0
    while not stopped.wait(pause):
        try:
            with get_client(sync_client=True) as client:
                served = client.read_deployment_by_name(deployment).id
                if missed is not None:
                    client.create_flow_run_from_deployment(
                        served, state=Scheduled(scheduled_time=missed)
                    )
                    log.info("Catching up on the run that was due at %s", missed)
            missed, pause = None, _HEARTBEAT_SECONDS
            crash_dead_runs(_SILENCE, deployment=served)
        except ObjectNotFound:
            continue  # The deployment is being made.
        except Exception as error:  # The server may be back by the next round.
            if not stopped.is_set():
                log.warning("cannot look for dead runs: %s", describe(error))


def _stop_gracefully_on_ctrl_c() -> None:
    """Only on SIGTERM does Prefect cancel the run in hand and wait for it."""

    def terminate(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.raise_signal(signal.SIGTERM)

    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, terminate)
