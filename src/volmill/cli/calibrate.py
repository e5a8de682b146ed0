"""`volmill calibrate`."""

import datetime
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from volmill.cli import options, output
from volmill.errors import InputError, VolmillError

if TYPE_CHECKING:
    from volmill.calibration.batch import Batch
    from volmill.calibration.plan import Plan
    from volmill.calibration.request import Request

_FORMATS = {
    "mean_error_bp": ".2f",
    "worst_error_bp": ".2f",
    "mean_mid_error_bp": ".2f",
    "inside_bid_ask": ".1%",
    "exotics_inside_bid_ask": ".1%",
    "cpu_seconds": ".2f",
    "check_cpu_seconds": ".2f",
}


def calibrate(
    markets: options.Markets,
    store: options.Store = options.DEFAULT_STORE,
    models: options.Models = None,
    overrides: options.Overrides = None,
    local: Annotated[
        bool, typer.Option("--local", help="Work in this process, without Prefect and Ray.")
    ] = False,
    ray_address: options.RayAddress = None,
    workers: options.Workers = None,
    date: Annotated[
        str | None,
        typer.Option(
            metavar="DAY", help="The day that every market must be of, and that {date} stands for."
        ),
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="First day of a back-fill.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="Last day of a back-fill.")
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit again what the store already has.")
    ] = False,
    warm_start: Annotated[
        str | None,
        typer.Option(
            metavar="RUN|latest",
            help="Start from this run, which is quicker if the quotes have moved little since.",
        ),
    ] = None,
    report: options.Report = True,
    allow: options.Allow = None,
    notify: options.Notify = None,
) -> None:
    """Fit models to markets, check them, and publish a run for each market."""
    from volmill.calibration.notify import Webhook
    from volmill.calibration.request import Request, day_span

    if local and (ray_address or workers):
        raise InputError("--local uses no Ray, so it takes neither --ray-address nor --workers")
    day, *ends = map(_day, (date, first, last))
    request = Request(
        markets,
        store,
        models,
        overrides or (),
        day,
        day_span(*ends),
        refit,
        report,
        allow or (),
        warm_start,
    )
    webhook = Webhook(notify, store)
    try:
        # Ray tells of lost workers on standard output.
        with output.working("Calibrating"), redirect_stdout(sys.stderr):
            batch = _run(request, local, ray_address, workers)
    except VolmillError as error:
        webhook.post(str(error).splitlines())
        raise
    _show(batch)
    webhook.post(batch.failures)
    raise typer.Exit(1 if batch.failures else 0)


def _day(text: str | None) -> datetime.date | None:
    if text is None:
        return None
    from volmill.storage.serving import parse_day

    return parse_day(text)


def _run(request: "Request", local: bool, ray_address: str | None, workers: int | None) -> "Batch":
    if local:
        from volmill.calibration.batch import run_in_process

        return run_in_process(_plan(request))
    output.quieten_prefect()
    from volmill.flows.command import run_flow

    return run_flow(lambda: _plan(request), ray_address, workers)


def _plan(request: "Request") -> "Plan":
    from volmill.calibration.plan import make_plan

    plan = make_plan(request)
    if plan.problems:
        output.log.warning("%d of the markets cannot be used; see below", len(plan.problems))
    return plan


def _show(batch: "Batch") -> None:
    from volmill.calibration.batch import fit_errors

    rows = fit_errors(batch.outcomes)
    for row in rows:
        del row["run"]  # The paths below name it.
        row |= {k: output.Figure(row[k], f) for k, f in _FORMATS.items() if row[k] is not None}
    if rows:
        output.show_table(rows)
        print()
    for outcome in batch.outcomes:
        if outcome.manifest is not None:
            verb = "Stored" if outcome.is_outranked else "Published"
            print(f"{'Withheld' if outcome.manifest.withheld else verb:9} {outcome.path}")
        if outcome.report is not None:
            print(f"Report    {outcome.report}")
    sys.stdout.flush()
    output.errors(batch.failures)
