"""Reads a file or a DataFrame of quotes into a table in one of the two plain layouts."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from volmill.io.column_keys import ColumnKey
from volmill.io.description import Description
from volmill.io.layouts import naming
from volmill.io.layouts.date_order import agreeing_order, is_in_doubt
from volmill.io.layouts.deltas import by_expiry, delta_column
from volmill.io.layouts.matrix import matrix_header
from volmill.io.layouts.melting import melted
from volmill.io.layouts.sections import with_sections
from volmill.io.layouts.sides import stacked
from volmill.io.layouts.tidying import tidied, with_bids_and_asks
from volmill.io.tables.cells import fold, readings, to_text
from volmill.io.tables.reader import Header, best_header, choose_header, table_under
from volmill.io.tables.sheets import Sheet
from volmill.io.tables.table import Table
from volmill.io.titles import Title, read_title, statements
from volmill.io.vendors import VendorLayout, layout_of
from volmill.io.vocabulary import BY_LAYOUT, BY_USER
from volmill.messages import first_few


@dataclass(frozen=True, eq=False)
class QuoteTable:
    """A file's quotes in a plain layout, with what its titles say and what was inferred."""

    table: Table
    title: Title
    layout: VendorLayout | None
    conventions: dict[str, str]


def read_quotes(source: Path, sheets: list[Sheet], keys: Description) -> QuoteTable:
    """Return the quotes on the likeliest of the sheets, whichever layout they have."""
    columns = _column_keys(keys)
    header, warnings = choose_header(str(source), sheets, partial(_header, keys=columns))
    layout = layout_of(header.names)
    conventions = {"layout": layout.name} if layout else {}
    header = naming.named(str(source), header, layout, columns)
    table = table_under(str(source), header, keys.spelling, warnings, forgiving=True)
    stated = statements(table, source.name, layout)
    if "cell" in table and "axis" in table:
        table, spot = _without_row_of_strikes(table)
        stated.setdefault("spot", spot)
        side = None if keys.matrix_of == "vols" else keys.matrix_of
        table = melted(table, conventions, "price" if side else "vol")
        if side:
            table = table.with_column(naming.constant(table, "type", side))
    table = naming.with_keys(table, naming.layout_keys(layout), BY_LAYOUT)
    table = tidied(naming.with_keys(table, columns, BY_USER), conventions)
    table = with_sections(table, layout, has_expiry=keys.expiry is not None)
    table = stacked(with_bids_and_asks(table, keys.decimal), conventions)
    if deltas := delta_column(table, keys.strikes_in):
        table = by_expiry(table, deltas, conventions)
    if table.date_order is None and is_in_doubt(table, stated.get("stamp"), stated.get("expiry")):
        agreeing = agreeing_order(table, stated.get("stamp"), keys.asof)
        table = replace(table, date_order=agreeing or (layout.date_order if layout else None))
        why = "as the rest of the file shows" if agreeing else "as this source writes them"
        if table.date_order:
            conventions["dates"] = f"{table.date_order}, {why}"
    if notes := table.body.notes:
        rows = first_few([row for row, _ in notes], 8)
        conventions["titles and notes"] = f"left out: {table.unit}{'s' * (len(notes) > 1)} {rows}"
    return QuoteTable(table, read_title(table, stated, keys), layout, conventions)


def _column_keys(keys: Description) -> naming.Keys:
    """Return `[columns]`, in which `type = "call"` is short for that value in every row."""
    columns = dict(keys.columns)
    words = [fold(name) for name in columns["type"].name] if "type" in columns else []
    if words in (["call"], ["put"], ["calls"], ["puts"]):
        columns["type"] = ColumnKey(value=words[0])
    return columns


def _header(sheet: Sheet, keys: naming.Keys) -> Header | None:
    meaning_of = naming.search_vocabulary(keys)
    plain = best_header(sheet, meaning_of)
    if plain is None:
        return None
    positions = naming.positions_in(keys)
    if positions and plain.score()[0] < 2:
        return naming.header_by_position(sheet, positions) or plain
    return plain if positions else matrix_header(sheet, meaning_of, plain) or plain


def _without_row_of_strikes(table: Table) -> tuple[Table, float | None]:
    """Return a matrix without a first row that gives strikes, and the spot that those imply.

    Under a header in per cent, a first row with no expiry may give the strikes, and so spot.
    """
    if table["axis"].cells[0] is not None or len(table) < 2:
        return table, None
    spots = [
        100.0 * strike.get(column.decimal or ".", min(strike.values())) / min(share.values())
        for column in table.best("cell")
        if column.percent and (share := readings(column.name)) and min(share.values()) > 0.0
        if (strike := readings(to_text(column.cells[0])))
    ]
    if len(spots) < 2 or np.ptp(spots) > 0.01 * np.median(spots):
        return table, None
    return table.select(range(1, len(table))), float(np.median(spots))
