"""Reads and checks a user's contracts: a table, dicts, or payoffs of their own."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from numbers import Real
from typing import Any

from volmill import examples
from volmill.errors import InputError, VolmillWarning
from volmill.io.coordinates import read_expiry
from volmill.io.description import checked_spelling
from volmill.io.limits import MAX_CONTRACTS
from volmill.io.tables import cells
from volmill.io.tables.dates import day_of
from volmill.io.tables.header import Vocabulary
from volmill.io.tables.reader import read_table, table_of
from volmill.io.tables.table import Table
from volmill.io.trades.columns import GROUP_COLUMNS, QUOTE_COLUMNS, read_trades
from volmill.io.trades.terms import terms_in
from volmill.market.terms import Terms
from volmill.products.custom import CustomContract
from volmill.products.faults import fault_in


def read_contracts(source: Any, **spelling: Any) -> tuple[Terms, ...]:
    """Read and check a contracts table, and return its rows for `price`, `risk` and `exposure`.

    Those functions read a table themselves. Use this one to read it once, or to say how.

    Parameters
    ----------
    source
        A path, a DataFrame, or a list of dicts and `CustomContract` objects.
    spelling
        For an ambiguous file: `date_order`, `decimal`, `encoding` and `sheet`, as in market.toml.
    """
    told = checked_spelling(spelling, "contracts")
    if isinstance(source, str | os.PathLike):
        path = examples.resolve(os.fspath(source))
        return tuple(_read(partial(read_table, path, spelling=told)).values())
    items = dict(enumerate(_items(source), 1))
    ready = {n: _ready(item, n) for n, item in items.items() if not isinstance(item, Mapping)}
    if len(ready) < len(items):
        # An empty record keeps the place of each contract that needs no reading.
        records = [{} if n in ready else _record(item) for n, item in items.items()]
        ready |= _read(partial(table_of, "contracts", records, spelling=told), by_row=bool(ready))
    return tuple(ready[number] for number in sorted(ready))


def _read(read: Callable[[Vocabulary], Table], by_row: bool = False) -> dict[int, Terms]:
    """Return the terms by row. If `by_row`, that is also the id of one that has none."""
    table = read_trades(read, GROUP_COLUMNS | QUOTE_COLUMNS)
    contracts, notes = terms_in(table, table.rows if by_row else None)
    for message in (*table.warnings, *_mixed_books(table), *notes):
        warnings.warn(message, VolmillWarning, stacklevel=3)
    return dict(zip(table.rows, contracts, strict=True))


def _items(source: Any) -> list[Any]:
    if hasattr(source, "columns") and hasattr(source, "to_dict"):
        source = (source.reset_index() if source.index.name else source).to_dict("records")
    elif isinstance(source, Mapping):
        source = [source]
    items = list(source) if isinstance(source, Iterable) else [source]
    if not items:
        raise InputError("contracts: there are none")
    if len(items) > MAX_CONTRACTS:
        raise InputError(f"contracts: over the limit of {MAX_CONTRACTS:,} contracts")
    if not all(isinstance(item, Mapping | Terms | CustomContract) for item in items):
        raise InputError("contracts must be a path, a DataFrame, or a sequence of dicts")
    return items


def _record(item: Mapping[Any, Any]) -> dict[str, Any]:
    def cell(value: Any) -> Any:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        return ";".join(cells.to_text(cells.clean(each)) for each in value) if is_list else value

    return {str(name): cell(value) for name, value in item.items()}


def _ready(item: Terms | CustomContract, number: int) -> Terms:
    """Return the terms of what is not a row of a table."""
    terms = _custom_terms(item, number) if isinstance(item, CustomContract) else item
    place = terms.origin or f"contracts, row {number}"
    if fault := fault_in(terms):
        raise InputError(f"{place}: {fault}")
    return terms if terms.origin else replace(terms, origin=place)


def _custom_terms(custom: CustomContract, number: int) -> Terms:
    name, quantity = str(number if custom.id is None else custom.id), custom.quantity
    try:
        dates = tuple(map(read_expiry, custom.dates))
        traded = None if custom.trade_date is None else read_expiry(custom.trade_date)
        if not isinstance(traded, date | None):
            raise InputError(f"trade_date must be a date, got {custom.trade_date!r}")
        if not isinstance(quantity, Real) or not math.isfinite(quantity):
            raise InputError(f"quantity must be a number, got {quantity!r}")
    except InputError as error:
        raise InputError(f"contract '{name}': {error}") from None
    return Terms(
        name,
        "custom",
        dates[-1],
        quantity=float(quantity),
        underlying=custom.underlying,
        trade_date=traded and day_of(traded),
        dates=dates,
        own=(("cash_flows", custom.cash_flows),),
    )


def _mixed_books(table: Table) -> list[str]:
    counts = {
        column.name: len({*map(cells.to_text, column.cells)} - {""})
        for meaning in GROUP_COLUMNS
        for column in table.best(meaning)
    }
    return [
        f"{table.source}: the column {name!r} has {count} values, but is ignored: "
        "all rows net with each other"
        for name, count in counts.items()
        if count > 1
    ]
