"""Decides how noisy each quote is, from what the trend leaves unexplained."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmill.kernels.jit import Floats
from volmill.market.quotes import Vanillas
from volmill.models.surface_fit.evidence import Variances
from volmill.models.surface_fit.slices import Slice
from volmill.models.surface_fit.start import Start
from volmill.models.surface_fit.trend_fit import TrendFit

_MOST_EXPIRIES = 48  # that the trend is fitted to; the correction meets the others
_DEEPEST = 25.0  # a rough chain cannot price quotes that are further out
_FARTHEST = 12.0  # standard deviations
_FIRST_GUESS = 0.005  # of the typical vol
_LEAST_NOISE = 5e-5  # of the typical vol
_LEAST_SHARE = 0.2  # of half the spread
_SHARED_ERROR = 0.12  # in u: mids this close are taken to err together
_LATITUDES = np.array([20.0, 20.0, 0.15, 0.1])  # single vols, mids, growth in the wings and in time

_EXACT = 4e-4  # of the typical vol, or of 20% if that is more: less noise than this is none
_DENSE, _EXACT_IF_DENSE = 40, 8e-5  # between so many strikes even rounding ripples the density
_EXACT_IF_FEW = 1.5e-3  # among so few strikes, one quote moved by hand would pass for noise
_FEWEST_STRIKES = 5
_FEWEST_FREEDOMS = 5.0
_ORDER = 6  # of the differences that tell noise from a shape that the trend lacks
_SYSTEMATIC = 0.25
_MEDIAN_SQUARE = 0.455  # of a standard normal


def fit_trend(
    slices: list[Slice], quotes: Vanillas, smoothing: float, mids: bool, start: Start | None
) -> TrendFit:
    """Fit the quotes that have a bid. Single vols are noisy by `smoothing`, unless that is 0.

    A mid is never trusted to much less than its spread, unless `mids` are the target and it
    stands alone.
    """
    near = []
    for each in _thinned(slices):
        bid = each.select(each.vols > 0.0)
        distances = np.maximum(
            bid.depths / _DEEPEST, np.abs(bid.log_moneyness) / bid.deviation / _FARTHEST
        )
        near.append(bid.select(distances <= max(1.0, distances.min())))
    own = quotes.select(np.concatenate([each.positions for each in near]))
    typical, spread = float(np.median(own.vol)), own.has_spread
    half_spread = 0.5 * (own.ask_vol - own.bid_vol)
    wings = np.concatenate([np.log1p((s.log_moneyness / s.deviation) ** 2) for s in near])
    traits = np.c_[wings, np.log(own.expiry)]
    exposures = np.c_[~spread, spread, traits - traits.mean(axis=0)]
    exposures[~spread & bool(smoothing)] = 0.0
    scale = np.where(
        spread, np.hypot(half_spread, _LEAST_NOISE * typical), smoothing or _FIRST_GUESS * typical
    )
    noise = Variances.of(scale**2, exposures, _LATITUDES)
    crowds = np.concatenate([_crowds(each) for each in near]) - float(mids)
    least = np.maximum(_LEAST_SHARE * half_spread * np.sqrt(crowds), _LEAST_NOISE * typical)
    return TrendFit(near, noise, least, start)


def _crowds(quotes: Slice) -> Floats:
    """Return how many quotes stand close to each, itself included."""
    u = quotes.u(quotes.log_moneyness)
    ends = np.searchsorted(u, [u - 0.5 * _SHARED_ERROR, u + 0.5 * _SHARED_ERROR])
    return np.asarray(ends[1] - ends[0], float)


def _thinned(slices: list[Slice]) -> list[Slice]:
    """Drop, one at a time, the expiry whose neighbours are closest in log time."""
    kept = list(slices)
    while len(kept) > _MOST_EXPIRIES:
        clock = np.log([each.expiry for each in kept])
        del kept[1 + int(np.argmin(clock[2:] - clock[:-2]))]
    return kept


def noise_of(fit: TrendFit, slices: list[Slice], size: int) -> Floats:
    """Return the deviation of the noise in each of `size` quotes; all zero if they are exact."""
    white = _white_share(fit)
    noise = fit.noise * (white if white < _SYSTEMATIC else 1.0)
    typical = np.median(np.concatenate([each.vols for each in fit.slices]))
    strikes = max(each.vols.size for each in fit.slices)
    shown = strikes >= _FEWEST_STRIKES and fit.freedoms.sum() >= _FEWEST_FREEDOMS
    least = _EXACT_IF_DENSE if strikes > _DENSE else _EXACT if strikes > _ORDER else _EXACT_IF_FEW
    least *= max(typical, 0.2)
    result = np.zeros(size)
    if not shown or np.median(fit.noise) * min(white, 1.0) < least:
        return result
    known = _by_slice(fit, noise)
    clock = np.log(fit.trend.expiries)
    for each in slices:
        nearest, own = known[int(np.argmin(np.abs(clock - np.log(each.expiry))))]
        scores = each.log_moneyness / each.deviation, nearest.log_moneyness / nearest.deviation
        result[each.positions] = np.interp(*scores, own, *_beyond(each, own))
    return result


def _beyond(quotes: Slice, noise: Floats) -> Floats:
    """Return the noise of quotes past each end of the trend's. The correction must follow them."""
    far = np.abs(quotes.log_moneyness[[0, -1]]) > _FARTHEST * quotes.deviation
    return np.where(far, noise.min(), noise[[0, -1]])


def _white_share(fit: TrendFit) -> float:
    """Return the share of the trend's misses that is noise.

    High differences across strikes keep the size of noise, and all but remove a smooth miss.
    """
    squares = [np.empty(0)]
    for each, misses in _by_slice(fit, fit.misses / fit.noise):
        k, first = np.unique(np.arcsinh(each.log_moneyness / each.deviation), return_index=True)
        if k.size > _ORDER:
            runs = sliding_window_view(k, _ORDER + 1)
            gaps = (runs[:, :, None] - runs[:, None, :]) / np.ptp(runs, axis=1)[:, None, None]
            weights = 1.0 / np.prod(gaps + np.eye(_ORDER + 1), axis=2)
            differences = (weights * sliding_window_view(misses[first], _ORDER + 1)).sum(axis=1)
            squares.append(differences**2 / (weights**2).sum(axis=1))
    pooled = np.concatenate(squares)
    if pooled.size < _FEWEST_FREEDOMS:
        return 1.0
    return float(np.sqrt(np.median(pooled) / _MEDIAN_SQUARE))


def _by_slice(fit: TrendFit, values: Floats) -> list[tuple[Slice, Floats]]:
    ends = np.cumsum([each.vols.size for each in fit.slices])
    return list(zip(fit.slices, np.split(values, ends[:-1]), strict=True))
