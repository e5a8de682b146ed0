"""The curves of a basket, from those of its members: as their weighted sum, or as an FX cross."""

from collections.abc import Sequence

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves, RateCurve
from volmill.market.dividends import NO_DIVIDENDS, Dividends
from volmill.market.settlement import SettledCurve
from volmill.market.variance_time import CALENDAR_TIME, VarianceTime


def summed_curves(
    members: Sequence[Curves], weights: Floats, rate: RateCurve, pillars: Floats
) -> Curves:
    """Return curves whose forward is the members' sum at `pillars` and round every dividend.

    The sum pays each of its members' dividends, and its clock is their mean by today's value.
    """
    values = weights * [member.spot for member in members]
    spot, clock = float(values.sum()), _mean_clock(members, values)
    ex_times = np.unique(np.concatenate([member.dividends.times for member in members]))
    rates = np.unique(np.concatenate([member.carry.rates for member in members]))
    if rates.size == 1 and not ex_times.size:
        return Curves(
            spot,
            rate,
            RateCurve(members[0].carry.expiries, members[0].carry.rates),
            NO_DIVIDENDS,
            clock,
        )
    times = np.union1d(pillars, ex_times)
    before, after, cash = np.zeros((3, times.size))
    for member, weight in zip(members, weights.tolist(), strict=True):
        forward, paid = member.forward(times), member.dividends
        cum_dividend, due = forward.copy(), np.searchsorted(times, paid.times)
        cum_dividend[due] = (forward[due] + paid.cash) / (1.0 - paid.proportions)
        cash[due] += weight * paid.cash
        before, after = before + weight * cum_dividend, after + weight * forward
    growth = np.cumsum(np.log(before / np.r_[spot, after[:-1]]))
    due = np.searchsorted(times, ex_times)
    proportions = np.maximum(1.0 - (after + cash) / before, 0.0)
    dividends = Dividends(ex_times, cash[due], proportions[due])
    return Curves(spot, rate, RateCurve(times, growth / times), dividends, clock)


def crossed_curves(
    legs: Sequence[Curves], powers: Floats, rate: RateCurve, pillars: Floats
) -> Curves:
    """Return curves whose forward at `pillars` is the product of the legs', each to its power.

    The cross's clock is the mean of theirs, and between pillars it settles as the first one does.
    """
    spot = float(np.prod([leg.spot for leg in legs] ** powers))
    carry = RateCurve(pillars, powers @ [leg.carry.integral(pillars) for leg in legs] / pillars)
    if isinstance(first := legs[0].carry, SettledCurve):
        rate, carry = (SettledCurve(c.expiries, c.rates, first.accrual) for c in (rate, carry))
    return Curves(spot, rate, carry, NO_DIVIDENDS, _mean_clock(legs, powers))


def _mean_clock(members: Sequence[Curves], values: Floats) -> VarianceTime:
    knots = np.unique(np.concatenate([member.variance_time.calendar for member in members]))
    if knots.size == 1:
        return CALENDAR_TIME
    knots = knots[np.diff(knots, prepend=-1.0) > 1e-9]
    times = [member.variance_time.of(knots) for member in members]
    return VarianceTime(knots, np.average(times, axis=0, weights=np.abs(values)))
