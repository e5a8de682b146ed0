"""A length of time as the market writes it: 1W, 3M, 2Y."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from dateutil.relativedelta import relativedelta

LONGEST_ROLL = 5.0 / 365.0
"""Holidays and weekends move a tenor's expiry by up to so many years."""
_A_YEAR = {"D": 365.0, "W": 365.0 / 7.0, "M": 12.0, "Y": 1.0}


@dataclass(frozen=True)
class Tenor:
    """A whole number of days, weeks, months or years."""

    count: int
    unit: Literal["D", "W", "M", "Y"]

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"

    @property
    def nominal_years(self) -> float:
        """Its length without a calendar: a month is a twelfth of a year of 365 days."""
        return self.count / _A_YEAR[self.unit]

    def after(self, day: date, repeats: int = 1) -> date:
        """Return the date so many of these tenors later, whether or not markets are open on it."""
        count = self.count * repeats
        if self.unit in "DW":
            return day + timedelta(days=count * (7 if self.unit == "W" else 1))
        return day + relativedelta(months=count * (12 if self.unit == "Y" else 1))
