"""FX rates accrue from the spot date to an option's delivery, not from today to its expiry."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.kernels.jit import Floats
from volmill.market.clock import YEAR, Clock
from volmill.market.curves import RateCurve

HORIZON = 30.0
"""Calendars are followed day by day for so many years, or to the last quoted expiry."""


def days_ahead(last_expiry: float) -> int:
    """Return the number of days for which a market's calendar is followed."""
    return int(365.25 * max(HORIZON, last_expiry)) + 7


def without_straight_knots(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the same piecewise linear function, on the knots at which it bends."""
    slopes = np.diff(values) / np.diff(times)
    bends = np.r_[True, np.abs(np.diff(slopes)) > 1e-9, True]
    return times[bends], values[bends]


@dataclass(frozen=True, eq=False)
class Accrual:
    """Years from the spot date to delivery, by time to expiry.

    It is linear between knots, the first of which is (0, 0), and has a slope of one past the last.
    """

    expiries: Floats
    years: Floats

    @classmethod
    def of(cls, clock: Clock, last_expiry: float) -> Self:
        """Return the accrual of a pair's clock, from its delivery date for every day ahead."""
        days = [clock.today + timedelta(n) for n in range(days_ahead(last_expiry))]
        spot_date = clock.delivery(clock.today)
        times = np.array([clock.years(day) for day in days])
        years = np.array([(clock.delivery(day) - spot_date) / YEAR for day in days])
        ahead = times > 0.0
        return cls(*without_straight_knots(np.r_[0.0, times[ahead]], np.r_[0.0, years[ahead]]))

    def __call__(self, expiry: ArrayLike) -> Floats:
        beyond = np.maximum(np.asarray(expiry, float) - self.expiries[-1], 0.0)
        return np.asarray(np.interp(np.asarray(expiry, float), self.expiries, self.years) + beyond)

    def first_expiry(self, years: Floats) -> Floats:
        """Return the first times to expiry at which these positive accruals are reached."""
        after = np.minimum(np.searchsorted(self.years, years - 1e-12), self.years.size - 1)
        start, end = self.years[after - 1], self.years[after]
        short = np.maximum(end - years, 0.0) / np.maximum(end - start, 1e-300)
        length = self.expiries[after] - self.expiries[after - 1]
        return np.asarray(self.expiries[after] - short * length + np.maximum(years - end, 0.0))


@dataclass(frozen=True, eq=False)
class SettledCurve(RateCurve):
    """A curve that runs on `accrual` between its pillars.

    At a pillar, rate times expiry is the integral, as on any curve. So a reader that knows nothing
    of settlement has the right forward and discount there.
    """

    accrual: Accrual

    @classmethod
    def of(cls, by_value_date: RateCurve, accrual: Accrual, quoted: Floats) -> Self:
        """Settle a curve whose times count from the spot date. `quoted` expiries become pillars."""
        own = by_value_date.expiries
        # A flat curve's one pillar marks no bend.
        if own.size == 1 and accrual(quoted).max(initial=0.0) > 0.0:
            own = own[:0]
        unquoted = own[np.abs(own[:, None] - accrual(quoted)).min(axis=1, initial=1.0) > 1e-10]
        expiries = np.union1d(accrual.first_expiry(unquoted), quoted[quoted > 0.0])
        return cls(expiries, by_value_date.integral(accrual(expiries)) / expiries, accrual)

    def integral(self, expiry: ArrayLike) -> Floats:
        return self.by_value_date.integral(self.accrual(expiry))

    @cached_property
    def by_value_date(self) -> RateCurve:
        """The zero rates as the market quotes them, by years from the spot date."""
        years, first = np.unique(self.accrual(self.expiries), return_index=True)
        integrals = (self.rates * self.expiries)[first]
        return RateCurve(years[years > 0.0], integrals[years > 0.0] / years[years > 0.0])

    def shifted(self, shift: float) -> Self:
        """Return the curve with every zero rate, as the market quotes it, higher by `shift`."""
        return replace(self, rates=self.rates + shift * self.accrual(self.expiries) / self.expiries)
