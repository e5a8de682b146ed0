"""What a row is read against: one market on one day, and the past."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import takewhile

from volmill.errors import InputError, UnsupportedContractError
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock, Expiry, Tenor
from volmill.market.currencies import Pair, pair_of
from volmill.market.curves import Curves
from volmill.market.strikes import DeltaConvention
from volmill.market.terms import underlying_key
from volmill.market.triangle import Triangle
from volmill.messages import first_few
from volmill.products.fixings import Fixings

MAX_DATES = 4000
_STUB = 6.5 / 365.0


@dataclass(frozen=True, eq=False)
class BookingMarket:
    """With a clock alone it books fresh trades whose levels are numbers."""

    clock: Clock
    given_curves: Curves | None = None
    given_vols: Callable[[float, Floats], Floats] | None = None
    """It gives Black vols from an expiry and strikes."""
    deltas: DeltaConvention = field(default_factory=DeltaConvention)
    underlying: str = ""
    members: Mapping[str, Curves] = field(default_factory=dict)
    """A basket's members, in order, if the model has paths for them."""
    fixings: Fixings = field(default_factory=Fixings)
    triangle: Triangle | None = None
    """How the members make the underlying, if they are the two pairs of an FX cross."""
    _times: dict[Hashable, float] = field(default_factory=dict)
    _schedules: dict[Hashable, tuple[float, ...]] = field(default_factory=dict)

    @property
    def curves(self) -> Curves:
        if self.given_curves is None:
            raise InputError("its terms depend on the market's spot and curves")
        return self.given_curves

    def vols(self, expiry: float, strikes: Floats) -> Floats:
        if self.given_vols is None:
            raise InputError("its terms depend on the market's vols")
        return self.given_vols(expiry, strikes)

    @property
    def pair(self) -> Pair | None:
        return self.clock.fx.pair if self.clock.fx else pair_of(self.underlying)

    def member(self, name: str) -> int:
        """Return a member's place in the basket."""
        names = self.member_names()
        for held, sought in ((names, name), ([*map(underlying_key, names)], underlying_key(name))):
            if sought in held:
                return held.index(sought)
        raise InputError(f"the basket has no member {name!r}; it has {first_few(names, 20)}")

    def member_names(self) -> list[str]:
        if not self.members:
            raise UnsupportedContractError(
                "it needs the members of a basket, and this model has one spot;"
                " model 'multi-lv' can price it"
            )
        return list(self.members)

    def time(self, when: Expiry, traded: date) -> float:
        """Return the years to a date, or to a tenor or years after `traded`.

        What is over today is at 0, and an earlier day at minus its whole number of days.
        """
        if (when, traded) not in self._times:
            self._times[when, traded] = self._time(when, traded)
        return self._times[when, traded]

    def _time(self, when: Expiry, traded: date) -> float:
        clock, today = self.clock, self.clock.today
        if isinstance(when, Tenor):
            if traded == today and when.count:
                return clock.years(when)
            when = clock.tenor_date(when, traded) if when.count else traded
        if not isinstance(when, date):
            years = when + (traded - today).days / 365.0
            return years if years > 0.0 else round(365.0 * years) / 365.0
        day = when.date() if isinstance(when, datetime) else when
        return (day - today).days / 365.0 if day < today else max(clock.years(when), 0.0)

    def day(self, time: float) -> date:
        if time > 0.0:
            return self.clock.day(time)
        return self.clock.today + timedelta(days=round(365.0 * time))

    def schedule(self, step: Tenor, first: date, expiry: float, dated: bool) -> tuple[float, ...]:
        """Return the times every `step` after `first`, and then `expiry`.

        An expiry that is `dated` takes the place of a monthly date in the six days before it.
        """
        if (key := (step, first, expiry, dated)) not in self._schedules:
            end = expiry - (_STUB if dated and step.unit in "MY" else 1e-9)
            times = (self.time(day, first) for day in self.clock.dates_every(step, first))
            dates = (*dict.fromkeys(takewhile(lambda time: time < end, times)), expiry)
            if len(dates) > MAX_DATES:
                raise InputError(f"every {step} makes {len(dates)} dates; the limit is {MAX_DATES}")
            self._schedules[key] = dates
        return self._schedules[key]
