"""Takes the options and futures out of a table that has a row for each."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.sessions import Session
from volmill.io.chains.symbols import Listing, Side, Symbol, decode_symbol, symbol_column, to_side
from volmill.io.draft import Draft
from volmill.io.tables.cells import is_blank, to_text
from volmill.io.tables.dates import day_of
from volmill.io.tables.table import Table
from volmill.io.vocabulary import BY_USER
from volmill.kernels.jit import Floats, Ints
from volmill.market.clock import Clock
from volmill.messages import first_few

_EVENING = ("0", "false", "pm", "p", "weeklys", "quarterlys")


@dataclass(frozen=True, eq=False)
class ListedChain:
    """Everything that the table says, before any quote is judged."""

    session: Session
    clock: Clock
    options: ChainQuotes
    futures: ChainQuotes
    """A perpetual one has expiry zero."""
    symbols: list[Symbol | None]
    index: Ints
    """Each option's place in the table, and so in `symbols`."""
    times: Floats
    """Each row's time to expiry, in years."""


def has_prices(table: Table) -> bool:
    """Return whether the table has a price, or a bid and an ask."""
    return "price" in table or ("bid" in table and "ask" in table)


def price_fields(table: Table) -> tuple[str, str]:
    """Return the fields of bid and ask. A plain price is both, and wins if the user names it."""
    chosen = {each.meaning for each in table.columns if each.rank == BY_USER}
    has_spreads = "bid" in table and "ask" in table and ("price" not in chosen or "ask" in chosen)
    return ("bid", "ask") if has_spreads else ("price", "price")


def listing_of(draft: Draft) -> Listing:
    """Return where the options are listed, by their symbols or else by the vendor's layout."""
    column = symbol_column(draft.table)
    symbol = next(filter(None, map(decode_symbol, column.cells)), None) if column else None
    if symbol and symbol.listing != "unknown":
        return symbol.listing
    return draft.layout.listing if draft.layout else "unknown"


def read_listed(draft: Draft) -> ListedChain:
    """Return the table's options and futures, with their times to expiry."""
    table = draft.table
    column = symbol_column(table)
    symbols: list[Symbol | None] = [None] * len(table)
    if column:
        symbols = table.parsed(column, decode_symbol)
    session = Session.of(draft, listing_of(draft))
    strikes = table.numbers("strike")
    sides = np.array(_sides(table, strikes))
    is_option = np.isin(sides, ("call", "put"))
    table.refuse(is_option & ~(strikes > 0.0), "strike", "must be a positive number")
    times, clock = _times(draft, session, symbols)
    bid, ask = (table.numbers(field) for field in price_fields(table))
    chain = ChainQuotes(np.array(table.rows, np.int64), times, strikes, sides == "call", bid, ask)
    if not is_option.all():
        rows = chain.row[~is_option].tolist()
        listed = first_few(rows, 5)
        draft.conventions["futures"] = (
            f"{len(rows):,} give forwards only, in {table.unit}s {listed}"
        )
    options, futures = chain.select(is_option), chain.select(~is_option)
    return ListedChain(session, clock, options, futures, symbols, np.flatnonzero(is_option), times)


def _sides(table: Table, strikes: Floats) -> list[Side]:
    """Return what each row is. One with neither side nor strike is a future."""
    blanks = table.parsed("type", is_blank)
    sides = [
        "future" if blank and not strike > 0.0 else side
        for side, blank, strike in zip(
            table.parsed("type", to_side), blanks, strikes.tolist(), strict=True
        )
    ]
    table.refuse(
        [side is None for side in sides],
        "type",
        "names neither a call nor a put; columns.type.call and columns.type.put take other words",
    )
    return [side for side in sides if side is not None]


def _times(draft: Draft, session: Session, symbols: list[Symbol | None]) -> tuple[Floats, Clock]:
    expiries = draft.expiries()
    series = list(zip(expiries, _roots(draft, symbols), strict=True))
    times = draft.times(series, lambda each: session.years(*each))
    known = dict(zip(series, times.tolist(), strict=True))
    listed: dict[date, float] = {}
    for (expiry, root), time in sorted(known.items(), key=lambda item: item[1]):
        if isinstance(expiry, date) and time > 0.0:
            listed[day_of(expiry)] = listed[session.settlement(expiry, root).date()] = time
    return times, Clock(session.asof, listed)


def _roots(draft: Draft, symbols: list[Symbol | None]) -> list[str]:
    """Return each row's option root, such as SPXW. One that ends in W settles in the evening."""
    table, stated = draft.table, [draft.underlying] * len(symbols)
    for column in table.best("underlying")[:1]:
        names = table.unrecorded().parsed(column, lambda cell: to_text(cell).upper().lstrip("^$._"))
        stated = [name or draft.underlying for name in names]
    if "morning" in table:
        words = table.words("morning")
        stated = [root + "W" * (word in _EVENING) for root, word in zip(stated, words, strict=True)]
    return [symbol.root if symbol else root for symbol, root in zip(symbols, stated, strict=True)]
