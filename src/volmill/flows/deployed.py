"""The flows that deployments run."""

import datetime
from pathlib import PurePath
from typing import Any, Literal

from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from volmill.errors import VolmillError
from volmill.flows import stages
from volmill.market.contracts_table import read_contracts
from volmill.storage.csv_text import to_csv
from volmill.storage.folders import open_folder
from volmill.storage.serving import open_run
from volmill.storage.zarr_files import plain
from volmill.tasks import examples
from volmill.tasks.batch import Batch
from volmill.tasks.cluster import ray_cluster
from volmill.tasks.plan import make_plan
from volmill.tasks.request import Request, day_span, market_day

_ROWS_IN_ARTIFACT = 1000


@flow(**stages.FLOW_OPTIONS)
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
    """
    try:
        span = day_span(first, last)
        if timezone and not (date or span):
            # Not the clock: a run that starts late, past midnight, is still for its own day.
            date = market_day(flow_run.scheduled_start_time, timezone, lag)
        with stages.logging_to_prefect():
            request = Request(markets, store, models, overrides or (), date, span, refit, report)
            batch = Batch(make_plan(request))
            with ray_cluster(ray_address, workers) as cluster:
                stages.run_stages(batch, cluster)
    except VolmillError as error:
        return Failed(message=str(error))
    return stages.verdict(batch)


@flow(name="volmill-price", persist_result=False)
def price_book(
    contracts: str,
    model: str,
    store: str,
    output: str,
    underlying: str | None = None,
    asof: datetime.date | None = None,
    engine: Literal["pde", "mc"] | None = None,
    greeks: bool = False,
) -> Any:
    """Price a book from the store, as `volmill price` does, into a CSV file.

    Args:
        contracts: A contracts table.
        model: The model to price with.
        store: A folder or a URL such as s3://bucket/prefix.
        output: A folder or URL for the file, which is named after the book, model and run.
        underlying: Needed if the store has several.
        asof: The day of the run; by default the latest that serves the model.
        engine: By default the most accurate for each contract.
        greeks: Add the Greeks.
    """
    from volmill.models.valuation import price

    try:
        with stages.logging_to_prefect():
            book = read_contracts(examples.resolve(contracts))
            run = open_run(store, underlying, asof=asof, model=model)
            prices = price(book, run[model], engine=engine, greeks=greeks)
        folder, name = open_folder(output), f"{PurePath(contracts).stem}-{model}-{run.id}.csv"
        folder.write(name, to_csv(prices).encode())
    except VolmillError as error:
        return Failed(message=str(error))
    rows = plain(prices.head(_ROWS_IN_ARTIFACT).to_dict("records"))
    create_table_artifact(rows, key="volmill-prices", description=folder.locate(name))
    return Completed(message=f"Wrote {folder.locate(name)}")
