"""The clock, the curves and the times to expiry of a table of vols, by strike or by delta."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from volmill.errors import InputError
from volmill.io.calendars import chosen_calendar
from volmill.io.curve_dates import Years
from volmill.io.dividends import read_dividends
from volmill.io.draft import Draft
from volmill.io.given_curves import curves_from_keys, with_columns
from volmill.io.limits import SHORTEST_EXPIRY
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock, Expiry, Tenor
from volmill.market.currencies import pair_of
from volmill.market.curves import Curves
from volmill.market.exchanges import Exchange
from volmill.market.fx_calendar import FxCalendar
from volmill.market.settlement import Accrual, SettledCurve


@dataclass(frozen=True, eq=False)
class VolContext:
    """What a table's vols need to become quotes at strikes."""

    clock: Clock
    curves: Curves
    times: Floats
    """Each row's time to expiry; zero for a quote that expires today."""


def read_vol_context(draft: Draft) -> VolContext:
    """Return the clock, the curves and each row's time, and refuse a row that has expired."""
    if draft.keys.spot_is_implied:
        raise InputError(
            f'{draft.source}: spot = "implied" needs prices of calls and puts, not vols'
        )
    expiries = _expiries(draft)
    clock, zone = _clock(draft, any(not isinstance(each, float) for each in expiries))
    pair = pair_of(draft.underlying)

    def local(expiry: Expiry) -> Expiry:
        if isinstance(expiry, Tenor) and pair:
            return FxCalendar(pair).expiry(clock.today, expiry)
        if isinstance(expiry, datetime):
            moment = expiry.astimezone(zone) if zone and expiry.tzinfo else expiry
            return moment.replace(tzinfo=None)
        return expiry

    def years(expiry: Expiry) -> float:
        time = clock.years(local(expiry))
        return max(time, 0.0) if expiry == clock.today else time  # past today's close or cut

    times = draft.times(expiries, years)
    if past := np.flatnonzero(times < 0.0).tolist():
        causes = {at: f"expiry {expiries[at]} is before {clock.today}" for at in past}
        raise draft.table.errors(causes)
    times[times < SHORTEST_EXPIRY] = 0.0
    ordered = sorted(zip(times.tolist(), expiries, strict=True), key=lambda each: each[0])
    listed: dict[date, float] = {
        at.date(): time for time, at in ordered if isinstance(at, datetime)
    }
    dated = replace(clock, listed=listed)
    return VolContext(dated, _curves(draft, dated, times, years), times)


def _expiries(draft: Draft) -> list[Expiry]:
    """Return each row's expiry. A pair's whole days are dates, which have a cut and a delivery."""
    expiries = draft.expiries()
    table = draft.table
    in_days = table["expiry"].unit == "days" if "expiry" in table else "days" in table
    if pair_of(draft.underlying) and in_days and all(isinstance(at, float) for at in expiries):
        days = 365.0 * np.array(expiries, float)
        if np.allclose(days, days.round(), rtol=0.0, atol=1e-6):
            return [draft.asof.date() + timedelta(each) for each in days.round().tolist()]
    return expiries


def _clock(draft: Draft, is_dated: bool) -> tuple[Clock, tzinfo | None]:
    """Return the clock and its zone. Expiries in years have no dates, and so no calendar."""
    stamp, pair, keys = draft.stamp, pair_of(draft.underlying), draft.keys
    moment = stamp if isinstance(stamp, datetime) else None
    zone = moment.tzinfo if moment else None
    usual = FxCalendar(pair) if pair and is_dated else None
    calendar = chosen_calendar(draft, usual)
    if pair and (usual or isinstance(calendar, FxCalendar)):
        cut, place = keys.fx.cut or (FxCalendar.cut, FxCalendar.cut_zone)
        fx = FxCalendar(pair, cut, place, moment.utcoffset() if moment else None)
        draft.conventions["tenors"] = fx.rule
        draft.conventions["fx.settlement"] = (
            f"rates run from {fx.spot_date(draft.asof.date())} to delivery"
        )
        if moment:
            naive = "" if zone else ", where asof is taken to be"
            draft.conventions["fx.cut"] = f"{cut:%H:%M} {place}{naive}"
        elif keys.fx.cut:
            draft.conventions["fx.cut"] = "asof has no time of day, so it is taken at the cut"
        clock = Clock(draft.asof, calendar=calendar, fx=fx, timed=moment is not None)
        return clock, zone or (ZoneInfo(place) if moment else None)
    if keys.fx.cut:
        raise InputError(f"{draft.source}: fx.cut needs a currency pair, with tenors or dates")
    if moment and isinstance(calendar, Exchange):
        asof = (moment.astimezone(calendar.zone) if zone else moment).replace(tzinfo=None)
        return Clock(asof, calendar=calendar, timed=True), calendar.zone
    return Clock(draft.asof, calendar=calendar), zone


def _curves(draft: Draft, clock: Clock, times: Floats, years: Years) -> Curves:
    accrual = Accrual.of(clock, float(times.max())) if clock.fx else None
    given = curves_from_keys(draft, clock if accrual else years)
    given = with_columns(given, draft, accrual(times) if accrual else times)
    if draft.spot is None:
        raise draft.missing("spot")
    curves = given.complete(draft, draft.spot, read_dividends(draft, clock))
    if accrual is None:
        return curves
    rate, carry = (SettledCurve.of(each, accrual, times) for each in (curves.rate, curves.carry))
    return replace(curves, rate=rate, carry=carry)
