"""How old a run is, and whether that is too old to use."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Self

import numpy as np

from volmill.errors import InputError, StoreError
from volmill.messages import counted

_AGE = re.compile(r"(\d{1,5}) ?(d|days?|bd|weekdays?)?", re.IGNORECASE)
_EARLIEST_ZONE = timedelta(hours=14)


@dataclass(frozen=True)
class MaxAge:
    """The most days that may lie between a run's as-of date and today."""

    days: int
    weekdays_only: bool = False

    @classmethod
    def parse(cls, given: int | str) -> Self:
        """Read an age such as 3, for days, or 1bd, for weekdays."""
        if not (match := _AGE.fullmatch(str(given).strip())):
            raise InputError(f"'{given}' is not an age such as 3 (days) or 1bd (weekdays)")
        return cls(int(match[1]), (match[2] or "d").lower()[0] != "d")

    def __str__(self) -> str:
        return counted(self.days, "weekday" if self.weekdays_only else "day")

    def admits(self, day: date, today: date) -> bool:
        """Return whether a run of `day` is recent enough today."""
        if self.weekdays_only:
            return int(np.busday_count(day + timedelta(1), today + timedelta(1))) <= self.days
        return (today - day).days <= self.days


def is_future(day: date) -> bool:
    """Return whether the day has not begun anywhere on earth."""
    return day > (datetime.now(UTC) + _EARLIEST_ZONE).date()


def age_days(asof: datetime) -> int:
    """Return the calendar days from a run's as-of date to today, by this machine's clock."""
    return (date.today() - asof.date()).days


def checked_age(underlying: str, asof: datetime, max_age: int | str | None = None) -> str:
    """Return a run's age in words, such as "3 days old". Raise if it is past `max_age`.

    A run that is dated in the future is within no `max_age`.
    """
    days, future = age_days(asof), is_future(asof.date())
    age = f"{counted(days, 'day')} old" if days > 0 else "of today"
    if future:
        age = f"dated {counted(-days, 'day')} in the future"
    if max_age is not None:
        limit = MaxAge.parse(max_age)
        if future or not limit.admits(asof.date(), date.today()):
            raise StoreError(
                f"the run of {underlying} as of {asof.date()} is {age}; the most allowed is {limit}"
            )
    return age
