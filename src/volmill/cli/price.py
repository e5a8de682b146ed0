"""`volmill price`."""

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import books, options, output

if TYPE_CHECKING:
    import pandas as pd


def price(
    contracts: books.Contracts,
    model: Annotated[
        str, typer.Option(metavar="NAME[,NAME]", help="The model, or several side by side.")
    ],
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    asof: options.Asof = None,
    run_id: options.RunId = None,
    max_age: options.MaxAge = None,
    fixings: books.Fixings = None,
    engine: books.ChosenEngine = None,
    paths: books.Paths = None,
    seed: books.Seed = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The error to aim for, as a share of spot or of the payout."
        ),
    ] = None,
    greeks: Annotated[
        bool, typer.Option("--greeks", help="Add delta, gamma and vega. The smile moves with spot.")
    ] = False,
    spelling: options.Spelling = None,
    form: options.Formatted = options.Format.table,
    save: books.Save = False,
    flow: books.Flow = False,
    ray_address: options.RayAddress = None,
    workers: options.Workers = None,
) -> None:
    """Price a table of contracts with the latest run that serves the model.

    A column `underlying` chooses the run row by row.
    """
    from volmill.analytics import price as valuation
    from volmill.analytics.side_by_side import joined
    from volmill.calibration.request import parse_overrides
    from volmill.storage.age import checked_age
    from volmill.storage.book_source import BookFile, Source, serving

    chosen: dict[str, Any] = {"engine": engine and engine.value, "paths": paths, "seed": seed or 0}
    chosen |= {"greeks": greeks, "tolerance": tolerance}
    names = [*dict.fromkeys(options.items_in([model]))] or [model]
    book = BookFile.read(contracts, fixings, parse_overrides(spelling or ()))
    split = book.split(store, underlying, run_id)
    route = books.Route(store, save, flow, ray_address, workers)
    # Every run is opened first, so that none is found missing after work has been done.
    wanted = {
        (name, on): (book.select(places), name, store, on, asof, run_id, max_age)
        for name in names
        for on, places in split.items()
    }
    if route.stores:
        from volmill.books.prices import BookPrices

        work = {
            key: BookPrices.of(Source.of(*own), own[0].rows, **chosen)
            for key, own in wanted.items()
        }
        table = joined(
            {
                name: [(split[on], route.value(work[name, on]).table) for on in split]
                for name in names
            }
        )
    else:
        runs = {key: serving(*own) for key, own in wanted.items()}
        ons = {place: on for on, places in split.items() for place in places}
        rows = [replace(terms, underlying=ons[place]) for place, terms in enumerate(book.rows)]
        models = {name: [runs[name, on][name] for on in split] for name in names}
        with output.working("Pricing"):
            table = valuation.price(rows, models, fixings=book.fixings, **chosen)
        for (name, on), run in runs.items() if form is options.Format.table else ():
            age = checked_age(on, run.asof)
            output.log.info("%s of %s as of %s, run %s, %s", name, on, run.asof.date(), run.id, age)
    _show(table, form)


def _show(table: "pd.DataFrame", form: options.Format) -> None:
    """Print the prices. Only CSV and JSON name the run in each row: a terminal has been told."""
    from volmill.storage.age import age_days

    if form is options.Format.table:
        single = ["underlying"] * (table["underlying"].nunique() == 1)
        table = table.drop(columns=["asof", "run", *single])
    else:
        days = {each: datetime.fromisoformat(min(each.split())) for each in set(table["asof"])}
        table = table.assign(age_days=[age_days(days[each]) for each in table["asof"]])
    output.show(table, form)
