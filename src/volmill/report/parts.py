"""What a page is made of: tables, and charts as Plotly's plain JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from volmill.market.clock import Clock

if TYPE_CHECKING:
    from jinja2 import Template

Trace = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    """One figure, which may have several views."""

    title: str
    x_title: str
    y_title: str
    views: Mapping[str, Sequence[Trace]]
    """The reader picks one by its label."""
    log_y: bool = False
    shown: int = 0
    """The view to start with."""


@dataclass(frozen=True)
class PageTable:
    """A table of texts. A `folded` one stays closed until the reader opens it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    folded: bool = False
    alarms: frozenset[int] = frozenset()
    """Rows to mark."""


@dataclass(frozen=True)
class Section:
    """A heading, with a note, charts and tables under it."""

    title: str
    note: str = ""
    charts: Sequence[Chart] = field(default_factory=tuple)
    tables: Sequence[PageTable] = field(default_factory=tuple)


@cache
def template(name: str) -> "Template":
    """Return the Jinja template in this package's file of that name."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(files(__package__).joinpath(name).read_text("utf-8"))


def numbers(values: ArrayLike) -> list[Any]:
    """Return the values for JSON, to seven digits, with None for each that is not finite."""
    array = np.asarray(values, float)
    if array.ndim > 1:
        return [numbers(row) for row in array]
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in array.tolist()]


def line(name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Trace:
    return {"name": name, "x": numbers(x), "y": numbers(y), "mode": "lines", **style}


def points(name: str, x: ArrayLike, y: ArrayLike, labels: Sequence[str], **style: Any) -> Trace:
    """Return a trace of markers, each of which shows its label under the pointer."""
    # Plotly reads tags in text, and labels come from users' files.
    text = [escape(label, quote=False) for label in labels]
    return line(name, x, y, mode="markers", text=text, **style)


def ranges(
    name: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, labels: Sequence[str]
) -> Trace:
    """Return a trace of vertical bars from `low` to `high`, such as bids to asks."""
    middle, half = 0.5 * np.add(high, low), 0.5 * np.subtract(high, low)
    bars = {"array": numbers(half), "color": "#8a94a3", "thickness": 1, "width": 2}
    return points(name, x, middle, labels, error_y=bars, marker={"size": 4, "color": "#3c4656"})


def figure(value: float | None, form: str) -> str:
    """Return a number in this format; empty if it is None or not finite."""
    return "" if value is None or not np.isfinite(value) else format(value, form)


def expiry_label(years: float, clock: Clock) -> str:
    """Return the expiry's date, and how far off it is, so that two on one day differ."""
    span = f"{365 * years:.4g} days" if years < 0.25 else f"{years:.4g} yr"
    return f"{clock.day(years)} ({span})"
