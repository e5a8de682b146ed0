"""Settles what a column's name leaves open by what it holds, and splits bids from asks."""

import re
from dataclasses import replace

from volmill.io.chains.symbols import holds_symbols, symbol_column, to_side
from volmill.io.tables.cells import Cell, is_blank, readings, to_text
from volmill.io.tables.header import key
from volmill.io.tables.reader import decimal_marks, is_tenor_or_date
from volmill.io.tables.table import Column, Table
from volmill.io.vocabulary import BY_USER, PRICES, VOLS, is_pillar, side_and_field

_VOL_OR_VOLUME = re.compile(r"(calls?|puts?|[cp]e?)?vol(\d|[xy])?")
_SETTLED = re.compile(r"(?<=\d)s$")
_BID_AND_ASK = re.compile(r"([^/a-zA-Z]*?) ?(?:/| - ) ?([^/a-zA-Z]*)")


def tidied(table: Table, conventions: dict[str, str]) -> Table:
    """Return the table without idle columns, and with each meaning that the cells settle."""
    kept = (each for each in table.columns if not _is_idle(table, each))
    columns = [_filled_down(_by_content(each), conventions) for each in kept]
    table = replace(table, columns=columns)
    if dated := [each for each in columns if each.meaning == "expiry" and _holds_dates(each)]:
        table = replace(table, columns=[_beside_dates(each, dated) for each in columns])
    return _with_sides_known(table)


def _field(column: Column) -> str:
    return side_and_field(column.meaning)[1]


def _sample(column: Column) -> list[str]:
    """Return some filled cells, from all over the column."""
    texts = (to_text(cell) for cell in column.cells[:: max(len(column.cells) // 101, 1) | 1])
    return [text for text in texts if not is_blank(text)]


def _is_idle(table: Table, column: Column) -> bool:
    """Return whether a column is empty, or is a volume under the name of a vol."""
    rivals = [
        each
        for each in table.columns
        if _field(each) == _field(column) and key(each.name) != key(column.name)
    ]
    if column.rank == BY_USER or column.meaning == "ignore":
        return False
    if all(map(is_blank, column.cells)):
        return bool(rivals) or (
            _field(column) not in (*PRICES, *VOLS, "strike") and not is_pillar(column.meaning)
        )
    if _field(column) != "vol" or not _VOL_OR_VOLUME.fullmatch(key(column.name)):
        return False
    is_whole = all(
        any(value.is_integer() for value in readings(text).values()) and "%" not in text
        for text in _sample(column)
    )
    has_prices = any(_field(each) in PRICES for each in table.columns)
    return is_whole and (has_prices or bool(rivals))


def _by_content(column: Column) -> Column:
    """Settle whether `call` and `put` hold prices or symbols, and drop a settlement's `s`."""
    if column.meaning in ("call", "put"):
        is_price = any(readings(text) or _BID_AND_ASK.fullmatch(text) for text in _sample(column))
        field = "price" if is_price and not holds_symbols(column) else "symbol"
        column = replace(
            column, meaning=f"{column.meaning}_{field}", rank=column.rank if column.rank < 0 else 49
        )
    if _field(column) in PRICES and any(
        isinstance(c, str) and c.endswith("s") for c in column.cells
    ):
        cells = [_SETTLED.sub("", cell) if isinstance(cell, str) else cell for cell in column.cells]
        return _with_cells(column, cells)
    return column


def _filled_down(column: Column, conventions: dict[str, str]) -> Column:
    """Fill a column of dates that is mostly empty, as merged cells leave it, from above."""
    is_dated = column.meaning in ("expiry", "days", "asof")
    if not is_dated or 2 * column.cells.count(None) < len(column.cells):
        return column
    conventions[f"empty {column.name}"] = "as in the row above"
    last = column.cells[0]
    return replace(column, cells=[last := last if cell is None else cell for cell in column.cells])


def _with_cells(column: Column, cells: list[Cell]) -> Column:
    marks = decimal_marks([{cell for cell in cells if isinstance(cell, str)}])
    return replace(column, cells=cells, decimal=marks[0] or column.decimal)


def _holds_dates(column: Column) -> bool:
    """Return whether a column holds dates, and not tenors or counts.

    Large numbers are serials or Unix times, and a tenor ends in a letter.
    """
    return any(
        (text[-1].isdigit() and is_tenor_or_date(text))
        or min(readings(text).values(), default=0.0) > 2e4
        for text in _sample(column)[:5]
    )


def _beside_dates(column: Column, dated: list[Column]) -> Column:
    """Rank a column of tenors or counts after those of dates, whatever their names."""
    if column.meaning != "expiry" or column in dated or column.rank < 0:
        return column
    return replace(column, meaning="days") if column.unit == "days" else replace(column, rank=100)


def _with_sides_known(table: Table) -> Table:
    """Keep, of columns such as `type` and `side`, those that tell calls from puts, if any do."""
    types = [each for each in table.columns if each.meaning == "type"]
    idle = [each for each in types if each.rank > BY_USER and not any(map(to_side, _sample(each)))]
    if len(idle) == len(types) and not symbol_column(table):
        return table
    return replace(table, columns=[each for each in table.columns if each not in idle])


def with_bids_and_asks(table: Table, decimal: str | None) -> Table:
    """Split each column of quotes such as `7.0/7.4`. A lone number in it is both bid and ask."""
    columns = []
    for column in table.columns:
        field = _field(column)
        is_quote = field in ("vol", "price") or (is_pillar(field) and "_" not in field)
        if not (is_quote and any(_split(cell)[0] != cell for cell in set(column.cells))):
            columns.append(column)
            continue
        sides = zip(*map(_split, column.cells), strict=True)
        for side, cells in zip(("bid", "ask"), sides, strict=True):
            own = {"vol": f"{side}_vol", "price": side}.get(field, f"{field}_{side}")
            part = replace(
                _with_cells(column, list(cells)), meaning=column.meaning.replace(field, own)
            )
            columns.append(replace(part, decimal=decimal or part.decimal))
    return replace(table, columns=columns)


def _split(cell: Cell) -> tuple[Cell, Cell]:
    match = _BID_AND_ASK.fullmatch(cell) if isinstance(cell, str) else None
    if match is None or not (readings(match[1]) or readings(match[2])):
        return cell, cell
    bid, ask = match[1], match[2]
    figures = re.fullmatch(r"(\d+[.,])(\d{2,})", bid)
    if (
        figures
        and ask.isdecimal()
        and len(ask) == len(figures[2])
        and int(ask) > 2 * int(figures[1][:-1])
    ):
        ask = figures[1] + ask  # a broker's 7.25/45
    return (bid + "%" * ("%" in ask and "%" not in bid) if readings(bid) else None), ask or None
