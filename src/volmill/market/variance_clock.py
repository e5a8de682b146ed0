"""Builds variance time from a calendar and its events, and implies the weights of events.

Each day runs from the close before it to its own, and has a weight: 1 if it is open.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.clock import YEAR, Clock
from volmill.market.exchanges import CRYPTO, Exchange
from volmill.market.settlement import days_ahead, without_straight_knots
from volmill.market.variance_time import VarianceTime

_OVERNIGHT = 0.2
"""The share of an exchange's day that has accrued by the open."""
_LEAST_WEIGHT = 1e-3
"""Variance time must rise, so that it can be undone."""
_NEIGHBOURHOOD = 5.0
"""So many open days on each side of an event say what an ordinary day's variance is."""


@dataclass(frozen=True, eq=False)
class Days:
    """The days that have not ended, with times in calendar years."""

    dates: list[date]
    edges: Floats
    """When each day starts, and when the last one ends."""
    opens: Floats
    """When `_OVERNIGHT` of each day's weight has accrued."""
    ordinary: Floats
    """Each day's weight, if it had no event."""

    @classmethod
    def of(cls, clock: Clock, closed_day_weight: float, last_expiry: float) -> Self:
        """Return the days from now to well past the last expiry, weighted by the calendar."""
        dates = [clock.today + timedelta(n) for n in range(-2, days_ahead(last_expiry))]
        closes = np.array([clock.close(day) for day in dates])
        first = int(np.searchsorted(closes, 1e-12))
        dates, edges = dates[first:], closes[first - 1 :]
        calendar = clock.calendar
        shares = np.array([calendar.share_open(day) if calendar else 1.0 for day in dates])
        opens = edges[:-1] + _OVERNIGHT * np.diff(edges)
        if isinstance(calendar, Exchange) and clock.timed and calendar.name != CRYPTO:
            bells = np.array([(calendar.hours(day).open - clock.asof) / YEAR for day in dates])
            opens = np.where((shares > 0.0) & (bells > opens), bells, opens)
        return cls(dates, edges, opens, shares + (1.0 - shares) * closed_day_weight)

    def weights(self, events: Mapping[date, float]) -> Floats:
        """Return each day's weight, with those of the events in place of the ordinary ones."""
        weights = self.ordinary.copy()
        for day, weight in events.items():
            weights[self.index(day)] = weight
        return np.maximum(weights, _LEAST_WEIGHT)

    def index(self, day: date) -> int:
        return (day - self.dates[0]).days

    def accrued(self, weights: Floats, years: Floats) -> Floats:
        """Return the weight that accrues from now to each time, in open days."""
        totals = np.r_[0.0, np.cumsum(weights)]
        times = np.r_[np.column_stack([self.edges[:-1], self.opens]).ravel(), self.edges[-1]]
        by_open = totals[:-1] + _OVERNIGHT * weights
        values = np.r_[np.column_stack([totals[:-1], by_open]).ravel(), totals[-1]]
        return np.asarray(np.interp(years, times, values) - np.interp(0.0, times, values))

    def variance_time(self, events: Mapping[date, float], quoted: Floats) -> VarianceTime:
        """Return a clock on which a year without events lasts about one.

        It is exact at each close and at the `quoted` expiries, and linear between them.
        """
        closes = self.edges[1:]
        apart = np.abs(quoted - closes[np.searchsorted(closes, quoted - 1e-9)]) > 1e-9
        knots = np.union1d(np.r_[0.0, closes], quoted[apart])
        year = 365.0 * self.weights({}).mean()
        variance = self.accrued(self.weights(events), knots) / year
        return VarianceTime(*without_straight_knots(knots, variance))


@dataclass(frozen=True, eq=False)
class AtTheMoney:
    """Total variance at the money, at each quoted expiry. Gaps between expiries start from now."""

    days: Days
    expiries: Floats
    variances: Floats

    def gaps(self, weights: Floats) -> Floats:
        """Return the weight that accrues in each gap between expiries, in open days."""
        return np.diff(self.days.accrued(weights, self.expiries), prepend=0.0)

    def share(self, day: date) -> Floats:
        """Return the share of the day's weight that falls in each gap."""
        return self.gaps(np.asarray(np.arange(len(self.days.dates)) == self.days.index(day), float))

    def implied_weights(
        self, known: Mapping[date, float], unknown: list[date]
    ) -> dict[date, float]:
        """Return the weights that make an ordinary day as variable as in the gaps on each side.

        Events in one gap share its excess equally. An event is left out if it is after the last
        expiry, or if every gap has one.
        """
        weights = self.days.weights(known)
        lengths, rises = self.gaps(weights), np.diff(self.variances, prepend=0.0)
        shares = {day: self.share(day) for day in unknown}
        events = np.sum([*shares.values()], axis=0)
        clean = np.flatnonzero(events < 1e-9)
        implied = {}
        for day, share in shares.items():
            own = np.flatnonzero(share > 1e-9)
            if not own.size:
                continue
            sides = clean[clean < own[0]][::-1], clean[clean > own[-1]]
            usual = [*_daily_variances(rises, lengths, *sides)]
            if usual:
                excess = rises[own].sum() / np.mean(usual) - lengths[own].sum()
                implied[day] = float(weights[self.days.index(day)] + excess / events[own].sum())
        return implied

    def move(self, events: Mapping[date, float], day: date) -> float:
        """Return the standard deviation of the log return over one of the events' days."""
        lengths, rises = self.gaps(self.days.weights(events)), np.diff(self.variances, prepend=0.0)
        own = self.share(day) > 1e-9
        own |= not own.any()  # past the last expiry, the mean over all of them serves
        return float(np.sqrt(events[day] * max(rises[own].sum(), 0.0) / lengths[own].sum()))


def _daily_variances(rises: Floats, lengths: Floats, *sides: np.ndarray) -> Iterator[float]:
    """Yield the variance of an open day on each side, whose gaps are listed nearest first."""
    for gaps in sides:
        near = gaps[: 1 + np.searchsorted(np.cumsum(lengths[gaps]), _NEIGHBOURHOOD)]
        if rises[near].sum() > 0.0:
            yield rises[near].sum() / lengths[near].sum()
