"""Turns calls and puts side by side into a row for each option."""

from dataclasses import replace
from itertools import chain

from volmill.io.chains.symbols import holds_symbols
from volmill.io.layouts.naming import constant
from volmill.io.tables.cells import Cell
from volmill.io.tables.table import Column, Table
from volmill.io.vocabulary import BY_USER, PRICES, VOLS, side_and_field

Sides = tuple[Column | None, Column | None]
"""The calls' column and the puts'."""

_QUOTES = (*PRICES, *VOLS)


def stacked(table: Table, conventions: dict[str, str]) -> Table:
    """Return the table with no meaning that is one side's, and with a `type` if it had any."""
    by_field: dict[str, list[Column]] = {}
    for column in table.columns:
        by_field.setdefault(side_and_field(column.meaning)[1], []).append(_renamed(table, column))
    pairs = {field: _pair(columns) for field, columns in by_field.items() if field != "ignore"}
    both = {field: (call, put) for field, (call, put) in pairs.items() if call and put}
    if not _is_wide(table, both):
        return _with_one_side(table, by_field)
    columns = []
    for field, own in by_field.items():
        call, put = pairs.get(field, (None, None))
        if (call and put) or ((call or put) and field in _QUOTES):
            columns.append(_interleaved(table, field, call, put))
        elif field not in PRICES:  # a price of neither side is the underlying's
            twice = [at // 2 for at in range(2 * len(table))]
            columns += [replace(each.select(twice), meaning=field) for each in own]
    long = replace(table, rows=[row for row in table.rows for _ in range(2)], columns=columns)
    if "type" not in both:
        long = long.without("type")
    if not ("type" in both or ("symbol" in both and holds_symbols(long["symbol"]))):
        sides: list[Cell] = ["call", "put"] * len(table)
        long = long.with_column(Column("each side's columns", "type", 0, sides, False, None))
        left, right = next(both[field] for field in _QUOTES if field in both)
        conventions["calls"] = f"on the {'left' if left.positions < right.positions else 'right'}"
    own_cells = [each.cells for each in columns if each.meaning in both]
    held = [at for at, row in enumerate(zip(*own_cells, strict=True)) if row.count(None) < len(row)]
    return long if len(held) in (0, len(long)) else long.select(held)


def _renamed(table: Table, column: Column) -> Column:
    """Take the group off a name, since a row of groups need not line up with its columns."""
    own = next((table.names[at] for at in column.positions if at < len(table.names)), "")
    is_grouped = own and side_and_field(column.meaning)[0] and column.name.endswith(f" {own}")
    return replace(column, name=own) if is_grouped else column


def _best(columns: list[Column]) -> list[Column]:
    return [each for each in columns if each.rank == min(other.rank for other in columns)]


def _pair(columns: list[Column]) -> Sides:
    """Go by the names if they give both sides. Otherwise, of two alike, calls are on the left."""
    calls, puts = (
        _best([each for each in columns if side_and_field(each.meaning)[0] == side])
        for side in ("call", "put")
    )
    if not (calls and puts) and len(alike := _best(columns)) == 2:
        return alike[0], alike[1]
    return next(iter(calls), None), next(iter(puts), None)


def _is_wide(table: Table, both: dict[str, tuple[Column, Column]]) -> bool:
    quotes = {field: pair for field, pair in both.items() if field in _QUOTES}
    if "ask" in table and "ask" not in both:
        return any(call.rank == BY_USER for call, _ in quotes.values())
    # Two columns of vols with one name are two sides only if the strike is between them.
    strikes = [each.positions for each in table.best("strike")]
    return any(
        field in PRICES
        or call.meaning != put.meaning
        or any(call.positions < at < put.positions for at in strikes)
        for field, (call, put) in quotes.items()
    )


def _with_one_side(table: Table, by_field: dict[str, list[Column]]) -> Table:
    """Drop the side from each meaning. Where a field also comes without one, that is the field."""
    columns, sides = [], set()
    for field, own in by_field.items():
        plain = [each for each in own if each.meaning == field and each.rank <= _best(own)[0].rank]
        for column in [each for each in own if each.meaning == field] if plain else own:
            columns.append(replace(column, meaning=field))
            if field in _QUOTES:
                sides.add(side_and_field(column.meaning)[0])
    table = replace(table, columns=sorted(columns, key=lambda each: each.positions))
    sides -= {""}
    if len(sides) == 1 and "type" not in table:
        return table.with_column(constant(table, "type", sides.pop()))
    return table


def _interleaved(table: Table, field: str, call: Column | None, put: Column | None) -> Column:
    """Return one column with each call's cell and then its put's."""
    given = [column for column in (call, put) if column]
    if len({(each.scale, each.unit, each.percent) for each in given}) > 1:
        given = [_in_ones(table, each) for each in given]
        call, put = given
    blank: list[Cell] = [None] * len(table)
    cells = zip(call.cells if call else blank, put.cells if put else blank, strict=True)
    return replace(
        given[0],
        name=" or ".join(dict.fromkeys(each.name for each in given)),
        meaning=field,
        cells=list(chain.from_iterable(cells)),
        positions=tuple(at for each in given for at in each.positions),
    )


def _in_ones(table: Table, column: Column) -> Column:
    """Return a column as plain numbers, so that two sides in different units can share one."""
    look = table.unrecorded()
    is_vol = side_and_field(column.meaning)[1] in VOLS
    values = look.fractions(column, percent=False) if is_vol else look.numbers(column)
    cells: list[Cell] = [None if value != value else value for value in values.tolist()]
    return replace(column, cells=cells, scale=1.0, unit=None, percent=False)
