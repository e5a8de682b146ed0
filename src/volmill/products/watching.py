"""A row's barriers: whether spot has touched them, and what is left to watch."""

from datetime import date, timedelta
from math import inf
from typing import NamedTuple

from volmill.errors import InputError
from volmill.products.row import Row
from volmill.products.view import Corridor

BARRIER_TERMS = ("monitoring", "dates", "barrier_start", "barrier_end", "delivery")
"""The columns that any product with a barrier may have."""
_DAY = timedelta(days=1)


class Watch(NamedTuple):
    """What is left of a barrier today."""

    corridor: Corridor | None
    """None if it has been touched, or will not be looked at again."""
    touched: float | None = None
    """The time of the first touch: 0 for today."""


def barriers(row: Row) -> tuple[float, float]:
    """Return the lower and the upper level, with 0 and infinity for none."""
    if row.get("barrier") is not None:
        level = row.level("barrier")
        row.pinned |= {"barrier": None, side_of(row, "barrier", level): level}
    lower, upper = row.level("lower", 0.0), row.level("upper", inf)
    if lower >= upper:
        raise InputError(f"lower {lower:g} must be below upper {upper:g}")
    return lower, upper


def side_of(row: Row, name: str, level: float) -> str:
    """Return "lower" or "upper", by where the level lay when the trade was made."""
    try:
        initial = row.initial
    except InputError as error:
        raise InputError(f"to tell whether {name} {level:g} is up or down, it {error}") from None
    if level == initial:
        raise InputError(f"{name} {level:g} is at spot; say whether it is lower or upper")
    return "lower" if level < initial else "upper"


def watch(row: Row, lower: float, upper: float) -> Watch:
    """Check the barrier against the fixings so far, and return what is left to observe."""
    first, last = row.get("barrier_start"), row.get("barrier_end")
    start = row.traded if first is None else row.time(first)
    end = row.expiry if last is None else row.time(last)
    if end > row.expiry:
        raise InputError(f"barrier_end {last} is after expiry {row.terms.expiry}")
    if start > end or (first is not None and start == end):
        raise InputError(f"barrier_start {first or row.trade_day} is not before the barrier's end")
    if first is not None and start > 0.0 and row.market.day(start) == row.market.clock.today:
        start = 0.0
    if not (dates := row.dates()):
        return _continuous(row, Corridor(lower, upper, (), start, end))
    dates = tuple(time for time in dates if time <= end and (first is None or time >= start))
    if not dates:
        raise InputError("none of its dates lies in the barrier's window")
    return _monitored(row, Corridor(lower, upper, dates))


def ranges_since(row: Row, start: float, end: float = 0.0) -> list[tuple[float, float, float]]:
    """Return the time, low and high of each day so far, and last those of spot now.

    It notes the days that the fixings leave out.
    """
    market, today = row.market, row.market.clock.today
    first, last = market.day(start), market.day(min(end, 0.0))
    known = row.past.between(first, last)
    ranges = []
    for day, fixing in known:
        # The trade date's range may be from before the trade.
        whole = day != row.trade_day
        low, high = (edge if whole and edge else fixing.spot for edge in (fixing.low, fixing.high))
        if whole or day < today:
            ranges.append((row.time(day) if day < today else 0.0, low, high))
    days = market.clock.open_days(first, min(last, today - _DAY))
    had = {day for day, _ in known}
    _note_missing(row, [day for day in days if day not in had and day.weekday() < 5])
    if any(day > first and not (fixing.low and fixing.high) for day, fixing in known):
        row.notes.append("it watches spot continuously, but its fixings have no high and low")
    if end >= 0.0 and market.given_curves:
        ranges.append((0.0, row.past.spot, row.past.spot))
    return ranges


def _continuous(row: Row, window: Corridor) -> Watch:
    lower, upper = window.lower, window.upper
    if window.start <= 0.0:
        for time, low, high in ranges_since(row, window.start, window.end):
            if low <= lower or high >= upper:
                return Watch(None, time)
        if not (row.terms.trade_date or row.get("barrier_start")):
            _note_unseen_touch(row, lower, upper)
    if window.end <= 0.0:
        return Watch(None)
    end = window.end if window.end < row.expiry else inf
    return Watch(Corridor(lower, upper, (), max(window.start, 0.0), end))


def _monitored(row: Row, corridor: Corridor) -> Watch:
    missing = []
    for time in (time for time in corridor.monitoring if time <= 0.0):
        if time < 0.0 and not row.past.on_day(day := row.market.day(time)):
            missing.append(day)
        elif not corridor.lower < row.past.at(time) < corridor.upper:
            return Watch(None, time)
    _note_missing(row, [day for day in missing if day.weekday() < 5])
    to_come = tuple(time for time in corridor.monitoring if time > 0.0)
    return Watch(Corridor(corridor.lower, corridor.upper, to_come) if to_come else None)


def _note_missing(row: Row, days: list[date]) -> None:
    if days:
        span = f"of {days[0]}" + (f" and {len(days) - 1} later days" if days[1:] else "")
        row.notes.append(f"it lacks the fixings {span}, and is valued as if they changed nothing")


def _note_unseen_touch(row: Row, lower: float, upper: float) -> None:
    """Note a fixing past the barrier, which cannot count for a trade without a date."""
    if not (row.market.fixings.series and isinstance(row.terms.expiry, date)):
        return
    for day, fixing in row.past.between(date.min, row.market.clock.today):
        if (fixing.low or fixing.spot) <= lower or (fixing.high or fixing.spot) >= upper:
            row.notes.append(
                f"spot was past its barrier on {day}, which counts only if trade_date is given"
            )
            return
