"""The cells of a contracts table as values: 1mio, 110%, Sell, weekly, a list of dates."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from volmill.errors import InputError
from volmill.io.tables import cells
from volmill.io.tables.cells import AmbiguousCellError, Cell, CellError
from volmill.io.tables.dates import day_of, order_shown_by, to_expiry, to_tenor
from volmill.io.tables.table import Column, Table
from volmill.io.trades.columns import own_columns
from volmill.market.clock import Expiry, Tenor
from volmill.market.strikes import NamedStrike, named_strike

Reader = Callable[[Table, Column], list[Any]]

_SIZES = {"k": 1e3, "thousand": 1e3, "bn": 1e9, "b": 1e9, "billion": 1e9, "yard": 1e9}
_SIZES |= dict.fromkeys(("m", "mm", "mn", "mio", "mil", "mln", "million"), 1e6)
_SIZED = re.compile(rf"(.*\d) ?({'|'.join(_SIZES)})s?\.?(\)?)")
_FREQUENCIES = {"daily": "1D", "weekly": "1W", "monthly": "1M", "quarterly": "3M"}
_FREQUENCIES |= {"semi-annual": "6M", "semiannual": "6M", "annual": "1Y", "yearly": "1Y"}
_A_TENOR = "a tenor such as 1M"
_USUAL_DELIVERY = ("cash", "physical", "spot", "standard", "deliverable")


def values_in(table: Table, column: Column) -> list[Any]:
    """Return the column's values, with None for an empty cell."""
    # Read as missing, a failed look-up would leave another contract, or a quantity of one.
    failed = [cells.to_text(cell).upper().startswith("#N/A") for cell in column.cells]
    table.refuse(
        failed, column, "is a spreadsheet's error; leave the cell empty if it has no value"
    )
    if column.meaning in _READERS:
        return _READERS[column.meaning](table, column)
    kind = own_columns()[column.meaning].kind
    if isinstance(kind, tuple):
        words = {word: word for word in kind}  # Such a word may be "none", which is then no gap.
        return table.parsed(
            column, lambda cell: words.get(cells.fold(cells.to_text(cell))) or _word(cell, words)
        )
    return _KINDS[kind](table, column)


def _amounts(table: Table, column: Column) -> list[float | None]:
    def split(cell: Cell) -> tuple[Cell, float]:
        sized = _SIZED.fullmatch(cells.fold(cell)) if isinstance(cell, str) else None
        return (sized[1] + sized[3], _SIZES[sized[2]]) if sized else (cell, 1.0)

    parts = table.parsed(column, split)
    if stated := [index for index, (_, size) in enumerate(parts) if size != 1.0]:
        unit = table.numbers(replace(column, cells=[1.0] * len(parts)))[0]
        if unit != 1.0:
            raise table.error(
                stated[0], f"{column.name} states its unit in the header and the cell"
            )
    numbers = table.numbers(replace(column, cells=[part[0] for part in parts]))
    return _or_none(numbers * [part[1] for part in parts])


def _numbers(table: Table, column: Column) -> list[float | None]:
    return _or_none(table.numbers(column))


def _ratios(table: Table, column: Column) -> list[float | None]:
    return _or_none(table.fractions(column, percent=False))


def _levels(table: Table, column: Column) -> list[float | NamedStrike | None]:
    def named(cell: Cell) -> NamedStrike | None:
        if cells.is_blank(cell):
            return None
        text = cells.to_text(cell)
        try:
            return named_strike(text) or (named_strike(f"{text}%") if column.percent else None)
        except InputError as error:
            raise CellError(f"is wrong: {error}") from None

    names = table.parsed(column, named)
    rest = [None if name else cell for name, cell in zip(names, column.cells, strict=True)]
    numbers = _numbers(table, replace(column, cells=rest))
    return [name or number for name, number in zip(names, numbers, strict=True)]


def _or_none(numbers: Any) -> list[float | None]:
    return [None if np.isnan(value) else value for value in numbers.tolist()]


def _texts(table: Table, column: Column) -> list[str | None]:
    return table.parsed(column, lambda cell: cells.to_text(cell) or None)


def _names(table: Table, column: Column) -> list[str | None]:
    return table.parsed(column, lambda cell: cells.to_text(cell) if cells.to_word(cell) else None)


def _word(cell: Cell, words: Mapping[str, Any], *others: str) -> Any:
    if not (word := cells.to_word(cell)) or word in words:
        return words.get(word)
    firsts = {value: name for name, value in reversed([*words.items()])}
    raise CellError(f"must be {' or '.join([*reversed(firsts.values()), *others])}")


def _words(words: Mapping[str, Any]) -> Reader:
    return lambda table, column: table.parsed(column, partial(_word, words=words))


def _spelt(**spellings: str) -> dict[str, str]:
    return {word: name for name, others in spellings.items() for word in (name, *others.split())}


def _step_or(words: Mapping[str, str]) -> Reader:
    def read(cell: Cell) -> Tenor | str | None:
        word = cells.to_word(cell)
        step = to_tenor(_FREQUENCIES.get(word, _FREQUENCIES.get(word.removesuffix("ly"), word)))
        if step is not None and step.count == 0:
            raise CellError("must be at least a day")
        return step or _word(cell, words, _A_TENOR)

    return lambda table, column: table.parsed(column, read)


def _currency_or(words: Mapping[str, str]) -> Reader:
    def read(cell: Cell) -> str | None:
        word = cells.to_word(cell)
        if re.fullmatch("[a-z]{3}", word) and word not in words:
            return word.upper()
        found: str | None = _word(cell, words, "a currency's code")
        return found

    return lambda table, column: table.parsed(column, read)


def _date_lists(table: Table, column: Column) -> list[tuple[Expiry, ...] | None]:
    def each(parts: list[Cell]) -> tuple[Expiry, ...] | None:
        dates = (to_expiry(part, order, ".") for part in parts)
        return tuple(when for when in dates if when is not None) or None

    def read(cell: Cell) -> tuple[Expiry, ...] | None:
        if not isinstance(cell, str):
            return each([cell])
        if re.search("[;|]", cell):
            return each([part.strip() for part in re.split("[;|]", cell)])
        try:
            return each([*re.split(r",? +|(?<=[^\d,]),|,(?=\d{4}-)", cell)])
        except AmbiguousCellError:
            raise
        except CellError:
            try:
                return each([cell])  # one date with spaces in it
            except CellError:
                raise CellError("must be dates or tenors, with semicolons between them") from None

    texts = (part for cell in column.cells for part in re.split("[;|, ]+", cells.to_text(cell)))
    shown = {order_shown_by(text) for text in texts} - {None}
    order = table.date_order or (shown.pop() if len(shown) == 1 else None)
    return table.parsed(column, read)


def _deliveries(table: Table, column: Column) -> list[Expiry | None]:
    dated = [None if cells.to_word(cell) in _USUAL_DELIVERY else cell for cell in column.cells]
    return table.expiries(replace(column, cells=dated))


def _days(table: Table, column: Column) -> list[date | None]:
    return [moment and day_of(moment) for moment in table.moments(column)]


def _sides(table: Table, column: Column) -> list[float | None]:
    def read(cell: Cell) -> float | None:
        signs = {"1": 1.0, "+1": 1.0, "+": 1.0, "-1": -1.0}
        return signs.get(cells.fold(cells.to_text(cell))) or _word(cell, SIDES)

    lone_minus = [cell == "-" for cell in column.cells]
    table.refuse(lone_minus if "+" in column.cells else [], column, "could be a sale or no value")
    return table.parsed(column, read)


SIDES = dict.fromkeys(("buy", "b", "bought", "bot", "long", "l", "purchase", "we-buy"), 1.0)
SIDES |= dict.fromkeys(("sell", "s", "sold", "sld", "short", "sale", "written", "we-sell"), -1.0)
EXERCISES = _spelt(european="e eu eur euro", american="a am amer", bermudan="berm bermuda")
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(
    ("no", "n", "false", "0")
)

_KINDS: dict[str, Reader] = {
    "level": _levels,
    "ratio": _ratios,
    "amount": _numbers,
    "flag": _words(_FLAGS),
}
_READERS: dict[str, Reader] = {
    **dict.fromkeys(("id", "long", "short"), _texts),
    **dict.fromkeys(("product", "barrier_type", "underlying", "on"), _names),
    **dict.fromkeys(("strike", "lower", "upper", "barrier"), _levels),
    **dict.fromkeys(("quantity", "notional", "multiplier"), _amounts),
    **dict.fromkeys(("rebate", "initial"), _numbers),
    **dict.fromkeys(("expiry", "start", "barrier_start", "barrier_end"), Table.expiries),
    "pays": _currency_or(_spelt(domestic="dom cash ccy2", foreign="for fgn asset base ccy1")),
    "currency": _currency_or({}),
    "quote_ccy": _currency_or(_spelt(domestic="dom", foreign="for fgn")),
    "pays_at": _words(
        _spelt(
            expiry="at-expiry maturity at-maturity end deferred",
            hit="at-hit touch at-touch instant immediate",
        )
    ),
    "monitoring": _step_or(_spelt(continuous="american", expiry="at-expiry european maturity")),
    "exercise": _step_or(EXERCISES),
    "dates": _date_lists,
    "trade_date": _days,
    "delivery": _deliveries,
    "side": _sides,
}
