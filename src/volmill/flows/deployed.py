"""The flows that deployments run."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import Completed

from volmill.books.base import Book
from volmill.books.exposure import BookExposure
from volmill.books.prices import BookPrices
from volmill.books.risk import BookRisk
from volmill.calibration.plan import make_plan
from volmill.calibration.request import Request, day_span, market_day
from volmill.calibration.timetable import CATCH_UP_DAYS, Timetable
from volmill.errors import InputError
from volmill.flows import books, stages
from volmill.flows.session import FlowSession
from volmill.flows.watchdog import crash_dead_runs, report_crash
from volmill.market.terms import Terms
from volmill.storage.book_source import BookFile, Source
from volmill.storage.folders import open_folder


@flow(**stages.FLOW_OPTIONS, on_crashed=[report_crash])
def calibrate(
    markets: list[str],
    store: str,
    models: list[str] | None = None,
    overrides: list[str] | None = None,
    date: datetime.date | None = None,
    first: datetime.date | None = None,
    last: datetime.date | None = None,
    timezone: str | None = None,
    lag: int = 0,
    refit: bool = False,
    report: bool = True,
    ray_address: str | None = None,
    workers: int | None = None,
    deadline: str | None = None,
    catch_up: int = CATCH_UP_DAYS,
    calendar: str | None = None,
    allow: list[str] | None = None,
    notify: str | None = None,
    warm_start: str | None = None,
) -> Any:
    """Calibrate markets and publish them, as `volmill calibrate` does.

    Args:
        markets: Market files or folders. `{date}` or `{date:%Y%m%d}` stands for the day.
        store: A folder or a URL such as s3://bucket/prefix.
        models: Models to fit; by default a set that suits the quotes.
        overrides: KEY=VALUE, in place of keys of market.toml.
        date: The day that every market must be of.
        first: First day of a back-fill.
        last: Last day of a back-fill.
        timezone: If no day is given, take the day for which the run was scheduled, in this zone.
        lag: Take that many weekdays before it instead.
        refit: Reuse no earlier fit.
        report: Write each run's HTML report beside it.
        ray_address: A running Ray cluster; by default the run starts its own.
        workers: CPUs of the run's own Ray.
        deadline: Take up late and corrected input until this time, as 22:00, or for 90min.
        catch_up: A scheduled run also takes up new input of so many days before its own.
        calendar: A scheduled run skips the holidays of this one, such as XNYS.
        allow: What to let through the gates, as `--allow` names it.
        notify: A webhook for failures; by default the worker's VOLMILL_NOTIFY.
        warm_start: The id of a run to start from, or `latest`, for a refit within the day.
    """
    session = FlowSession(store, notify, ray_address, workers)

    def work() -> Any:
        span = day_span(first, last)
        # Not the clock: a run that starts late, past midnight, is still for its own day.
        due = flow_run.scheduled_start_time
        request = Request(
            markets,
            store,
            models,
            overrides or (),
            date,
            span,
            refit,
            report,
            allow or (),
            warm_start,
        )
        if timezone and not (date or span):
            request = replace(request, day=market_day(due, timezone, lag))
            return session.daily(request, Timetable.of(due, timezone, deadline, catch_up, calendar))
        if deadline and not timezone:
            raise InputError("a deadline needs a timezone")
        batch = session.calibrate(make_plan(request))
        session.alert(batch.failures)
        return stages.verdict(batch.outcomes, batch.failures)

    return session.run(work)


@flow(name="volmill-watchdog", persist_result=False)
def watchdog(silent_minutes: float = 10.0, notify: str | None = None) -> Any:
    """Mark as Crashed each of volmill's runs that has died with its machine, and free its slot.

    Args:
        silent_minutes: How long a run may send no heartbeat. Prefect sends one every three.
        notify: A webhook for the runs that have none; by default the worker's VOLMILL_NOTIFY.
    """
    with stages.logging_to_prefect():
        crashed = crash_dead_runs(datetime.timedelta(minutes=silent_minutes), notify)
    return Completed(message="\n".join(crashed) or "No run is dead")


@flow(name=books.FLOW_NAMES[BookPrices.kind], persist_result=False, on_crashed=[report_crash])
def price_book(
    contracts: str,
    model: str,
    store: str,
    output: str | None = None,
    underlying: str | None = None,
    asof: datetime.date | None = None,
    run_id: str | None = None,
    engine: Literal["pde", "mc"] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    greeks: bool = False,
    ray_address: str | None = None,
    workers: int | None = None,
    fixings: str | None = None,
    tolerance: float | None = None,
    max_age: int | str | None = None,
) -> Any:
    """Price a book and store the prices beside the run, as `volmill price --flow` does.

    Args:
        contracts: A contracts table.
        model: The model to price with.
        store: A folder or a URL such as s3://bucket/prefix.
        output: A folder or URL for a copy in CSV, named after the book, model and run.
        underlying: Needed if the store has several.
        asof: The day of the run; by default the latest that serves the model.
        run_id: The run itself.
        engine: By default the most accurate for each contract.
        paths: Monte Carlo paths.
        seed: Monte Carlo seed.
        greeks: Add the Greeks.
        ray_address: A running Ray cluster; by default the run starts its own.
        workers: CPUs of the run's own Ray.
        fixings: A table of past spots, for trades that have begun.
        tolerance: As `--tolerance`.
        max_age: Fail if a run is older: 0 for today's, 3 days, or 1bd in weekdays.
    """

    def read() -> Iterator[Book]:
        book = BookFile.read(contracts, fixings)
        chosen: dict[str, Any] = {
            "engine": engine,
            "paths": paths,
            "seed": seed,
            "tolerance": tolerance,
        }
        for part in _parts(book, model, store, underlying, asof, run_id, max_age):
            yield BookPrices.of(*part, greeks=greeks, **chosen)

    return _value(read, store, output, ray_address, workers)


@flow(name=books.FLOW_NAMES[BookExposure.kind], persist_result=False, on_crashed=[report_crash])
def book_exposure(
    contracts: str,
    model: str,
    store: str,
    settings: dict[str, Any] | None = None,
    output: str | None = None,
    underlying: str | None = None,
    asof: datetime.date | None = None,
    run_id: str | None = None,
    ray_address: str | None = None,
    workers: int | None = None,
    fixings: str | None = None,
    max_age: int | str | None = None,
) -> Any:
    """Store a netting set's exposure beside the run, as `volmill exposure --flow` does.

    Args:
        contracts: A contracts table.
        model: The model that simulates and values.
        store: A folder or a URL such as s3://bucket/prefix.
        settings: Keywords of `volmill.exposure`, such as {"dates": "1M", "spread": "150bp"}.
        output: A folder or URL for the profile in CSV, named after the book, model and run.
        underlying: Needed if the store has several.
        asof: The day of the run; by default the latest that serves the model.
        run_id: The run itself.
        ray_address: A running Ray cluster; by default the run starts its own.
        workers: CPUs of the run's own Ray.
        fixings: A table of past spots, for trades that have begun.
        max_age: Fail if the run is older: 0 for today's, 3 days, or 1bd in weekdays.
    """

    def read() -> Iterator[Book]:
        chosen = contracts, model, store, underlying, asof, run_id
        source, rows = Source.read(*chosen, fixings=fixings, max_age=max_age)
        yield BookExposure.of(source, rows, settings or {})

    return _value(read, store, output, ray_address, workers)


@flow(name=books.FLOW_NAMES[BookRisk.kind], persist_result=False, on_crashed=[report_crash])
def book_risk(
    contracts: str,
    model: str,
    store: str,
    settings: dict[str, Any] | None = None,
    output: str | None = None,
    underlying: str | None = None,
    asof: datetime.date | None = None,
    run_id: str | None = None,
    fixings: str | None = None,
    max_age: int | str | None = None,
    ray_address: str | None = None,
    workers: int | None = None,
) -> Any:
    """Store a book's risk beside each underlying's run, as `volmill risk --flow` does.

    Args:
        contracts: A contracts table.
        model: The model to value with.
        store: A folder or a URL such as s3://bucket/prefix.
        settings: Keywords of `volmill.risk`, such as {"spot_ladder": [-0.1, 0, 0.1]}.
        output: A folder or URL for a copy in CSV, named after the book, model and run.
        underlying: That of the trades that name none, if the store has several.
        asof: The day of the run; by default the latest that serves the model.
        run_id: The run itself.
        fixings: A table of past spots, for trades that have begun.
        max_age: Fail if a run is older: 0 for today's, 3 days, or 1bd in weekdays.
        ray_address: A running Ray cluster; by default the run starts its own.
        workers: CPUs of the run's own Ray.
    """

    def read() -> Iterator[Book]:
        book = BookFile.read(contracts, fixings)
        for part in _parts(book, model, store, underlying, asof, run_id, max_age):
            yield BookRisk.of(*part, **settings or {})

    return _value(read, store, output, ray_address, workers)


def _parts(
    book: BookFile,
    model: str,
    store: str,
    underlying: str | None,
    asof: datetime.date | None,
    run_id: str | None,
    max_age: int | str | None,
) -> Iterator[tuple[Source, Sequence[Terms]]]:
    """Yield each underlying's run, with the book's rows on it."""
    for name, places in book.split(store, underlying, run_id).items():
        part = book.select(places)
        yield Source.of(part, model, store, name, asof, run_id, max_age), part.rows


def _value(
    read: Callable[[], Iterator[Book]],
    store: str,
    output: str | None,
    ray_address: str | None,
    workers: int | None,
) -> Any:
    session = FlowSession(store, None, ray_address, workers)

    def work() -> Any:
        parts = list(read())
        for location in filter(None, (store, output)):
            open_folder(location).require_writable()
        paths = [session.value(book, output) for book in parts]
        return Completed(message=f"Stored {', '.join(paths)}")

    return session.run(work)
