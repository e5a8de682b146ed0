"""Turns dates, tenors and year counts into times to expiry."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Literal

from dateutil.relativedelta import relativedelta

YEAR = timedelta(days=365)


@dataclass(frozen=True)
class Tenor:
    count: int
    unit: Literal["D", "W", "M", "Y"]

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"

    def after(self, day: date, repeats: int = 1) -> date:
        count = self.count * repeats
        if self.unit in "DW":
            return day + timedelta(days=count * (7 if self.unit == "W" else 1))
        return day + relativedelta(months=count * (12 if self.unit == "Y" else 1))


Expiry = date | Tenor | float


@dataclass(frozen=True)
class Clock:
    """Actual/365 from `asof`, the market's local time without a zone."""

    asof: datetime
    listed: Mapping[date, float] = field(default_factory=dict)
    """Time to expiry of the quoted options on each date; the later one if there are two."""
    tenors: Mapping[str, float] = field(default_factory=dict)
    """Time to expiry of tenors such as "3M", where the market has a rule of its own, as FX does."""

    def years(self, expiry: Expiry) -> float:
        if isinstance(expiry, Tenor):
            if str(expiry) in self.tenors:
                return self.tenors[str(expiry)]
            expiry = expiry.after(self.asof.date())
        if isinstance(expiry, datetime):
            return (expiry - self.asof) / YEAR
        if isinstance(expiry, date):
            return self.listed.get(expiry, (expiry - self.asof.date()) / YEAR)
        return float(expiry)

    def schedule(self, step: Tenor, expiry: float) -> tuple[float, ...]:
        """Times of the dates one, two, ... steps from today that precede `expiry`, then it."""
        times: list[float] = []
        while (time := self.years(step.after(self.asof.date(), len(times) + 1))) < expiry - 1e-9:
            times.append(time)
        return (*times, expiry)
