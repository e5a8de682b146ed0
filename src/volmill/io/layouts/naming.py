"""Gives columns their meanings and units: by the vocabulary, a vendor's layout and `[columns]`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from volmill.errors import InputError
from volmill.io.column_keys import ColumnKey
from volmill.io.tables.cells import Cell, clean, readings, to_text, to_word
from volmill.io.tables.header import Heading, Vocabulary, headings, key
from volmill.io.tables.reader import Header, is_tenor_or_date, possible_headers
from volmill.io.tables.sheets import Sheet
from volmill.io.tables.table import Column, Table
from volmill.io.tables.units import ONES_IN, YEARS_IN
from volmill.io.vendors import LAYOUTS, VendorLayout
from volmill.io.vocabulary import (
    BY_LAYOUT,
    BY_USER,
    PRICES,
    VOLS,
    is_pillar,
    quote_meaning,
    side_and_field,
)

Keys = Mapping[str, ColumnKey]

_SECOND_CHOICE = 60
"""The rank of a later name in a list. It serves only if the first proves wrong."""


def layout_keys(layout: VendorLayout | None) -> Keys:
    """Return a vendor's columns as if the user had written them under `[columns]`."""
    columns = layout.columns if layout else {}
    return {meaning: ColumnKey.model_validate(given) for meaning, given in columns.items()}


def search_vocabulary(keys: Keys) -> Vocabulary:
    """Return every name that could mark the header, before its layout is known."""
    named = {key(name): (meaning, 0) for meaning, given in keys.items() for name in given.name}
    return lambda name: named.get(name) or quote_meaning(name) or _vendors_names().get(name)


@cache
def _vendors_names() -> dict[str, tuple[str, int]]:
    return {
        key(name): (meaning, 0)
        for layout in LAYOUTS
        for meaning, given in layout_keys(layout).items()
        for name in given.name
    }


def positions_in(keys: Keys) -> list[int]:
    """Return the positions, from zero, that the keys give or may give."""
    given = [each for meaning, each in keys.items() if meaning != "ignore"]
    digits = [int(name) for each in given for name in each.name if name.isdecimal()]
    numbers = (*digits, *(each.position for each in given))
    return [number - 1 for number in numbers if number and number <= 1000]


def header_by_position(sheet: Sheet, positions: list[int]) -> Header | None:
    """Return the fullest row above the first of data, or an empty header if there is none."""
    above: list[Header] = []
    for header in possible_headers(sheet, lambda _: None):
        row = header.top[-1]
        if len(row) > max(positions) and 2 * sum(_is_data(row[at]) for at in positions) > len(
            positions
        ):
            blank = Header(sheet, [[]], header.row - 1, [])
            best = max(above[::-1], key=lambda each: sum(map(bool, each.names)), default=blank)
            names = best.top[-1] + [None] * (len(row) - len(best.names))
            # The headings only make this sheet beat those of the wrong separators.
            found = [Heading(at, "", str(at), 0) for at in positions]
            return replace(best, top=[*best.top[:-1], names], headings=found)
        above.append(header)
    return None


def _is_data(cell: Cell) -> bool:
    return bool(readings(to_text(cell))) or is_tenor_or_date(cell)


def named(source: str, header: Header, layout: VendorLayout | None, keys: Keys) -> Header:
    """Return the header with the meanings that hold for this layout and these keys."""
    kept = [each for each in header.headings if each.meaning in ("cell", "axis")]
    taken = {each.position for each in kept}
    found = kept + [each for each in _headings(header, quote_meaning) if each.position not in taken]
    for rank, given in ((BY_LAYOUT, layout_keys(layout)), (BY_USER, keys)):
        chosen: list[Heading] = []
        for meaning, column in given.items():
            located = _located(header, meaning, column, rank)
            if rank == BY_USER and not located and (column.name or column.position):
                wanted = repr(column.name[0]) if column.name else f"column {column.position}"
                names = ", ".join(filter(None, header.names))[:200]
                raise InputError(
                    f"{source}: columns.{meaning} names {wanted}, which is not there;"
                    f" the header has {names or 'no names'}"
                )
            chosen += located
        taken = {each.position for each in chosen}
        found = [each for each in found if each.position not in taken] + chosen
    absent = {meaning for meaning, column in keys.items() if column.absent}
    found = [
        replace(each, meaning="ignore")
        if absent & {each.meaning, side_and_field(each.meaning)[1]}
        else each
        for each in found
    ]
    return replace(header, headings=sorted(found, key=lambda each: each.position))


def _headings(header: Header, meaning_of: Vocabulary) -> list[Heading]:
    return headings(header.top[-1], header.top[-2] if len(header.top) > 1 else (), meaning_of)


def _located(header: Header, meaning: str, column: ColumnKey, rank: int) -> list[Heading]:
    def at(position: int | None) -> list[Heading]:
        if not position or position > len(header.names):
            return []
        name = header.names[position - 1] or f"column {position}"
        return [Heading(position - 1, name, meaning, rank)]

    found = at(column.position)
    for name in column.name:
        if found and meaning != "ignore":
            rank = _SECOND_CHOICE
        matches = _headings(header, {key(name): (meaning, 0)}.get)
        # A name in full must not also take the one that has a unit added.
        exact = [each for each in matches if each.rank == 0] or matches
        found += [replace(each, rank=rank) for each in exact] or at(
            int(name) if name.isdecimal() else None
        )
    return found


def with_keys(table: Table, keys: Keys, rank: int) -> Table:
    """Apply the keys' constants, scales, units and words."""
    for meaning, given in keys.items():
        if given.value is not None:
            table = table.with_column(constant(table, meaning, clean(given.value), rank))
        if not (given.scale or given.unit or given.call or given.put):
            continue
        reached = [each for each in table.columns if _reaches(meaning, each, rank)]
        if not reached and rank == BY_USER:
            raise table.lacks(
                f"columns.{meaning} needs a name or a position: no column is known as it"
            )
        if given.unit and given.unit not in _units_of(meaning):
            raise InputError(f"{table.source}: columns.{meaning} cannot be in {given.unit}")
        columns = [_described(each, given) if each in reached else each for each in table.columns]
        table = replace(table, columns=columns)
    return table


def constant(table: Table, meaning: str, cell: Cell, rank: int = 0) -> Column:
    """Return a column that has this cell in every row."""
    decimal = "," if "," in to_text(cell) else "."
    return Column(f'"{to_text(cell)}"', meaning, rank, [cell] * len(table), False, decimal)


def _reaches(meaning: str, column: Column, rank: int) -> bool:
    """Return whether a key applies to a column.

    A key for the price applies to bids and asks too, and one for the vol to all vols.
    """
    if rank == BY_LAYOUT:
        return (column.meaning, column.rank) == (meaning, rank)
    field = "price" if column.meaning in ("call", "put") else side_and_field(column.meaning)[1]
    is_vol = field in VOLS or is_pillar(field)
    family = "price" if field in PRICES else "vol" if is_vol else field
    return meaning in (column.meaning, field, family)


def _units_of(meaning: str) -> set[str]:
    field = side_and_field(meaning)[1]
    if field in ("expiry", "days"):
        return set(YEARS_IN)
    if field in (*VOLS, "rate", "yield") or is_pillar(field):
        return {"%", "bp"}
    return {*ONES_IN, *["%"] * (field in ("strike", "moneyness"))}


def _described(column: Column, given: ColumnKey) -> Column:
    if given.unit:
        is_percent = given.unit == "%"
        column = replace(column, percent=is_percent, unit=None if is_percent else given.unit)
    words = {to_word(word): side for side in ("call", "put") for word in getattr(given, side)}
    if words:
        column = replace(column, cells=[words.get(to_word(cell), cell) for cell in column.cells])
    return replace(column, scale=given.scale or column.scale)
