"""When a chain's quotes were taken, and when its options stop moving."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Self

from volmill.io.calendars import chosen_calendar
from volmill.io.chains.symbols import Listing
from volmill.io.draft import Draft
from volmill.io.market_keys import Midnight
from volmill.io.tables.cells import readings, to_text
from volmill.io.tables.dates import NEW_YORK
from volmill.io.tables.header import key
from volmill.market.clock import Calendar, Clock, Expiry, Tenor
from volmill.market.currencies import pair_of
from volmill.market.exchanges import CRYPTO, Exchange
from volmill.market.fx_calendar import FxCalendar

EUROPEAN_INDICES = frozenset(
    {"SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "DJX", "XEO", "MXEA", "MXEF", "VIX", "VIXW"}
)

_EXCHANGES = {"us": "XNYS", "crypto": CRYPTO, "nse": "XBOM"}
"""US options keep the hours of the NYSE, and the NSE keeps those of the BSE."""
_MORNING_MONTHLIES = frozenset({"SPX", "NDX", "RUT", "DJX"})
_MORNING_ROOTS = frozenset({"VIX", "VIXW"})
_USUAL_CLOSE = time(16)
_LATE_QUOTES = timedelta(minutes=15)
"""Options on indices trade this long after the shares close."""
_DAY = timedelta(days=1)
_THURSDAY, _FRIDAY, _SATURDAY = 3, 4, 5
_FIRST_UNIX_TIME = 1e8


@dataclass(frozen=True)
class Session:
    """The time of a chain's quotes, and the hours of the exchange that lists them."""

    listing: Listing
    zone: tzinfo
    asof: datetime
    """The time of the quotes on the clocks of `zone`, which it does not carry."""
    exchange: Exchange | None
    calendar: Calendar | None
    """The exchange, unless the user has chosen no calendar."""
    close: time = _USUAL_CLOSE
    """When options expire, if there is no exchange to say."""

    @classmethod
    def of(cls, draft: Draft, listing: Listing) -> Self:
        """Return the session of the draft's time stamp, on the user's calendar or the listing's."""
        stamp = _stamp(draft, listing)
        own_zone = stamp.tzinfo if isinstance(stamp, datetime) else None
        if listing == "unknown" and (draft.underlying in EUROPEAN_INDICES or own_zone is NEW_YORK):
            listing = "us"
        usual = Exchange(_EXCHANGES[listing]) if listing in _EXCHANGES else None
        pair = pair_of(draft.underlying)
        calendar = chosen_calendar(draft, usual or (pair and FxCalendar(pair)))
        exchange = calendar if isinstance(calendar, Exchange) and listing != "crypto" else usual
        if exchange is not None:
            asof = _last_trading_time(draft, exchange, stamp)
            return cls(listing, exchange.zone, asof, exchange, calendar)
        if not isinstance(stamp, datetime):
            return cls(listing, NEW_YORK, datetime.combine(stamp, _USUAL_CLOSE), None, calendar)
        session = cls(listing, own_zone or NEW_YORK, stamp.replace(tzinfo=None), None, calendar)
        if stamp.utcoffset() != timedelta(0):
            return session
        draft.warnings.append(
            "the stamp is in UTC and the exchange is not known, so expiries are whole days away;"
            " set clock.calendar to the exchange's code, such as XNYS or XETR"
        )
        return replace(session, close=stamp.time())

    def clock(self, listed: Mapping[date, float]) -> Clock:
        timed = self.exchange is not None and self.calendar == self.exchange
        return Clock(self.asof, listed, calendar=self.calendar, timed=timed)

    def years(self, expiry: Expiry, root: str = "") -> float:
        """Return the time until an option of this expiry and root settles."""
        if isinstance(expiry, float | Tenor):
            return self.clock({}).years(expiry)
        return Clock(self.asof).years(self.settlement(expiry, root))

    def settlement(self, expiry: date, root: str) -> datetime:
        """Return the local time at which an option of this expiry and root settles."""
        if isinstance(expiry, datetime):
            return _on_the_clocks_of(self.zone, expiry)
        if self.exchange is None:
            return datetime.combine(expiry, self.close)
        if self.listing != "us":
            return self.exchange.hours(expiry).close
        if expiry.weekday() == _SATURDAY:  # as monthly options were dated until 2015
            expiry = _open_day_up_to(self.exchange, expiry)
        hours = self.exchange.hours(expiry)
        is_monthly = root in _MORNING_MONTHLIES and _is_monthly(self.exchange, expiry)
        return hours.open if is_monthly or root in _MORNING_ROOTS else hours.close

    @property
    def rule(self) -> str:
        if self.exchange is None:
            return f"{self.close:%H:%M}, unless the file gives a time or clock.calendar an exchange"
        if self.exchange.name == CRYPTO:
            return "08:00 UTC"
        mornings = "; its open for VIX, and for the monthly options of SPX, NDX, RUT and DJX"
        return f"the close of {self.exchange.name}" + mornings * (self.listing == "us")


def _stamp(draft: Draft, listing: Listing) -> date:
    """Return the stamp with what its source leaves unsaid: a zone, or that midnight is meant."""
    stamp, table = draft.stamp, draft.table
    column = table["asof"] if "asof" in table and stamp is not draft.keys.asof else None
    if not isinstance(stamp, datetime):
        cell = column.cells[0] if column else None
        is_unix = max(readings(to_text(cell)).values(), default=0.0) >= _FIRST_UNIX_TIME
        # A spreadsheet keeps a bare date as a midnight without a zone.
        is_zoned = isinstance(cell, datetime) and cell.tzinfo is not None
        has_time = is_unix or is_zoned or (isinstance(cell, str) and ":" in cell)
        if listing == "crypto" and (has_time or isinstance(draft.keys.asof, Midnight)):
            return datetime.combine(stamp, time())
        return date(stamp.year, stamp.month, stamp.day)
    is_cboe_json = column and key(column.name) == "timestamp" and "option" in map(key, table.names)
    if is_cboe_json and table.unit == "record" and listing == "us" and stamp.tzinfo is None:
        draft.conventions["time zone"] = "CBOE's JSON is stamped in UTC"
        return stamp.replace(tzinfo=UTC)
    return stamp


def _on_the_clocks_of(zone: tzinfo, moment: datetime) -> datetime:
    return moment.astimezone(zone).replace(tzinfo=None) if moment.tzinfo else moment


def _last_trading_time(draft: Draft, exchange: Exchange, stamp: date) -> datetime:
    """Return the stamp in local time, or the last close if the exchange was shut then.

    A date without a time means its close.
    """
    if isinstance(stamp, datetime):
        stamped = _on_the_clocks_of(exchange.zone, stamp)
        day = _open_day_up_to(exchange, stamped.date() + _DAY)  # a session may open the day before
        while exchange.hours(day).open > stamped:
            day = _open_day_up_to(exchange, day - _DAY)
        if stamped <= exchange.hours(day).close + _LATE_QUOTES:
            return stamped
        draft.conventions["quote time"] = f"stamped {stamped:%a %Y-%m-%d %H:%M}; the close before"
    elif (day := _open_day_up_to(exchange, stamp)) != stamp:
        draft.conventions["quote time"] = f"dated {stamp:%a %Y-%m-%d}; the close before"
    return exchange.hours(day).close


def _is_monthly(exchange: Exchange, day: date) -> bool:
    """Return whether it is the third Friday, or the day before if that is a holiday."""
    friday = day + timedelta(days=_FRIDAY - day.weekday())
    if day.weekday() not in (_THURSDAY, _FRIDAY) or not 15 <= friday.day <= 21:
        return False
    return day == friday or _open_day_up_to(exchange, friday) == day


def _open_day_up_to(exchange: Exchange, day: date) -> date:
    while not exchange.is_open(day):
        day -= _DAY
    return day
