"""Gives each cell of a matrix a row of its own, whichever way round the matrix is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from volmill.io.layouts.matrix import (
    EXPIRIES,
    LEVELS,
    kind_of,
    label_and_field,
    meaning_in,
)
from volmill.io.tables.cells import Cell, fold, is_blank, readings, to_text
from volmill.io.tables.header import says_percent
from volmill.io.tables.reader import decimal_marks
from volmill.io.tables.table import Column, Table
from volmill.io.tables.units import split_unit

_BY_EXPIRY = ("forward", "points", "rate", "yield", "spot")


def melted(table: Table, conventions: dict[str, str], field: str) -> Table:
    """Return a row for each filled cell, with its expiry, its strike and its quote as `field`."""
    axis, cells = table["axis"], table.best("cell")
    labels = [label_and_field(each.name) for each in cells]
    across = list(dict.fromkeys(label for label, _ in labels))
    if all({*map(kind_of, each)} == {"expiry"} for each in (set(axis.cells), across)):
        raise table.lacks("both axes are dates or tenors, where one must be strikes or deltas")
    expiries_down = _expiries_run_down(axis, across)
    conventions["matrix"] = f"expiries {'down the side' if expiries_down else 'along the top'}"
    # A row may hold each expiry's forward or rate, and not quotes.
    extras = {
        i: m for i, cell in enumerate(axis.cells) if (m := meaning_in(to_text(cell))) in _BY_EXPIRY
    }
    under = {
        label: [c for c, (own, _) in zip(cells, labels, strict=True) if own == label]
        for label in across
    }
    places = [(i, label) for i in range(len(table)) if i not in extras for label in across]
    filled = [
        (i, label) for i, label in places if any(not is_blank(c.cells[i]) for c in under[label])
    ]
    if holes := len(places) - len(filled):
        conventions["matrix"] += f"; {holes:,} of {len(places):,} cells are empty"
    if not filled:
        raise table.lacks("every cell of the matrix is empty")
    long = table.without("cell").select([i for i, _ in filled])
    top: list[Cell] = [label for _, label in filled]
    decimal = decimal_marks([set(across)])[0] or cells[0].decimal
    header = Column("header", "", 0, top, False, decimal)
    down, along = (long["axis"], header) if expiries_down else (header, long["axis"])
    axes = _as_axis(down, axis.name, EXPIRIES), _as_axis(along, axis.name, LEVELS)
    long = replace(long, columns=[*axes, *long.without("axis").columns])
    corner = f"{axis.name} {' '.join(to_text(c) for row in table.title for c in row)}"
    percent = bool(re.search(r"(vol\w*|iv)\W+(in )?(%|pct|per ?cent)", fold(corner)))
    for column in _quote_columns(table, filled, field, percent):
        long = long.with_column(column)
    for i, meaning in extras.items():
        name, values = to_text(axis.cells[i]), [under[label][0].cells[i] for _, label in filled]
        long = long.with_column(
            Column(name, meaning, 0, values, says_percent(name), cells[0].decimal)
        )
    return long


def _quote_columns(
    table: Table, filled: list[tuple[int, str]], field: str, percent: bool
) -> Iterator[Column]:
    """Yield the filled cells, each known by its row and label, as columns of mids, bids or asks."""
    cells, by_side = table.best("cell"), dict[str, dict[str, Column]]()
    for column in cells:
        label, side = label_and_field(column.name)
        if by_side.setdefault(side, {}).setdefault(label, column) is not column:
            raise table.lacks("the matrix has two columns of one name")
    for side, by_label in by_side.items():
        meaning = side if field == "vol" else side.removesuffix("_vol").replace("vol", field)
        values = [by_label[label].cells[i] if label in by_label else None for i, label in filled]
        positions = tuple(at for column in by_label.values() for at in column.positions)
        yield Column("cell", meaning, 0, values, percent, cells[0].decimal, positions=positions)


def _corner_parts(corner: str) -> list[str]:
    r"""`Strike \ Maturity` names the side and then the top, but `K/F` names one thing."""
    return (
        [corner] if meaning_in(corner) else [part.strip() for part in re.split(r"[\\/|]", corner)]
    )


def _as_axis(column: Column, corner: str, meanings: Sequence[str]) -> Column:
    name = next((part for part in _corner_parts(corner) if meaning_in(part) in meanings), "")
    meaning, percent = meaning_in(name) or meanings[0], says_percent(name)
    unit = split_unit(name)[1] if name else column.unit
    name = name or ("header" if column.name == "header" else "first column")
    return replace(column, name=name, meaning=meaning, unit=unit, percent=percent)


def _expiries_run_down(axis: Column, across: list[str]) -> bool:
    side, top = ({kind_of(cell) for cell in set(cells)} for cells in (axis.cells, across))
    corner = meaning_in(_corner_parts(axis.name)[0])
    evidence = (
        ("expiry" in side, "expiry" in top),
        (corner in EXPIRIES, corner in LEVELS and "level" not in top),
        ("level" in top, "level" in side),
        ("days or delta" in side, "days or delta" in top),
    )
    for down, along in evidence:
        if down != along:
            return down
    # Of two axes of plain numbers, expiries span many times their shortest, and strikes do not.
    return _span(axis.cells) > _span(across)


def _span(cells: Sequence[Cell]) -> float:
    """Return the ratio of the largest number among the cells to the smallest."""
    numbers = sorted(min(found.values()) for cell in cells if (found := readings(to_text(cell))))
    return max(
        (high / low for low, high in pairwise(numbers[:1] + numbers[-1:]) if low > 0.0), default=1.0
    )
