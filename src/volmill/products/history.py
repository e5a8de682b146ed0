"""The past of what a trade is written on: spot, a basket's member, or its worst or best."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.market.currencies import Pair
from volmill.market.curves import Curves
from volmill.products.booking_market import BookingMarket
from volmill.products.fixings import Fixing
from volmill.products.on_members import ExchangeRate, Extreme, OneMember


@dataclass(frozen=True, eq=False)
class History:
    """Times are today's, 0, or earlier. Where today has no fixing, the market's spot stands in."""

    market: BookingMarket
    underlying: str
    on: str | None
    traded: float
    notes: list[str]
    """The row's warnings, to which it adds."""

    @cached_property
    def of_members(self) -> Extreme | OneMember | None:
        """The level that stands for spot, if it is made of a basket's members."""
        if self.on in ("worst", "best"):
            return Extreme(tuple(self.members(self.traded).tolist()), self.on == "worst")
        return OneMember(self.market.member(self.on)) if self.on else None

    @property
    def pair(self) -> Pair | None:
        """The currency pair that the trade is on, if it is on one."""
        triangle = self.market.triangle
        if triangle and isinstance(level := self.of_members, OneMember):
            return triangle.legs[level.place]
        return self.market.pair

    def exchange_rate(self, expiry: float, delivery: float) -> ExchangeRate | None:
        """Return what converts the payments of a trade on one pair of a triangle, if need be."""
        triangle, pair = self.market.triangle, self.pair
        if not (triangle and pair) or pair.domestic == triangle.cross.domestic:
            return None
        powers, times = triangle.powers_of(pair.domestic), np.maximum([0.0, expiry, delivery], 0.0)
        forwards = np.array([curves.forward(times) for curves in self.market.members.values()])
        today, at_expiry, on_delivery = np.prod(forwards ** powers[:, None], axis=0).tolist()
        return ExchangeRate(tuple(powers.tolist()), today, on_delivery / at_expiry)

    @property
    def curves(self) -> Curves:
        if isinstance(level := self.of_members, Extreme):
            raise InputError(f"the {self.on} of a basket has no forward or vol to set terms by")
        return [*self.market.members.values()][level.place] if level else self.market.curves

    @property
    def spot(self) -> float:
        if isinstance(level := self.of_members, Extreme):
            return float(level(np.array([[c.spot] for c in self.market.members.values()]))[0])
        return self.curves.spot

    def at(self, time: float) -> float:
        """Return the fixing of that day, or raise an error that names the day."""
        if isinstance(level := self.of_members, Extreme):
            return float(level(self.members(time)[:, None])[0])
        if fixing := self.on_day(day := self._day(time)):
            return fixing.spot
        if time < 0.0:
            raise self.market.fixings.lacks(self._name, day)
        return self.spot

    def on_day(self, day: date) -> Fixing | None:
        if not isinstance(level := self.of_members, Extreme):
            return self._series.get(day)
        found = [self.market.fixings.of_member(name).get(day) for name in self.market.members]
        spots = [[fixing.spot] for fixing in found if fixing]
        return Fixing(float(level(np.array(spots))[0])) if len(spots) == len(found) else None

    def members(self, time: float) -> Floats:
        """Return each member's fixing of that day."""
        market, day, spots = self.market, self._day(time), []
        for name in market.member_names():
            fixing = market.fixings.of_member(name).get(day)
            if fixing is None and time < 0.0:
                raise market.fixings.lacks(name, day)
            spots.append(fixing.spot if fixing else market.members[name].spot)
        return np.array(spots)

    def between(self, first: date, last: date) -> list[tuple[date, Fixing]]:
        """Return the fixings from one day to another, in order."""
        if isinstance(self.of_members, Extreme):
            return []
        return sorted(each for each in self._series.items() if first <= each[0] <= last)

    def _day(self, time: float) -> date:
        """Return the day whose fixing serves for this time.

        Without a calendar, a schedule falls on weekends too, and spot is then Friday's.
        """
        day, market = self.market.day(time), self.market
        if time == 0.0 or day.weekday() < 5 or market.clock.calendar:
            return day
        if not market.fixings.series or any(day in days for days in market.fixings.series.values()):
            return day
        self.notes.append(
            "the market has no calendar, so a date on a weekend takes Friday's fixing"
        )
        return day - timedelta(days=day.weekday() - 4)

    @property
    def _name(self) -> str:
        level = self.of_members
        return (
            [*self.market.members][level.place] if isinstance(level, OneMember) else self.underlying
        )

    @cached_property
    def _series(self) -> Mapping[date, Fixing]:
        fixings = self.market.fixings
        return fixings.of_member(self._name) if self.on else fixings.of(self._name)
