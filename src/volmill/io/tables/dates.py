"""Dates, time stamps, tenors and expiries in cells, however they are spelled."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Literal, cast
from zoneinfo import ZoneInfo

from volmill.io.limits import MAX_YEARS
from volmill.io.tables.cells import (
    AmbiguousCellError,
    Cell,
    CellError,
    fold,
    is_blank,
    readings,
    to_number,
)
from volmill.io.tables.units import YEARS_IN
from volmill.market.clock import Expiry, Tenor

DateOrder = Literal["day-first", "month-first"]

NEW_YORK = ZoneInfo("America/New_York")

_ZONES = {"e": NEW_YORK, "c": ZoneInfo("America/Chicago"), "p": ZoneInfo("America/Los_Angeles")}
_MONTHS = (
    "january janvier januar enero gennaio janeiro",
    "february février fevrier februar febrero febbraio fevereiro",
    "march mars märz mrz marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august août aout agosto",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december décembre dezember diciembre dicembre dezembro",
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_TENOR = re.compile(
    r"(\d{1,5}(?:[.,]\d+)?)[ -]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)"
)
_TENOR_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_MONTH_AND_YEAR = re.compile(r"([^\W\d]{3,10})\.?[ '/-]{0,2}(\d\d|\d{4})")
_YEARS_AND_MONTHS = re.compile(r"(\d{1,2})y ?(\d{1,2})m")
_TIME = re.compile(
    r"(?:t|,? (?:at |@ )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|[ecp][sd]?t|(?:gmt|utc)?(?:([-+])(\d{1,2}):?(\d\d)?)?)$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d|[.,]\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


def to_expiry(cell: Cell, order: DateOrder | None, decimal: str | None) -> Expiry | None:
    """Return a date, a tenor or years. A midnight stands for its date."""
    if isinstance(cell, str):
        if named := to_tenor(cell) or listed_month(cell):
            return named
        if match := _TENOR.fullmatch(fold(cell)):
            return counted_expiry(float(match[1].replace(",", ".")), _TENOR_UNITS[match[2][0]])
        if readings(cell):
            if "%" in cell:
                raise CellError("is not a date, a tenor or a number of years")
            cell = to_number(cell, decimal)
    if isinstance(cell, float) and abs(cell) <= MAX_YEARS:
        return cell
    try:
        return to_moment(cell, order)
    except AmbiguousCellError:
        raise
    except CellError:
        raise CellError(
            f"is not a date, a tenor such as 3M, or a number of years up to {MAX_YEARS:g}"
        ) from None


def to_tenor(text: str) -> Tenor | None:
    """Return the tenor that a text such as 3M, 1y6m or O/N names; None for any other."""
    text = fold(text)
    if text in ("on", "o/n", "overnight"):
        return Tenor(1, "D")
    if both := _YEARS_AND_MONTHS.fullmatch(text):
        return Tenor(12 * int(both[1]) + int(both[2]), "M")
    if not (match := _TENOR.fullmatch(text)):
        return None
    count, unit = float(match[1].replace(",", ".")), match[2][0].upper()
    if unit == "Y" and not count.is_integer():
        count, unit = 12.0 * count, "M"
    if not count.is_integer():
        return None
    tenor = Tenor(int(count), cast(Literal["D", "W", "M", "Y"], unit))
    if tenor.nominal_years > MAX_YEARS:
        raise CellError(f"is over the limit of {MAX_YEARS:g} years")
    return tenor


def counted_expiry(count: float, unit: str | None) -> Expiry:
    """Return so many days, weeks, months or years. Whole months are a tenor, and the rest years."""
    years = count * YEARS_IN.get(unit or "", 1.0)
    if not abs(years) <= MAX_YEARS:
        raise CellError(f"is over the limit of {MAX_YEARS:g} years")
    if unit in ("months", "m") and count.is_integer() and count >= 0.0:
        return Tenor(int(count), "M")
    return count / 365.0 if unit == "days" else years


def listed_month(text: str) -> date | None:
    """Return the third Friday of a month such as Mar25, when its listed options expire."""
    match = _MONTH_AND_YEAR.fullmatch(fold(text))
    months = _months_named(match[1]) if match else []
    if match is None or len(months) != 1 or not 1950 <= _full_year(match[2]) <= 2200:
        return None
    fifteenth = date(_full_year(match[2]), months[0], 15)
    return fifteenth + timedelta(days=(4 - fifteenth.weekday()) % 7)


def to_moment(cell: Cell, order: DateOrder | None) -> date | None:
    """Return a date, or a datetime if the cell gives a time of day; None for a missing value."""
    if cell is None or is_blank(cell):
        return None
    try:
        if isinstance(cell, str):
            numbers = readings(cell)
            cell = next(iter(numbers.values())) if numbers else _from_text(fold(cell), order)
        moment = _from_number(cell) if isinstance(cell, float) else cell
    except CellError:
        raise
    except (ValueError, OverflowError):
        raise CellError("is not a date") from None
    if not 1950 <= moment.year <= 2200:
        raise CellError("is not a date between 1950 and 2200")
    if isinstance(moment, datetime) and moment.time() == time():
        return moment.date()
    return moment


def readable_moment(cell: Cell, order: DateOrder | None) -> date | None:
    """Return `to_moment`, or None for a cell that is not one date."""
    with suppress(CellError):
        return to_moment(cell, order)
    return None


def order_shown_by(text: str) -> DateOrder | None:
    """Return the order that a date such as 31/01/2024 proves."""
    match = _YEAR_LAST.match(text)
    if match is None or max(int(match[1]), int(match[3])) <= 12:
        return None
    return "day-first" if int(match[1]) > 12 else "month-first"


def day_of(moment: date) -> date:
    """Return the date without any time of day."""
    return moment.date() if isinstance(moment, datetime) else moment


def _from_number(number: float) -> date:
    """Read a spreadsheet's serial, YYYYMMDD, or Unix time in seconds down to nanoseconds."""
    if 20_000 <= number < 110_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    if 19_500_000 < number < 22_010_000 and number.is_integer():
        return datetime.strptime(str(int(number)), "%Y%m%d")
    if not 1e8 <= number < 1e19:
        raise ValueError
    seconds = number / 1000.0 ** math.floor(math.log10(number / 1e8) / 3.0)
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds))


def _from_text(text: str, order: DateOrder | None) -> date:
    clock = _TIME.search(text)
    day = _day(_WEEKDAY.sub("", text[: clock.start()] if clock else text), order)
    if clock is None:
        return day
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    return datetime.combine(day, time(hour, int(clock[2]), int(clock[3] or 0)), _zone(clock))


def _zone(clock: re.Match[str]) -> tzinfo | None:
    if clock[6]:
        offset = timedelta(hours=int(clock[7]), minutes=int(clock[8] or 0))
        return timezone(offset if clock[6] == "+" else -offset)
    if not clock[5]:
        return None
    return _ZONES.get(clock[5][0], UTC)


def _day(text: str, order: DateOrder | None) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        return date(*map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        # Nobody writes the month first with dots.
        order = order or order_shown_by(text) or ("day-first" if match[2] == "." else None)
        if order is None and first != second:
            raise AmbiguousCellError(
                'could have the day or the month first; set date_order = "day-first" or'
                ' "month-first", or write it as YYYY-MM-DD'
            )
        day, month = (first, second) if order == "day-first" else (second, first)
        return date(_full_year(match[4]), month, day)
    return _day_with_named_month(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))


def _day_with_named_month(text: str) -> date:
    (word,) = re.findall(r"[^\W\d]+", text)
    (month,) = _months_named(word)
    day, year = re.findall(r"\d+", text)
    if len(day) == 4:
        day, year = year, day
    return date(_full_year(year), month, int(day))


def _months_named(word: str) -> list[int]:
    return [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]


def _full_year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 80 else 1900)
