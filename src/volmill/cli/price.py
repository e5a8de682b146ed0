"""`volmill price`."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import books, options, output

if TYPE_CHECKING:
    import pandas as pd

    from volmill.storage.book_source import BookFile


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
    from volmill.calibration.request import parse_overrides
    from volmill.storage.book_source import BookFile

    chosen: dict[str, Any] = {"engine": engine and engine.value, "paths": paths, "seed": seed or 0}
    chosen |= {"greeks": greeks, "tolerance": tolerance}
    names = [*dict.fromkeys(options.items_in([model]))] or [model]
    book = BookFile.read(contracts, fixings, parse_overrides(spelling or ()))
    split = book.split(store, underlying, run_id)
    route = books.Route(store, save, flow, ray_address, workers)
    request = _Request(book, split, names, chosen, store, (asof, run_id, max_age))
    if route.stores:
        _show(request.price_and_store(route), form)
    else:
        _show(request.price(names_runs=form is options.Format.table), form)


@dataclass(frozen=True)
class _Request:
    """A book under several models. All runs are opened first, so that none is missed late."""

    book: "BookFile"
    split: dict[str, list[int]]
    """The places of the rows on each underlying."""
    models: list[str]
    settings: dict[str, Any]
    store: str
    run: tuple[str | None, str | None, str | None]
    """The day, the id and the greatest age that choose each run."""

    def price(self, names_runs: bool) -> "pd.DataFrame":
        """Price the whole book in this process, and if `names_runs`, say which runs served."""
        from volmill.analytics.price import price
        from volmill.storage.age import checked_age
        from volmill.storage.book_source import serving

        book, split = self.book, self.split
        runs = {
            (name, on): serving(book.select(places), name, self.store, on, *self.run)
            for name in self.models
            for on, places in split.items()
        }
        underlyings = {place: on for on, places in split.items() for place in places}
        rows = [replace(terms, underlying=underlyings[at]) for at, terms in enumerate(book.rows)]
        models = {name: [runs[name, on][name] for on in split] for name in self.models}
        with output.working("Pricing"):
            table = price(rows, models, fixings=book.fixings, **self.settings)
        for (name, on), run in runs.items() if names_runs else ():
            age = checked_age(on, run.asof)
            output.log.info("%s of %s as of %s, run %s, %s", name, on, run.asof.date(), run.id, age)
        return table

    def price_and_store(self, route: books.Route) -> "pd.DataFrame":
        """Price each underlying under each model apart, as each result lies beside its run."""
        from volmill.analytics.side_by_side import joined
        from volmill.books.prices import BookPrices
        from volmill.storage.book_source import Source

        work = {}
        for name, (on, places) in product(self.models, self.split.items()):
            part = self.book.select(places)
            source = Source.of(part, name, self.store, on, *self.run)
            work[name, on] = BookPrices.of(source, part.rows, **self.settings)
        tables = {
            name: [(places, route.value(work[name, on]).table) for on, places in self.split.items()]
            for name in self.models
        }
        return joined(tables)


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
