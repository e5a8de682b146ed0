"""Reads a table of past fixings: date and spot, with optional underlying, high and low."""

import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from volmill import examples
from volmill.errors import InputError, VolmillWarning
from volmill.io.description import checked_spelling
from volmill.io.tables import cells
from volmill.io.tables.dates import day_of
from volmill.io.tables.header import vocabulary
from volmill.io.tables.reader import read_table, table_of
from volmill.io.tables.table import Table
from volmill.market.terms import underlying_key
from volmill.products.fixings import Fixing, Fixings

_COLUMNS = vocabulary(
    {
        "date": "fixingdate day asof tradedate datetime timestamp",
        "spot": "fixing fix close closelast closeprice pxlast last rate price level value",
        "underlying": "pair ccypair currencypair ticker symbol member asset name",
        "high": "pxhigh highprice max",
        "low": "pxlow lowprice min",
    }
)


def read_fixings(source: Any, **spelling: Any) -> Fixings:
    """Return the fixings in a file, a DataFrame, a Series or a dict by date, or a list of dicts."""
    if source is None or isinstance(source, Fixings):
        return source or Fixings()
    told = checked_spelling(spelling, "fixings")
    if isinstance(source, str | os.PathLike):
        table = read_table(examples.resolve(os.fspath(source)), _COLUMNS, told)
    else:
        table = table_of("fixings", _records(source), _COLUMNS, told)
    for message in table.warnings:
        warnings.warn(message, VolmillWarning, stacklevel=2)
    return Fixings(_series(table), table.source)


def _records(source: Any) -> list[dict[str, Any]]:
    if hasattr(source, "columns"):
        if source.index.name is None and source.index.dtype.kind in "MO":
            source = source.rename_axis("date")
        source = (source.reset_index() if any(source.index.names) else source).to_dict("records")
    elif hasattr(source, "items"):
        source = [{"date": day, "spot": spot} for day, spot in source.items()]
    records = list(source) if isinstance(source, Iterable) else []
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise InputError("fixings must be a path, a DataFrame or a dict by date, and not be empty")
    return [{str(name): value for name, value in record.items()} for record in records]


def _series(table: Table) -> dict[str, dict[date, Fixing]]:
    days, names = table.moments("date"), [""] * len(table)
    table.refuse([day is None for day in days], "date", "is missing")
    if "underlying" in table:
        names = table.parsed("underlying", lambda cell: underlying_key(cells.to_text(cell)))
        table.refuse([not name and any(names) for name in names], "underlying", "is missing")
    spot, low, high = (
        table.numbers(name) if name in table or name == "spot" else np.full(len(table), np.nan)
        for name in ("spot", "low", "high")
    )
    for name, levels in (("spot", spot), ("low", low), ("high", high)):
        table.refuse(levels <= 0.0, name, "must be a positive number")
    table.refuse(np.isnan(spot) & ~(np.isnan(low) & np.isnan(high)), "spot", "is missing")
    table.refuse(low > spot, "low", "is above that day's spot")
    table.refuse(high < spot, "high", "is below that day's spot")
    series: dict[str, dict[date, Fixing]] = {}
    # A row without a spot is how vendors mark a holiday; a trade that needs that day says so.
    for index in np.flatnonzero(~np.isnan(spot)).tolist():
        edges = (None if np.isnan(edge[index]) else float(edge[index]) for edge in (low, high))
        fixing, day = Fixing(float(spot[index]), *edges), day_of(days[index] or date.min)
        if series.setdefault(names[index], {}).setdefault(day, fixing) != fixing:
            raise table.error(index, f"{day} has another fixing in an earlier row")
    return series
