"""Forwards and discounts from put-call parity: call - put = discount * (forward - strike).

Each expiry gets a line through its pairs by Tukey's biweight, in units of their spreads, from a
repeated-median start (Siegel, 1982). Slopes say little at short expiries or on few strikes, so the
rates are pooled across expiries before each forward is read off.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.pooling import pooled_log_forwards, pooled_rates
from volmill.io.limits import HIGHEST_RATE
from volmill.kernels.jit import Floats, Ints
from volmill.market.curves import RateCurve

_PAIRS_FOR_A_START = 60
_INDEPENDENT_PAIRS = 5.0
"""Market makers lean all strikes of an expiry one way, so more pairs than this add little."""
_TUKEY = 4.685


@dataclass(frozen=True, eq=False)
class Pairs:
    """Calls less puts of the same expiry and strike."""

    expiry: Floats
    strike: Floats
    gap: Floats
    width: Floats
    """How far the true gap can be from `gap`: the two half spreads."""

    def by_expiry(self) -> Iterator["Pairs"]:
        for expiry in np.unique(self.expiry):
            here = self.expiry == expiry
            yield Pairs(self.expiry[here], self.strike[here], self.gap[here], self.width[here])

    def misses(self, discount: Floats | float, forward: Floats | float) -> Floats:
        """Return how far each pair is from parity, in widths."""
        return (self.gap - discount * (forward - self.strike)) / self.width


@dataclass(frozen=True, eq=False)
class Parity:
    """The fit at each expiry that has pairs."""

    expiries: Floats
    rate: RateCurve
    rate_error: float
    """Standard error of the best-known rate."""
    forwards: Floats
    errors: Floats
    """Standard errors of the log forwards."""

    @property
    def first(self) -> float:
        return float(self.expiries[0])


def matched(chain: ChainQuotes) -> tuple[Ints, Ints]:
    """Return the indices of the calls and of their puts, in a screened chain."""
    calls = np.flatnonzero(~chain.starts_of_runs(chain.expiry, chain.strike))
    calls = calls[np.maximum(chain.bid[calls], chain.bid[calls - 1]) > 0.0]
    return calls, calls - 1


def pairs_of(chain: ChainQuotes) -> Pairs:
    """Return the call less the put at each expiry and strike that has both."""
    calls, puts = matched(chain)
    spread, mid = chain.ask - chain.bid, chain.mid
    width = np.maximum(0.5 * (spread[calls] + spread[puts]), 1e-9 * chain.strike[calls])
    return Pairs(chain.expiry[calls], chain.strike[calls], mid[calls] - mid[puts], width)


def fit_parity(
    pairs: Pairs, rate: RateCurve | None, tilts: tuple[float, float] = (0.0, 0.0), pool: bool = True
) -> Parity | None:
    """Return None if no expiry gives a forward. A given `rate` is held.

    `tilts` say how far something other than noise may have moved each expiry's slope, and all of
    them together. Without `pool` each forward stands alone, as those of different futures must.
    """
    slices = list(pairs.by_expiry())
    starts = [_start(each) for each in slices]
    scale = _scale([each.misses(*start) for each, start in zip(slices, starts, strict=True)])
    rate_error = 0.0
    if rate is None:
        rate, rate_error = _rate_curve(slices, starts, scale, tilts)
    fits = [
        (each.expiry[0], *_forward(each, float(np.exp(-rate.integral(each.expiry[0]))), scale))
        for each in slices
    ]
    fits = [fit for fit in fits if fit[1] > 0.0]
    if not fits:
        return None
    expiries, forwards, errors, support = np.array(fits).T.copy()
    errors /= forwards
    if pool:
        forwards = np.exp(pooled_log_forwards(expiries, np.log(forwards), errors, support < 3.0))
    return Parity(expiries, rate, rate_error, forwards, errors)


def _start(pairs: Pairs) -> tuple[float, float]:
    """Return a first discount and forward, by repeated medians of the pairs nearest the money."""
    nearest = np.argsort(np.abs(pairs.gap), kind="stable")[:_PAIRS_FOR_A_START]
    strike, gap = pairs.strike[nearest], pairs.gap[nearest]
    discount = 1.0
    if nearest.size >= 3:
        runs = strike[:, None] - strike
        others = runs != 0.0
        slopes = np.where(others, (gap - gap[:, None]) / np.where(others, runs, 1.0), np.nan)
        discount = float(np.median(np.nanmedian(slopes, axis=1)))
    if not _is_plausible(discount, pairs.expiry[0]):
        discount = 1.0
    return discount, float(np.median(strike + gap / discount))


def _is_plausible(discount: float, expiry: float) -> bool:
    return discount > 0.0 and abs(np.log(discount)) < 0.05 + HIGHEST_RATE * expiry


def _scale(misses: list[Floats]) -> float:
    """Return the usual miss in widths over the whole chain, from the median."""
    telling = [each for each in misses if each.size >= 3]
    return max(1.483 * float(np.median(np.abs(np.concatenate(telling)))), 1e-6) if telling else 0.3


def _biweights(misses: Floats, scale: float) -> Floats:
    """Return Tukey's weight of each miss. A pair inside its spreads is never an outlier."""
    return np.maximum(1.0 - (misses / max(_TUKEY * scale, 1.5)) ** 2, 0.0) ** 2


def _error_in_widths(misses: Floats, trust: Floats, scale: float) -> float:
    count = trust.sum()
    own = np.sqrt(np.sum(trust * misses**2) / count)
    return float(max(own, scale) * np.sqrt(max(count / _INDEPENDENT_PAIRS, 1.0)))


def _rate_curve(
    slices: list[Pairs], starts: list[tuple[float, float]], scale: float, tilts: tuple[float, float]
) -> tuple[RateCurve, float]:
    found = [_rate(each, *start, scale) for each, start in zip(slices, starts, strict=True)]
    expiries = np.array([each.expiry[0] for each in slices])
    rates, errors = np.array(found).T
    errors = np.hypot(errors, tilts[0] / expiries)
    if not np.isfinite(errors).any():
        return RateCurve.flat(0.0), np.inf
    return RateCurve(expiries, pooled_rates(expiries, rates, errors, tilts[1])), float(errors.min())


def _rate(pairs: Pairs, discount: float, forward: float, scale: float) -> tuple[float, float]:
    """Return the zero rate that one expiry's slope gives, and its standard error."""
    for _ in range(8):
        misses = pairs.misses(discount, forward)
        trust = _biweights(misses, scale)
        if np.unique(pairs.strike[trust > 0.0]).size < 2:
            return 0.0, np.inf
        weights = trust / pairs.width**2
        centre, gap = (np.average(each, weights=weights) for each in (pairs.strike, pairs.gap))
        leverage = np.sum(weights * (pairs.strike - centre) ** 2)
        discount = -np.sum(weights * (pairs.strike - centre) * (pairs.gap - gap)) / leverage
        if not _is_plausible(discount, pairs.expiry[0]):
            return 0.0, np.inf
        forward = centre + gap / discount
    error = _error_in_widths(misses, trust, scale) / np.sqrt(leverage) / discount
    return -np.log(discount) / pairs.expiry[0], error / pairs.expiry[0]


def _forward(pairs: Pairs, discount: float, scale: float) -> tuple[float, float, float]:
    """Return the forward, its standard error, and the number of pairs that bear it out."""
    implied = pairs.strike + pairs.gap / discount
    # Start from the mode: stale pairs may be the majority, but they do not agree.
    nearest = implied[np.argsort(np.abs(pairs.gap), kind="stable")[:_PAIRS_FOR_A_START]]
    votes = _biweights(pairs.misses(discount, nearest[:, None]), scale) @ pairs.width**-0.5
    forward = nearest[votes.argmax()]
    for _ in range(8):
        misses = pairs.misses(discount, forward)
        trust = _biweights(misses, scale)
        weights = trust / pairs.width**2
        forward = np.average(implied, weights=weights)
    error = _error_in_widths(misses, trust, scale) / np.sqrt(weights.sum()) / discount
    return float(forward), error, float(np.count_nonzero(trust))
