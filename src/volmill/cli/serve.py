"""`volmill serve`."""

import os
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from volmill.cli import options, output
from volmill.errors import InputError


def serve(
    markets: options.Markets,
    cron: Annotated[str, typer.Option(metavar="TEXT", help="When, such as '30 18 * * 1-5'.")],
    timezone: Annotated[
        str,
        typer.Option(
            metavar="ZONE", help="The zone of the schedule and of the day, such as Europe/London."
        ),
    ] = "UTC",
    lag: Annotated[
        int, typer.Option(min=0, metavar="N", help="Calibrate the day N weekdays before the run.")
    ] = 0,
    store: options.Store = options.DEFAULT_STORE,
    models: options.Models = None,
    overrides: options.Overrides = None,
    ray_address: options.RayAddress = None,
    workers: options.Workers = None,
    report: options.Report = True,
    deadline: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Take up late and corrected input until 22:00, or for 90min."
        ),
    ] = None,
    catch_up: Annotated[
        int, typer.Option(min=0, metavar="DAYS", help="Take up new input of so many earlier days.")
    ] = 14,
    calendar: Annotated[
        str | None,
        typer.Option(
            metavar="CODE", help="Skip the holidays of this calendar. Default: each market's own."
        ),
    ] = None,
    allow: options.Allow = None,
    notify: options.Notify = None,
    name: Annotated[str, typer.Option(metavar="TEXT", help="The deployment's name.")] = "daily",
    port: Annotated[
        int,
        typer.Option(
            min=1, max=65535, metavar="N", help="The port of the Prefect server started here."
        ),
    ] = 4200,
) -> None:
    """Calibrate on a schedule until stopped. Each run needs quotes of its own day.

    Starts a Prefect server with its UI, unless PREFECT_API_URL or a Prefect profile names one.
    """
    from volmill import examples
    from volmill.calibration.notify import VARIABLE, Webhook
    from volmill.calibration.progress import Progress, days_before
    from volmill.calibration.request import Request, has_pattern, market_day
    from volmill.calibration.spec import allowances, model_names
    from volmill.calibration.timetable import Timetable
    from volmill.storage.store import Store
    from volmill.tasks.cluster import ray_cluster

    first_run = _next_run(cron, timezone)
    if not name or set(name) & set("/%&<>"):
        raise InputError(f"a deployment's name cannot be empty or hold / % & < >, as '{name}' does")
    # Each of these objects refuses a wrong option now, and not at the first run.
    Request(markets, store, models, overrides or ())
    Timetable.of(first_run, timezone, deadline, catch_up, calendar)
    if Webhook(notify).url:
        # Not a parameter, which Prefect's UI would show.
        os.environ[VARIABLE] = str(notify)
    ray_cluster(ray_address, workers)
    destination = Store(store)
    destination.folder.require_writable()
    paths = [examples.resolve(market).absolute() for market in markets]
    for path in paths:
        if not has_pattern(str(path)) and not Path(path).exists():
            output.log.warning("%s does not exist yet", path)
    parameters = {
        "markets": list(map(str, paths)),
        "store": str(destination),
        "models": models and list(model_names(models)),
        "overrides": overrides,
        "lag": lag,
        "report": report,
        "ray_address": ray_address,
        "workers": workers,
        "deadline": deadline,
        "catch_up": catch_up,
        "calendar": calendar,
        "allow": sorted(allowances(allow or ())),
    }
    last_run = _next_run(cron, timezone, reverse=True)
    last_day = market_day(last_run, timezone, lag)
    progress = Progress(Request(list(map(str, paths)), store, models, overrides or ()))
    is_behind = catch_up and progress.pending([*days_before(last_day, catch_up), last_day])
    is_watching = Timetable.of(last_run, timezone, deadline, 0, None).seconds_left() > 0.0
    output.log.info("Starting Prefect. The first run is due at %s", first_run.isoformat(" "))
    from volmill.flows import schedule

    schedule.serve(
        name, cron, timezone, parameters, port, last_run if is_behind or is_watching else None
    )


def _next_run(cron: str, timezone: str, reverse: bool = False) -> datetime:
    from cronsim import CronSim, CronSimError

    from volmill.calibration.request import zone

    now = datetime.now(zone(timezone))
    try:
        if len(cron.split()) != 5:
            raise CronSimError("it needs five fields")
        return next(CronSim(cron, now, reverse))
    except (CronSimError, StopIteration) as error:
        cause = str(error).lower() or "it never falls due"
        raise InputError(f"'{cron}' is not a schedule such as '30 18 * * 1-5': {cause}") from None
