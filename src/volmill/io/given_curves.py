"""The rates, yields and forwards that the user supplies, by key or beside the quotes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from volmill.errors import InputError
from volmill.io.curve_dates import Years, after_spot, distinct_times
from volmill.io.dividends import check_dividends
from volmill.io.draft import Draft
from volmill.io.forward_steps import with_steps_as_dividends
from volmill.io.futures import futures_kind
from volmill.io.limits import HIGHEST_RATE, HIGHEST_UNSTATED_RATE
from volmill.io.market_keys import RATE_UNIT_ADVICE
from volmill.io.tables.header import Vocabulary, vocabulary
from volmill.io.tables.reader import read_table
from volmill.io.tables.table import Column, Table
from volmill.io.vocabulary import EXPIRY_NAMES, QUOTE_COLUMNS
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.currencies import forward_point, pair_of
from volmill.market.curves import Curves, RateCurve
from volmill.market.dividends import NO_DIVIDENDS, Dividends
from volmill.market.forwards import through_forwards

_USUAL_RATES = (-0.1, 0.6)
_WHEN = {"expiry": f"valuedate settlementdate deliverydate delivery {EXPIRY_NAMES} date time"}
_ANY_RATE = "rate zerorate zero value"
_SPOT_ROW = ("sp", "spot")


@dataclass(frozen=True)
class GivenCurves:
    """The curves that are stated; None for each that is not."""

    rate: RateCurve | None = None
    dividend_yield: RateCurve | None = None
    carry: RateCurve | None = None

    def complete(self, draft: Draft, spot: float, dividends: Dividends = NO_DIVIDENDS) -> Curves:
        """Return whole curves. What is not given follows from the rest, or is zero with a warning.

        Given forwards hold the dividends already; a given yield comes on top of them.
        """
        rate, carry, on_futures = self.rate, self.carry, futures_kind(draft) is not None
        if carry and dividends:
            forwards = spot * np.exp(carry.rates * carry.expiries)
            carry = through_forwards(spot, carry, carry.expiries, forwards, dividends).carry
        if rate is None and self.dividend_yield and carry:
            rate = combined(carry, self.dividend_yield, 1.0)
        if rate is None:
            draft.warnings.append("rate is not stated, so it is taken as zero")
            rate = RateCurve.flat(0.0)
        if carry is None and self.dividend_yield is None:
            if draft.keys.futures:
                draft.warnings.append("forwards is not stated, so every future is taken at spot")
                carry = RateCurve.flat(0.0)
            elif draft.keys.dividends is None:
                draft.warnings.append("neither yield nor forwards is stated, so the yield is zero")
        carry = carry or combined(rate, self.dividend_yield or RateCurve.flat(0.0), -1.0)
        curves = Curves(spot, rate, carry, dividends)
        is_share = not (on_futures or pair_of(draft.underlying))
        if self.carry and is_share and not dividends and draft.keys.dividends is None:
            curves = with_steps_as_dividends(draft, curves)
        return check_dividends(draft, curves)


def combined(first: RateCurve, second: RateCurve, sign: float) -> RateCurve:
    """Return `first + sign * second`, exactly at every expiry."""
    shaped = [curve.expiries for curve in (first, second) if curve.expiries.size > 1]
    expiries = np.unique(np.concatenate(shaped or [first.expiries]))
    return RateCurve(
        expiries, (first.integral(expiries) + sign * second.integral(expiries)) / expiries
    )


def curves_from_keys(draft: Draft, timing: Years | Clock, forwards: bool = True) -> GivenCurves:
    """Return the curves of the keys `rate` and `yield`, and if asked for, `forwards`.

    With a currency pair's clock as `timing`, the curves' times run from the spot date.
    """
    keys = draft.keys
    carry = _carry_from_file(draft, keys.forwards, timing) if keys.forwards and forwards else None
    rate = _rate_from_key(draft, "rate", keys.rate, timing)
    return GivenCurves(rate, _rate_from_key(draft, "yield", keys.dividend_yield, timing), carry)


def with_columns(given: GivenCurves, draft: Draft, times: Floats) -> GivenCurves:
    """Return `given`, filled up from the quotes' own table, whose rows expire at `times`."""
    table = draft.table
    if given.rate is None and "rate" in table:
        given = replace(given, rate=_curve(times, _rates(draft, table, table["rate"])))
    if given.carry is None and given.dividend_yield is None:
        if "forward" in table or "points" in table:
            given = replace(given, carry=_carry(draft, table, times))
        if given.carry is None and "yield" in table:
            rates = _rates(draft, table, table["yield"])
            given = replace(given, dividend_yield=_curve(times, rates))
    return given


def _rate_from_key(
    draft: Draft, name: str, value: float | Path | None, timing: Years | Clock
) -> RateCurve | None:
    if not isinstance(value, Path):
        if value is not None and draft.keys.rates_in is None:
            _warn_of_unit(draft, name, np.array([value]))
        return None if value is None else RateCurve.flat(value)
    table = read_table(value, _rate_vocabulary(name, draft.underlying), draft.keys.spelling)
    draft.warnings.extend(table.warnings)
    table = after_spot(draft, table, timing)
    rates = _rates(draft, table, table[name])
    table.refuse(np.isnan(rates), name, "is not a number")
    return _required(_curve(distinct_times(draft, table, rates, timing), rates), table)


def _rate_vocabulary(name: str, underlying: str) -> Vocabulary:
    """One file may hold both curves, headed `rate` and `yield` or by their currencies."""
    pair = pair_of(underlying)
    own = ("domestic", "foreign dividend")[name == "yield"]
    currency = pair[name == "rate"].lower() if pair else own
    names = f"{currency} {currency}rate {own} {QUOTE_COLUMNS[name]} {_ANY_RATE}"
    return vocabulary(_WHEN | {name: names})


def _rates(draft: Draft, table: Table, column: Column) -> Floats:
    unit = draft.keys.rates_in
    rates = table.fractions(column, unit == "percent")
    stated = table.marked_percent(column) | (unit is not None)
    highest = np.where(stated, HIGHEST_RATE, HIGHEST_UNSTATED_RATE)
    table.refuse(np.abs(rates) > highest, column, RATE_UNIT_ADVICE)
    _warn_of_unit(draft, f"{table.source}: {column.name}", rates[~stated])
    return rates


def _warn_of_unit(draft: Draft, what: str, rates: Floats) -> None:
    for rate in rates[(rates < _USUAL_RATES[0]) | (rates > _USUAL_RATES[1])][:1]:
        draft.warnings.append(
            f"{what} = {rate:g} is read as a decimal, {rate:.1%} a year; if it is per cent,"
            f' write {rate / 100.0:g} or set rates_in = "percent"'
        )


def _carry_from_file(draft: Draft, path: Path, timing: Years | Clock) -> RateCurve:
    names = {name: QUOTE_COLUMNS[name] for name in ("forward", "points")}
    table = read_table(path, vocabulary(_WHEN | names), draft.keys.spelling)
    draft.warnings.extend(table.warnings)
    is_spot = np.isin(table.words("expiry"), _SPOT_ROW)
    if draft.spot is None and is_spot.any() and "forward" in table:
        draft.spot = float(table.positive("forward")[is_spot][0])
    table = after_spot(draft, table.select(np.flatnonzero(~is_spot).tolist()), timing)
    column = "points" if "points" in table and "forward" not in table else "forward"
    values = table.numbers(column)
    table.refuse(np.isnan(values), column, "is not a number")
    return _required(_carry(draft, table, distinct_times(draft, table, values, timing)), table)


def _carry(draft: Draft, table: Table, times: Floats) -> RateCurve | None:
    """Return the growth rate of the table's forwards or points. A future may also set spot."""
    column = "forward" if "forward" in table else "points"
    forwards = table.numbers(column)
    quoted = (times > 0.0) & (forwards > 0.0)
    if draft.spot is None and futures_kind(draft) and column == "forward" and quoted.any():
        draft.spot = float(np.median(forwards[quoted & (times == times[quoted].min())]))
        draft.conventions["spot"] = "the first future"
    if draft.spot is None:
        raise draft.missing("spot")
    if column == "points":
        point = draft.keys.fx.point or forward_point(pair_of(draft.underlying))
        if point is None:
            raise draft.missing("fx.point")
        forwards = draft.spot + point * forwards
        if not np.isnan(forwards).all():
            draft.conventions["forward points"] = f"one point is {point:g}"
    table.refuse(forwards <= 0.0, column, "gives a forward that is not positive")
    growth = np.log(forwards / draft.spot)
    too_far = np.abs(growth) > 0.25 + HIGHEST_RATE * np.abs(times)
    table.refuse(too_far, column, f"gives a forward too far from spot {draft.spot:g}")
    return _curve(times, growth / np.where(times > 0.0, times, np.nan))


def _curve(times: Floats, rates: Floats) -> RateCurve | None:
    """Return the curve of the median rate at each time ahead; None if there is no rate."""
    known = (times > 0.0) & ~np.isnan(rates)
    expiries = np.unique(times[known])
    medians = [np.median(rates[known & (times == expiry)]) for expiry in expiries]
    return RateCurve(expiries, np.array(medians)) if medians else None


def _required(curve: RateCurve | None, table: Table) -> RateCurve:
    if curve is None:
        raise InputError(f"{table.source}: has no expiry after asof")
    return curve
