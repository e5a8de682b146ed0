"""`volmill risk` and `volmill explain`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volmill.cli import books, options, output
from volmill.errors import InputError

if TYPE_CHECKING:
    from volmill.books.base import Book

Model = Annotated[str, typer.Option(metavar="NAME", help="The model to value with.")]
Page = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")]

_MOST_QUOTES_SHOWN = 60


def risk(
    contracts: books.Contracts,
    model: Model,
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    asof: options.Asof = None,
    run_id: options.RunId = None,
    max_age: options.MaxAge = None,
    fixings: books.Fixings = None,
    spot_ladder: Annotated[
        str, typer.Option(metavar="A,B", help="Moves of spot, such as -10%,0,10%.")
    ] = "",
    vol_ladder: Annotated[
        str, typer.Option(metavar="A,B", help="Moves of vol in points, such as -2,0,2.")
    ] = "",
    engine: books.ChosenEngine = None,
    paths: books.Paths = None,
    seed: books.Seed = None,
    html: Page = None,
    spelling: options.Spelling = None,
    form: options.Formatted = options.Format.table,
    save: books.Save = False,
    flow: books.Flow = False,
    ray_address: options.RayAddress = None,
    workers: options.Workers = None,
) -> None:
    """Show a book's risk to every quote, and to spot, time and the curves."""
    from volmill.books.risk import BookRisk
    from volmill.calibration.request import parse_overrides
    from volmill.storage.book_source import BookFile, Source

    chosen = {"engine": engine and engine.value, "paths": paths, "seed": seed}
    ladders = {"spot_ladder": _moves(spot_ladder, 0.01), "vol_ladder": _moves(vol_ladder, 1.0)}
    book, work = BookFile.read(contracts, fixings, parse_overrides(spelling or ())), []
    for name, places in book.split(store, underlying, run_id).items():
        part = book.select(places)
        source = Source.of(part, model, store, name, asof, run_id, max_age)
        work.append(BookRisk.of(source, part.rows, **chosen, **ladders))
    _show(work, books.Route(store, save, flow, ray_address, workers), form, html)


def explain(
    contracts: books.Contracts,
    model: Model,
    start: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, or its run.")],
    end: Annotated[str, typer.Option("--to", metavar="DAY", help="The second day, or its run.")],
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    fixings: books.Fixings = None,
    engine: books.ChosenEngine = None,
    paths: books.Paths = None,
    seed: books.Seed = None,
    html: Page = None,
    spelling: options.Spelling = None,
    form: options.Formatted = options.Format.table,
    save: books.Save = False,
    flow: books.Flow = False,
    ray_address: options.RayAddress = None,
    workers: options.Workers = None,
) -> None:
    """Split a book's change in value between two runs into time, spot, curves and vols."""
    from volmill.books.risk import Explanation
    from volmill.calibration.request import parse_overrides
    from volmill.storage.book_source import BookFile, Source
    from volmill.storage.manifest import RunId

    chosen = {"engine": engine and engine.value, "paths": paths, "seed": seed}
    ends = [(None, text) if RunId.parse(text) else (text, None) for text in (start, end)]
    book, work = BookFile.read(contracts, fixings, parse_overrides(spelling or ())), []
    for name, places in book.split(store, underlying, ends[1][1]).items():
        part = book.select(places)
        before, after = (Source.of(part, model, store, name, *each) for each in ends)
        work.append(Explanation.of(before, after, part.rows, **chosen))
    _show(work, books.Route(store, save, flow, ray_address, workers), form, html)


def _moves(text: str, per_cent: float) -> list[float]:
    """Read a list such as -10%,0,10%, in which 1% stands for `per_cent`."""
    words = options.items_in([text.replace("\N{MINUS SIGN}", "-")])
    try:
        return [per_cent * float(w[:-1]) if w.endswith("%") else float(w) for w in words]
    except ValueError:
        raise InputError(f"a ladder is a list such as -10%,0,10% or -2,0,2, got {text!r}") from None


def _show(
    work: "Sequence[Book]", route: books.Route, form: options.Format, html: Path | None
) -> None:
    import pandas as pd

    from volmill.report.risk import render_risk

    if html is not None and len(work) > 1:
        raise InputError("a page is of one underlying, and these contracts are on several")
    table = pd.concat([route.value(book).table for book in work], ignore_index=True)
    if html is not None:
        source = work[0].source
        subtitle = f"{source.contracts}, on run {source.entry.id}."
        page = render_risk(table, work[0].label, subtitle, source.restore().context.clock)
        output.write_file(html, page.encode())
    if form is options.Format.table:
        quotes = table["measure"] == "quote_vega"
        is_long = quotes.sum() > _MOST_QUOTES_SHOWN * table["id"].nunique()
        if is_long and (table["measure"] == "grid_vega").any():
            output.log.info("quote_vega is summed as grid_vega; --format csv has every quote")
            table = table[~quotes]
        origin = ["asof", "run", "from_run", "model", *["underlying"] * (len(work) == 1)]
        table = table.drop(columns=origin, errors="ignore")
        table = table.astype({"row": object}).where(table.notna(), None)
    output.show(table, form)
