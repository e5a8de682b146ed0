"""Holds a chain's stated spot against the one that its options imply."""

import numpy as np

from volmill.errors import InputError
from volmill.io.chains.implied_curves import KnownInputs, options_spot, prepaid_spot, yield_trend
from volmill.io.chains.parity import Parity
from volmill.io.draft import Draft
from volmill.market.curves import RateCurve

_SAME, _FAR, _ANOTHER_ASSET = 5e-4, 0.03, 0.3
"""Gaps beyond what yield explains that replace spot, fail the gates, and refuse the file."""
_YIELD_SPREAD = 0.01
"""The yield to the first expiry may be from nothing to twice the later one, give or take this."""
_ANY_YIELD = (-0.05, 0.1)
_RATE_ERROR = 0.05


def agreed_spot(
    draft: Draft, parity: Parity, known: KnownInputs, stated_yield: RateCurve | None
) -> tuple[float, tuple[str, ...]]:
    """Return the spot to use, and why the market should fail its gates, if it should."""
    own, stated = options_spot(parity, known), known.spot
    if stated is None:
        draft.conventions["spot"] = "implied from the nearest options"
        if not (draft.keys.spot_is_implied or known.on_futures):
            own = prepaid_spot(parity, known.dividends)
            draft.warnings.append(f"spot is not stated, so it is implied from the options: {own:g}")
        return own, ()
    if known.on_futures:
        return stated, ()
    gap = _unexplained(stated, parity, known, stated_yield)
    if gap <= max(_SAME, 3.0 * float(parity.errors[0])):
        draft.conventions.setdefault("spot", f"as stated; the nearest options imply {own:.6g}")
        return stated, ()
    mismatch = f"spot {stated:g} is far from the {own:.6g} that the options imply"
    if gap > _ANOTHER_ASSET:
        raise InputError(f"{draft.source}: {mismatch}; check spot and premium_in")
    draft.conventions["spot"] = f"implied from the nearest options, in place of {stated:g}"
    remedy = 'correct spot or set spot = "implied"; or set dividends or futures, if they explain it'
    draft.warnings.append(
        f"the options imply a spot of {own:.6g}, which is used in place of {stated:g}; {remedy}"
    )
    return own, (f"{mismatch}; {remedy}",) * (gap > _FAR)


def _unexplained(
    spot: float, parity: Parity, known: KnownInputs, stated_yield: RateCurve | None
) -> float:
    """Return how far ln(spot) is from every value that a plausible yield would give."""
    trend, years = yield_trend(parity, known.dividends), parity.first
    yields = [*_ANY_YIELD] if trend is None else [0.0, 2.0 * trend]
    if stated_yield:
        yields.append(float(stated_yield.integral(years)) / years)
    slack = _YIELD_SPREAD + min(parity.rate_error, _RATE_ERROR)
    gap = float(np.log(spot / prepaid_spot(parity, known.dividends)))
    return max((min(yields) - slack) * years - gap, gap - (max(yields) + slack) * years, 0.0)
