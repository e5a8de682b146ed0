"""A book's risk, or the explanation of its change, as one HTML page."""

from collections.abc import Iterator
from html import escape
from itertools import chain
from math import ceil

import pandas as pd

from volmill.analytics.risk.live_book import TOTAL
from volmill.market.clock import Clock
from volmill.report.page import render_page
from volmill.report.parts import Chart, PageTable, Section, Trace, numbers

_MOST_VIEWS = 40  # trades that get charts of their own
_MOST_COLUMNS = 9
_ONLY_DRAWN = ("quote_vega", "grid_vega", "exotic_quote", "ladder")
_BY_MEMBER = ("member_delta", "member_gamma", "member_vega"), ("cross_gamma", "pair_correlation")
_COLOURS = [[0.0, "#c62828"], [0.5, "#ffffff"], [1.0, "#1f5fbf"]]


def render_risk(table: pd.DataFrame, title: str, subtitle: str, clock: Clock) -> str:
    """Return the page for a table from `volmill.risk` or `volmill.explain`."""
    trades = dict(list(table.groupby("id", sort=False)))
    total_first = sorted(trades, key=lambda name: name != TOTAL)
    shown = {name: trades[name] for name in total_first[:_MOST_VIEWS]}
    note = f"Charts are of the first {_MOST_VIEWS} trades." if len(trades) > _MOST_VIEWS else ""
    measures = set(table["measure"])
    # Quotes by strike make a sparse picture; their sums on the grid make a full one.
    vega = "grid_vega" if "grid_vega" in measures else "quote_vega"
    drawings = {
        vega: ("Vega, for one vol point", "Bucket", "Expiry", _heat_map),
        "exotic_quote": ("Risk to the quoted exotics, for one point", "Quote", "Value", _bars),
        "ladder": ("Ladders", "Move of spot, %", "Change in value", _ladders),
        "remainder": ("From one day's value to the next", "", "Change in value", _waterfall),
        "vol": ("The change due to vols", "Bucket", "Expiry", _heat_map),
    }
    charts = [
        Chart(name, x, y, {str(id_): draw(rows, measure, clock) for id_, rows in shown.items()})
        for measure, (name, x, y, draw) in drawings.items()
        if measure in measures
    ]
    sections = [Section("Charts", note, charts), Section("By trade", tables=[*_summaries(table)])]
    sections.append(Section("By member", tables=[*_by_member(table)]))
    return render_page(title, subtitle, sections)


def _summaries(table: pd.DataFrame) -> Iterator[PageTable]:
    rows = table[~table["measure"].isin([*_ONLY_DRAWN, *chain(*_BY_MEMBER)])]
    wide = rows.groupby(["id", "measure"], sort=False)["value"].sum().unstack(sort=False)
    size = ceil(wide.shape[1] / ceil(wide.shape[1] / _MOST_COLUMNS))
    for first in range(0, wide.shape[1], size):
        part = wide.iloc[:, first : first + size]
        cells = [[str(name), *map(_amount, row)] for name, row in part.iterrows()]
        yield PageTable("", ["id", *(str(name).replace("_", " ") for name in part)], cells)


def _by_member(table: pd.DataFrame) -> Iterator[PageTable]:
    for measures, label in zip(_BY_MEMBER, ("member", "pair"), strict=True):
        if not (rows := table[table["measure"].isin(measures)]).empty:
            wide = rows.pivot_table("value", ["id", "bucket"], "measure", sort=False)
            header = ["id", label, *(str(name).replace("_", " ") for name in wide)]
            cells = [[*keys, *map(_amount, values)] for keys, *values in wide.itertuples()]
            yield PageTable("", header, cells)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000.0 else f"{value:.4g}"


def _heat_map(rows: pd.DataFrame, measure: str, clock: Clock) -> list[Trace]:
    own = rows[rows["measure"] == measure]
    if measure == "quote_vega":
        expiries = [f"to {clock.day(years)}" for years in own["expiry"]]
        labels = list(zip(expiries, own["bucket"], strict=True))
    else:
        labels = [(f"{bucket} ".split(" ")[0], bucket.split(" ")[-1]) for bucket in own["bucket"]]
    cells = own["value"].groupby([*map(list, zip(*labels, strict=True))], sort=False).sum()
    grid = cells.unstack(sort=False)
    axes = {"x": [*grid.columns], "y": [*grid.index], "z": numbers(grid.to_numpy())}
    return [{"type": "heatmap", "zmid": 0.0, "colorscale": _COLOURS, "xgap": 1, "ygap": 1, **axes}]


def _bars(rows: pd.DataFrame, measure: str, clock: Clock) -> list[Trace]:
    own = rows[rows["measure"] == measure]
    names = [f"#{escape(str(name), quote=False)}" for name in own["bucket"]]
    return [{"type": "bar", "x": names, "y": numbers(own["value"])}]


def _ladders(rows: pd.DataFrame, measure: str, clock: Clock) -> list[Trace]:
    own = rows[rows["measure"] == measure]
    moves = own["bucket"].str.extract(r"spot (?P<spot>\S+)% (?P<vol>.*)").assign(value=own["value"])
    return [
        {"name": name, "x": numbers(rung["spot"].astype(float)), "y": numbers(rung["value"])}
        for name, rung in moves.groupby("vol", sort=False)
    ]


def _waterfall(rows: pd.DataFrame, measure: str, clock: Clock) -> list[Trace]:
    parts = rows.groupby("measure", sort=False)["value"].sum().drop(["start", "end"])
    steps = {"x": [*parts.index, "change"], "y": [*numbers(parts), 0.0]}
    return [{"type": "waterfall", "measure": [*["relative"] * len(parts), "total"], **steps}]
