"""Splits a table of quotes by underlying and day, and settles each part's name, date and spot."""

import re
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from pathlib import Path

import numpy as np

from volmill.errors import InputError
from volmill.io.bad_rows import without_bad_rows
from volmill.io.chains.symbols import decode_symbol, family, holds_symbols, symbol_column
from volmill.io.description import Description
from volmill.io.draft import Draft
from volmill.io.layouts.reader import QuoteTable
from volmill.io.limits import MAX_QUOTES
from volmill.io.stamps import inferred_stamp, latest
from volmill.io.tables.cells import Cell, fold, readings, to_text
from volmill.io.tables.dates import day_of
from volmill.io.tables.table import Column, Table
from volmill.io.titles import Title
from volmill.market.currencies import pair_of

Groups = dict[tuple[str, date | None], list[int]]


def split(source: Path, keys: Description, quotes: QuoteTable) -> list[Draft]:
    """Return a draft for each underlying and day in the table.

    Where it holds several, the keys `underlying` and `asof` choose among them. Otherwise they
    override what it says.
    """
    (table, stamps), undated = without_bad_rows(quotes.table, lambda rows: (rows, _stamps(rows)))
    groups: Groups = {}
    for index, (name, stamp) in enumerate(
        zip(_underlyings(table, quotes.title), stamps, strict=True)
    ):
        groups.setdefault((name, stamp and day_of(stamp)), []).append(index)
    drafts = []
    for (name, _), indices in sorted(_chosen(groups, keys, table).items()):
        if len(indices) > MAX_QUOTES:
            raise InputError(f"{table.source}: over the limit of {MAX_QUOTES:,} quotes a market")
        part = table if len(indices) == len(table) else table.select(indices)
        stamp = latest([stamps[index] for index in indices])
        draft, bad = without_bad_rows(part, partial(_draft, source, keys, quotes, name, stamp))
        drafts.append(replace(draft, bad_rows=[*table.body.broken.items(), *undated, *bad]))
    return drafts


def _draft(
    source: Path, keys: Description, quotes: QuoteTable, name: str, stamp: date | None, table: Table
) -> Draft:
    title, conventions, warnings = quotes.title, dict(quotes.conventions), []
    if keys.asof and stamp and day_of(keys.asof) != day_of(stamp):
        warnings.append(f"asof is set to {keys.asof}, but the quotes are dated {day_of(stamp)}")
    stamp = stamp or title.stamp
    if stamp is None and "updated" in table:
        stamp = latest(table.moments("updated"))
    if keys.asof and (isinstance(keys.asof, datetime) or keys.asof != (stamp and day_of(stamp))):
        stamp = keys.asof
    stamp = stamp or inferred_stamp(table, keys.vanillas.name, title.expiry, conventions, warnings)
    if stamp is None:
        raise InputError(
            f"{source}: asof is not stated; set it in market.toml or with --set asof=YYYY-MM-DD"
        )
    underlying = keys.underlying or name or _named_after(source)
    if not (keys.underlying or name):
        warnings.append(f"underlying is not stated, so its source's name is used: {underlying}")
    spot = keys.spot or _spot(table) or title.spot
    expiry = title.expiry if keys.expiry is None else keys.expiry
    return Draft(
        str(source),
        keys,
        table,
        underlying,
        stamp,
        spot,
        expiry,
        conventions,
        warnings,
        layout=quotes.layout,
    )


def _underlyings(table: Table, title: Title) -> list[str]:
    """Return each row's underlying, or an empty name where the file does not say."""
    symbols = symbol_column(table)
    tickers = [each for each in table.columns if each.meaning == "symbol"]
    for column in (*table.best("underlying"), *sorted(tickers, key=lambda each: each.rank)):
        is_code = symbols and to_text(column.cells[0]).isdigit()
        if not (is_code or _holds_prices(column) or _names_options(table, column)):
            return _filled_down(table.parsed(replace(column, meaning="underlying"), _name))
    if title.underlying:
        return [_name(title.underlying)] * len(table)
    if symbols:
        decoded = table.parsed(symbols, decode_symbol)
        names = {each.root: _name(each.underlying) for each in decoded if each}
        return _filled_down([names[each.root] if each else "" for each in decoded])
    return [""] * len(table)


def _names_options(table: Table, column: Column) -> bool:
    """Return whether a column names options, and not underlyings.

    Codes that cannot be decoded are still the options' if each has one strike at one spot.
    """
    if holds_symbols(column):
        return True
    if column.meaning != "symbol" or "strike" not in table:
        return False
    names = set(column.cells)
    spots = len(set(table.best("spot")[0].cells)) if "spot" in table else 1
    pairs = set(zip(column.cells, table.best("strike")[0].cells, strict=True))
    return len(names) > max(spots, 2) and len(pairs) < 1.2 * len(names)


def _name(cell: Cell) -> str:
    text = re.sub(
        r"( [a-z]{2})? (equity|index|curncy)$|^\$(?=\w)|(?<=[a-z]{3})\.x$", "", fold(to_text(cell))
    )
    text = text.strip("^$._/")
    if pair := pair_of(text):
        return "".join(pair)
    return re.sub(r"[^\w.&=-]+", "_", family(text.upper()))[:64]


def _filled_down(values: list[str]) -> list[str]:
    """Return the names with each blank taking the one above it."""
    last = next(filter(None, values), "")
    return [last := value or last for value in values]


def _named_after(source: Path) -> str:
    stem = source.resolve().parent.name if source.suffix.lower() == ".toml" else source.name
    words = re.findall(r"[^\W_]+", stem.partition(".")[0]) or ["MARKET"]
    return _name(next(filter(pair_of, words), words[0]))


def _stamps(table: Table) -> list[date | None]:
    """Return each row's time stamp. In a table of one day, a row without one is of that day."""
    if "asof" not in table:
        return [None] * len(table)
    stamps = table.moments("asof")
    if len({day_of(stamp) for stamp in set(stamps) if stamp}) < 2:
        last = latest(stamps)
        return [stamp or last for stamp in stamps]
    table.refuse([stamp is None for stamp in stamps], "asof", "is missing")
    return stamps


def _chosen(groups: Groups, keys: Description, table: Table) -> Groups:
    for axis, wanted in enumerate((keys.underlying and _name(keys.underlying), keys.asof)):
        held = sorted({str(label[axis]) for label in groups})
        if wanted and len(held) > 1:
            wanted = day_of(wanted) if isinstance(wanted, date) else wanted
            groups = {label: rows for label, rows in groups.items() if label[axis] == wanted}
            if not groups:
                listed = ", ".join(held if len(held) <= 12 else [held[0], "...", held[-1]])
                raise InputError(f"{table.source}: holds no quotes for {wanted}, only {listed}")
    return groups


def _spot(table: Table) -> float | None:
    columns = [*table.best("spot"), *filter(_holds_prices, table.best("underlying"))]
    if not columns:
        return None
    values = table.numbers(replace(columns[0], meaning="spot"))
    table.refuse(values < 0.0, columns[0], "must be a positive number")
    return float(np.median(values[values > 0.0])) if (values > 0.0).any() else None


def _holds_prices(column: Column) -> bool:
    """Return whether a column holds prices. Whole numbers are codes, such as 7203."""
    texts = [to_text(cell) for cell in column.cells[:100] if cell is not None]
    return all(map(readings, texts)) and not all(map(str.isdigit, texts))
