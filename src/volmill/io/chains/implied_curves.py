"""The curves that a chain's own prices imply."""

from dataclasses import dataclass, replace

import numpy as np

from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.parity import Pairs, Parity, fit_parity, matched, pairs_of
from volmill.io.chains.vols import VolConverter
from volmill.io.limits import MAX_YEARS
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves, RateCurve
from volmill.market.dividends import NO_DIVIDENDS, Dividends
from volmill.market.forwards import spot_before_dividends, through_forwards

_TREND_SPAN = 0.25
"""Years that the expiries must span for their forwards to show a trend."""
_HIGHEST_YIELD = 0.1
_PREMIUM_ERROR = 0.2
"""The share of an early-exercise premium that smile and dividend dates may change."""
_AMERICAN_TILT = 0.004
"""Quotes in the money rest on intrinsic value, which tilts parity whatever the rate."""
_TILT_PER_WIDTH = 5.0
"""Spreads lean one way at every expiry, which tilts all by up to this many widths over spot."""


@dataclass(frozen=True, eq=False)
class KnownInputs:
    """What is held while the rest is implied."""

    spot: float | None = None
    rate: RateCurve | None = None
    dividends: Dividends = NO_DIVIDENDS
    on_futures: bool = False
    is_listed: bool = False
    """Whether the quotes are an exchange's, and so have a market maker's spreads."""


@dataclass(frozen=True, eq=False)
class ImpliedCurves:
    """A fit of put-call parity, and the conversion of prices to vols on its curves."""

    converter: VolConverter
    parity: Parity
    pairs: Pairs
    """The pairs as they were fitted, so without early-exercise premiums."""

    def misses(self, curves: Curves | None = None) -> Floats:
        """Return how far each pair is from parity, in widths."""
        curves, expiry = curves or self.converter.curves, self.pairs.expiry
        return np.abs(self.pairs.misses(curves.discount(expiry), curves.forward(expiry)))


def imply_european(
    chain: ChainQuotes, futures: ChainQuotes, known: KnownInputs
) -> ImpliedCurves | None:
    """Return the curves that parity gives with no early exercise; None if it gives no forward."""
    pairs = _with_futures(pairs_of(chain), futures)
    parity = fit_parity(pairs, known.rate, pool=not known.on_futures) if pairs.gap.size else None
    return ImpliedCurves(VolConverter(curves_of(parity, known)), parity, pairs) if parity else None


def imply_american(
    chain: ChainQuotes, start: ImpliedCurves, known: KnownInputs, rounds: int = 12
) -> ImpliedCurves:
    """Take the premiums off and refit parity, until the curves that give them settle.

    Both premiums of a pair use the vol of the option out of the money, since the other has
    hardly any vega.
    """
    calls, puts = matched(chain)
    quoted = pairs_of(chain)
    implied = replace(start, converter=_american(start.parity, known))
    widths = float(np.median(quoted.width)) / start.parity.forwards[0] if calls.size else 0.0
    tilts = _AMERICAN_TILT, _TILT_PER_WIDTH * widths * known.is_listed
    for _ in range(rounds):
        converter, before = implied.converter, implied.converter.curves
        outside = chain.select(np.where(quoted.strike < before.forward(quoted.expiry), puts, calls))
        vols = converter.vols(outside, outside.mid)
        call, put = (converter.premiums(chain.select(side), vols) for side in (calls, puts))
        width = np.hypot(quoted.width, _PREMIUM_ERROR * (call + put))
        pairs = replace(quoted, gap=quoted.gap - call + put, width=width)
        if (parity := fit_parity(pairs, known.rate, tilts, not known.on_futures)) is None:
            break
        implied = ImpliedCurves(_american(parity, known), parity, pairs)
        if np.abs(implied.misses() - implied.misses(before)).max() < 0.02:
            break
    return implied


def _american(parity: Parity, known: KnownInputs) -> VolConverter:
    """Return the converter of American prices, with the spot that exercise pays against.

    The stated spot may be of another moment, so it is held to what the options allow. That runs
    from no yield before the first expiry to the yield of the later ones.
    """
    lowest, trend = prepaid_spot(parity, known.dividends), yield_trend(parity, known.dividends)
    highest = lowest * np.exp(max(_HIGHEST_YIELD if trend is None else trend, 0.0) * parity.first)
    spot = float(np.clip(known.spot or lowest, lowest, highest))
    return VolConverter(curves_of(parity, known), spot, known.on_futures)


def prepaid_spot(parity: Parity, dividends: Dividends) -> float:
    """Return the first forward, discounted, with the dividends before it added back."""
    return spot_before_dividends(float(parity.forwards[0]), parity.first, parity.rate, dividends)


def yield_trend(parity: Parity, dividends: Dividends) -> float | None:
    """Return the yield or borrow from the first expiry to the last; None if they are too close."""
    ends = parity.expiries[[0, -1]]
    if (span := ends[1] - ends[0]) <= _TREND_SPAN:
        return None
    spot = prepaid_spot(parity, dividends)
    curves = through_forwards(spot, parity.rate, parity.expiries, parity.forwards, dividends)
    return float(np.diff(parity.rate.integral(ends) - curves.carry.integral(ends))[0] / span)


def options_spot(parity: Parity, known: KnownInputs) -> float:
    """Return spot when the options were quoted: the first forward, less the carry that follows."""
    if known.on_futures:
        return float(parity.forwards[0])
    spot, later = prepaid_spot(parity, known.dividends), parity.expiries - parity.first
    if later[-1] <= _TREND_SPAN:
        return spot
    curves = through_forwards(spot, parity.rate, parity.expiries, parity.forwards, known.dividends)
    ends = parity.expiries[[0, int(np.argmax(later > _TREND_SPAN))]]
    carry = RateCurve.flat(np.diff(curves.carry.integral(ends))[0] / np.diff(ends)[0])
    return spot_before_dividends(float(parity.forwards[0]), parity.first, carry, known.dividends)


def curves_of(parity: Parity, known: KnownInputs) -> Curves:
    """Return curves through parity's forwards, with a sensible carry past the last of them."""
    spot, expiries = known.spot or prepaid_spot(parity, known.dividends), parity.expiries
    curves = through_forwards(spot, parity.rate, expiries, parity.forwards, known.dividends)
    if expiries[-1] >= 1.0:
        return curves
    # A spot recorded minutes apart from the options would set the carry for years.
    growth, span = curves.carry.rates * expiries, expiries[-1] - expiries[0]
    trend = 0.0 if known.on_futures else parity.rate.rates[-1]
    if span > _TREND_SPAN and not known.on_futures:
        trend = (growth[-1] - growth[0]) / span
    growth = np.r_[growth, growth[-1] + trend * (MAX_YEARS - expiries[-1])]
    expiries = np.r_[expiries, MAX_YEARS]
    return replace(curves, carry=RateCurve(expiries, growth / expiries))


def _with_futures(pairs: Pairs, futures: ChainQuotes) -> Pairs:
    """Add each future as a pair: a call less a put, struck where they are worth the same."""
    live = futures.select(
        (futures.expiry > 0.0) & (futures.bid > 0.0) & (futures.ask >= futures.bid)
    )
    width = np.maximum(0.5 * (live.ask - live.bid), 1e-9 * live.mid)
    return Pairs(
        np.r_[pairs.expiry, live.expiry],
        np.r_[pairs.strike, live.mid],
        np.r_[pairs.gap, np.zeros(len(live))],
        np.r_[pairs.width, width],
    )
