"""One market on its way from a table to a `Market`, with the record of what was done to it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from typing import Self, TypeVar

import numpy as np

from volmill.errors import InputError
from volmill.io.bad_rows import BadRows
from volmill.io.description import Description
from volmill.io.limits import MAX_EXPIRIES, MAX_YEARS
from volmill.io.tables.dates import listed_month
from volmill.io.tables.table import Table
from volmill.io.vendors import VendorLayout
from volmill.io.vocabulary import PRICES
from volmill.kernels.jit import Floats
from volmill.market.clock import Expiry
from volmill.market.quotes import Rejection

When = TypeVar("When")


class NoQuotesError(InputError):
    """The file is well formed, but this market in it has nothing to fit."""


@dataclass(eq=False)
class Draft:
    """What is known of one market so far. Readers add their conventions and warnings to it."""

    source: str
    keys: Description
    table: Table
    """The rows that are this market's."""
    underlying: str
    stamp: date
    """When the quotes were taken, as the user or the file states it."""
    spot: float | None
    expiry: Expiry | None
    """The expiry of every row, where the table has no column for it."""
    conventions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    layout: VendorLayout | None = None
    bad_rows: BadRows = field(default_factory=list)
    """The rows that are already taken out of `table`."""
    unstated_units: dict[str, str] = field(default_factory=dict)
    """A warning for each field whose unit had to be inferred. A later inference replaces it."""

    def copy(self, table: Table | None = None) -> Self:
        """Return a draft, perhaps of another table, on which a reading can be tried."""
        table = self.table if table is None else table
        return replace(
            self,
            table=replace(table, served=dict(table.served)),
            conventions=dict(self.conventions),
            warnings=list(self.warnings),
            rejected=list(self.rejected),
            unstated_units=dict(self.unstated_units),
        )

    def rescale(self, meaning: str, scale: float, evidence: str) -> None:
        """Multiply the strikes, or all the prices, and say so."""
        meanings = PRICES if meaning == "price" else (meaning,)
        columns = [
            replace(each, scale=scale) if each.meaning in meanings else each
            for each in self.table.columns
        ]
        self.table = replace(self.table, columns=columns)
        change = f"divided by {1.0 / scale:,.6g}" if scale < 1.0 else f"multiplied by {scale:,.6g}"
        self.conventions[f"{meaning}s"] = f"{change}, to agree with {evidence}"
        if not (self.layout and meaning in self.layout.rescaled):
            self.unstated_units[meaning] = (
                f"{meaning}s are {change}, to agree with {evidence};"
                f" set columns.{meaning}.scale = {scale:.10g} to confirm it"
            )

    @property
    def asof(self) -> datetime:
        if isinstance(self.stamp, datetime):
            return self.stamp.replace(tzinfo=None)
        return datetime.combine(self.stamp, time())

    def missing(self, key: str) -> InputError:
        """Return the error for a key that is needed and not stated."""
        return InputError(
            f"{self.source}: {key} is not stated; set it in market.toml or with --set {key}=VALUE"
        )

    def expiries(self) -> list[Expiry]:
        """Return each row's expiry, as stated."""
        table = self.table
        if "expiry" in table or "days" in table:
            column = table["expiry" if "expiry" in table else "days"]
            if column.meaning == "days" and column.unit is None:
                column = replace(column, unit="days")
            stated = table.expiries(column)
            table.refuse([expiry is None for expiry in stated], column, "is missing")
            if any(isinstance(cell, str) and listed_month(cell) for cell in set(column.cells)):
                self.conventions["months"] = "an expiry such as Mar25 is that month's third Friday"
            return [expiry for expiry in stated if expiry is not None]
        if self.expiry is None:
            raise table.lacks("no expiry column; set expiry, or name the column in columns.expiry")
        return [self.expiry] * len(table)

    def times(self, expiries: list[When], years: Callable[[When], float]) -> Floats:
        """Return each row's time to expiry, in years."""
        distinct = dict.fromkeys(expiries)
        if len(distinct) > MAX_EXPIRIES:
            raise InputError(f"{self.table.source}: over the limit of {MAX_EXPIRIES} expiries")
        known = {expiry: years(expiry) for expiry in distinct}
        times = np.array([known[expiry] for expiry in expiries])
        if too_late := np.flatnonzero(times > MAX_YEARS + 1.0).tolist():
            cause = f"the expiry is over the limit of {MAX_YEARS:g} years"
            raise self.table.errors(dict.fromkeys(too_late, cause))
        return times

    def no_quotes(self, cause: str = "") -> NoQuotesError:
        """Return the error for a market with nothing to fit, by default with the usual causes."""
        reasons = Counter(each.reason for each in self.rejected).most_common(4)
        cause = cause or ", ".join(f"{reason}: {count}" for reason, count in reasons)
        return NoQuotesError(
            f"{self.table.source}: no usable quotes for {self.underlying} on"
            f" {self.asof:%Y-%m-%d} ({cause})"
        )
