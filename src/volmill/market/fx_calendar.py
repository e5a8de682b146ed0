"""A currency pair's spot, expiry and delivery dates (Clark, 2011, sections 1.4 and 1.5)."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta

from volmill.market.bank_holidays import bank_holidays
from volmill.market.currencies import Pair
from volmill.market.exchanges import Hours
from volmill.market.tenor import Tenor

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class FxCalendar:
    """The days on which a pair trades and settles, and the time of its cut."""

    pair: Pair
    cut: time = time(10)
    """The time of day at which options expire, in `cut_zone`."""
    cut_zone: str = "America/New_York"
    utc_offset: timedelta | None = None
    """That of the market's own clocks; None if they are those of `cut_zone`."""

    @property
    def name(self) -> str:
        return f"fx:{''.join(self.pair)}"

    @property
    def rule(self) -> str:
        return f"spot-lag rule, T+{self.pair.spot_lag}, with {' and '.join(self.pair)} holidays"

    def is_open(self, day: date) -> bool:
        """Return whether options can expire or fix on the day: either currency's banks are open."""
        return self.share_open(day) > 0.0

    def share_open(self, day: date) -> float:
        """Return 1, or a half where one of the two currencies has a holiday, or 0."""
        if day.weekday() > 4 or (day.month, day.day) == (1, 1):
            return 0.0
        return 1.0 - 0.5 * sum(day in bank_holidays(each, day.year) for each in self.pair)

    def hours(self, day: date) -> Hours:
        """Return the 24 hours up to the day's cut, on the market's own clocks."""
        cut = datetime.combine(day, self.cut)
        if self.utc_offset is not None:
            there = cut.replace(tzinfo=ZoneInfo(self.cut_zone))
            cut = there.astimezone(timezone(self.utc_offset)).replace(tzinfo=None)
        return Hours(cut - _DAY, cut)

    def expiry(self, today: date, tenor: Tenor) -> date:
        """Return the expiry date of a tenor that is traded today.

        Days and weeks count from today. Months count from the spot date to the delivery date.
        """
        if tenor.unit in "DW" or tenor.count == 0:
            day = tenor.after(today)
            while not self.is_open(day):
                day += _DAY
            return day
        return self.expiry_for(self.value_date(today, tenor))

    def expiry_for(self, delivery: date) -> date:
        """Return the last business day whose spot date is not after `delivery`."""
        day = delivery - _DAY
        while not (self.is_open(day) and self._trades(day) and self.spot_date(day) <= delivery):
            day -= _DAY
        return day

    def spot_date(self, day: date) -> date:
        """Return the day on which a trade of this day settles, and an option of it delivers.

        A US holiday delays it only by falling on it, except against Latin American currencies.
        """
        counts = self._settles if self.pair.is_latin_american else self._trades
        for _ in range(self.pair.spot_lag - 1):
            day += _DAY
            while not counts(day):
                day += _DAY
        return self._next_settlement(day + _DAY, _DAY)

    def value_date(self, today: date, tenor: Tenor) -> date:
        """Return the day on which a forward of this tenor settles.

        It counts from the spot date; months are modified following, and month end to month end.
        """
        spot = self.spot_date(today)
        day = tenor.after(spot)
        if tenor.unit in "DW":
            return self._next_settlement(day, _DAY)
        last = self._next_settlement(day + relativedelta(day=31), -_DAY)
        if spot == self._next_settlement(spot + relativedelta(day=31), -_DAY):
            return last
        return min(self._next_settlement(day, _DAY), last)

    def _next_settlement(self, day: date, step: timedelta) -> date:
        while not self._settles(day):
            day += step
        return day

    def _settles(self, day: date) -> bool:
        return self._trades(day) and day not in bank_holidays("USD", day.year)

    def _trades(self, day: date) -> bool:
        return day.weekday() < 5 and day not in _holidays_outside_the_us(self.pair, day.year)


@cache
def _holidays_outside_the_us(pair: Pair, year: int) -> frozenset[date]:
    return frozenset().union(*(bank_holidays(each, year) for each in pair if each != "USD"))
