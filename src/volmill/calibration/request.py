"""What an operator asks for: markets, models, days and overrides."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from volmill.errors import InputError

_PATTERN = re.compile(r"\{date(?::(?P<format>[^{}]+))?\}")


@dataclass(frozen=True)
class Request:
    markets: Sequence[str]
    store: str
    models: Sequence[str] | None = None
    overrides: Sequence[str] = ()
    """KEY=VALUE, in place of keys of market.toml."""
    day: date | None = None
    """Every market must be of this day."""
    span: tuple[date, date] | None = None
    """A back-fill: the first and last day, between which whatever exists is calibrated."""
    refit: bool = False
    report: bool = True
    allow: Sequence[str] = ()
    """Names of what is let through, from `spec.ALLOWANCES`."""
    warm_start: str | None = None
    """The id of a run for the fits to start from, or "latest"."""

    def __post_init__(self) -> None:
        if not self.markets:
            raise InputError("no market is named")
        if self.day and self.span:
            raise InputError("give one date or a range of dates, not both")
        if self.span and self.span[0] > self.span[1]:
            raise InputError(f"the range from {self.span[0]} to {self.span[1]} runs backwards")
        if self.warm_start is not None and self.span:
            raise InputError("a back-fill takes no warm start: that is for refits within a day")
        parse_overrides(self.overrides)

    @property
    def has_pattern(self) -> bool:
        """Whether a path or an override depends on the day."""
        return any(map(has_pattern, (*self.markets, *self.overrides)))

    @property
    def days(self) -> list[date]:
        """The days asked for: today if there is only a pattern, none if each file is to say."""
        if self.span:
            first, last = self.span
            return [first + timedelta(days) for days in range((last - first).days + 1)]
        if self.day or self.has_pattern:
            return [self.day or date.today()]
        return []


def day_span(first: date | None, last: date | None) -> tuple[date, date] | None:
    if first and last:
        return first, last
    if first or last:
        raise InputError("a back-fill needs both its first and its last day")
    return None


def has_pattern(text: str) -> bool:
    return _PATTERN.search(text) is not None


def dated(text: str, day: date) -> str:
    """Fill in `{date}`, or `{date:%Y%m%d}` with any strftime format."""
    return _PATTERN.sub(lambda match: day.strftime(match["format"] or "%Y-%m-%d"), text)


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone '{name}'; use a name such as Europe/London") from None


def in_zone(moment: datetime, timezone: str) -> datetime:
    """Return a plain datetime, as the subclass that Prefect hands out has arithmetic of its own."""
    return datetime.fromtimestamp(moment.timestamp(), zone(timezone))


def market_day(moment: datetime | None, timezone: str, lag: int = 0) -> date:
    """Return the date of `moment`, or of now, in the zone, less `lag` weekdays."""
    return weekdays_before(in_zone(moment or datetime.now(UTC), timezone).date(), lag)


def weekdays_before(day: date, count: int) -> date:
    for _ in range(count):
        day -= timedelta(days={0: 3, 6: 2}.get(day.weekday(), 1))
    return day


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """The readers take their own keys as text. Settings, lists and tables are read as TOML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (equals and text and all(key.split("."))):
            raise InputError(f"--set takes KEY=VALUE, such as rate=0.03, not '{assignment}'")
        overrides[key] = _value(text) if key.startswith("models") or text[0] in "[{\"'" else text
    return overrides


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
