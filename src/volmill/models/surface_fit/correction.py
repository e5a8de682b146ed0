"""Fits the smoothest correction to the trend that brings prices within the quotes' bands.

Expiries are fitted a window at a time. The first half of a window is kept and the second half
fitted again in the next, so each expiry leaves room for those after it at a cost linear in their
number. A guess from an earlier fit has left that room already, and its windows do not overlap.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from volmill.kernels.jit import Floats
from volmill.models.surface_fit.bands import Bands
from volmill.models.surface_fit.descent import Prior, descend
from volmill.models.surface_fit.window import Period, Window

_WINDOW_COEFFICIENTS = 160
_WIDENINGS = np.array([3e-2, 6e-3, 1.2e-3, 2.5e-4])  # of the typical vol
_INSISTENCE_ROUNDS = 16
_NOISY_STIFFNESS = 30.0  # of the prior, where the quotes are noisy and the trend is near them all
_NEAR = 5.0  # in deviations of noise
_CALM_ROUGHNESS = 15.0
_WING_HOLD = 20.0
_FIRMEST_HOLD = 1e5


def fit_correction(
    periods: Sequence[Period], guess: list[Floats] | None = None
) -> tuple[list[Floats], list[Floats]]:
    """Return the coefficients of each period's spline, and the masses at each expiry."""
    fitted = list(guess or (np.zeros(period.spline.size) for period in periods))
    masses, rough_masses, kept = [periods[0].chain.start], periods[0].rough_chain.start, 0
    while kept < len(periods):
        sizes = np.cumsum([period.spline.size for period in periods[kept:]])
        count = min(max(int(np.searchsorted(sizes, _WINDOW_COEFFICIENTS)), 2), sizes.size)
        end = kept + count
        window = Window(periods[kept:end], masses[-1], rough_masses)
        prior = _prior(window, (periods[kept - 1], fitted[kept - 1]) if kept else None)
        fitted[kept:end] = window.split(_fit(window, prior, np.concatenate(fitted[kept:end])))
        done = end if guess or end == len(periods) else kept + (count + 1) // 2
        for period, own in zip(periods[kept:done], fitted[kept:done], strict=True):
            masses.append(period.chain.evolve(masses[-1], period.ramps(own)))
            rough_masses = period.evolve_roughly(rough_masses, period.rough_variances(own))[-1]
        kept = done
    return fitted, masses[1:]


def _prior(window: Window, before: tuple[Period, Floats] | None) -> Prior:
    """Roughness of each period and change from each to the next, with the one `before` fixed."""
    periods = [before[0], *window.periods] if before else window.periods
    fixed = before[1] if before else np.empty(0)
    edges = np.cumsum([0, *(period.spline.size for period in periods)])
    middles = [period.trend.times[[0, -1]].mean() for period in periods]
    matrix = np.zeros((edges[-1], edges[-1]))
    for index, period in enumerate(periods):
        if index or not before:
            own = slice(edges[index], edges[index + 1])
            matrix[own, own] += period.spline.roughness
        if index:
            earlier, both = periods[index - 1], slice(edges[index - 1], edges[index + 1])
            gap = np.log(middles[index] / middles[index - 1])
            matrix[both, both] += period.spline.change_from(earlier.spline, gap)
    held, free = slice(fixed.size), slice(fixed.size, None)
    constant = float(fixed @ matrix[held, held] @ fixed)
    return Prior(matrix[free, free].copy(), matrix[free, held] @ fixed, constant)


def _fit(window: Window, prior: Prior, coefficients: Floats) -> Floats:
    """Tighten the bands by stages, so that broad features settle before fine ones."""
    bands = Bands.joined([period.bands for period in window.periods])
    widths, typical = _WIDENINGS * np.median(bands.middle), np.median(bands.half_width)
    vols = window.vols(coefficients)
    if not (bands.tight | bands.walled | (np.abs(bands.misses(vols)) > _NEAR)).any():
        prior = prior.times(_NOISY_STIFFNESS)
    wings = _CalmWings(window, prior)
    wings.observe(coefficients)
    for width in widths[widths > 2.0 * typical]:
        if np.abs(vols - np.clip(vols, *bands.edges)).max() > width:
            coefficients = descend(
                window, bands.widened(width), wings.prior, coefficients, vols, 0.02
            )
            vols = window.vols(coefficients)
            wings.observe(coefficients)
    for _ in range(_INSISTENCE_ROUNDS):
        better = descend(window, bands, wings.prior, coefficients, vols, 5e-3)
        if not bands.exact.any():
            return better
        if better is not coefficients:
            coefficients, vols = better, window.vols(better)
        if (firmer := bands.insisting(vols)) is None:
            break
        bands = firmer
        wings.observe(coefficients)
    return coefficients


class _CalmWings:
    """Holds a period's wings at its last smooth fit once noisy quotes have made it rough.

    Otherwise the wings would carry on along the slope of the last ripple.
    """

    def __init__(self, window: Window, prior: Prior) -> None:
        self.prior = self._plain = prior
        self._window = window
        self._calm: dict[int, Floats] = {}

    def observe(self, coefficients: Floats) -> None:
        holds = []
        for index, own in enumerate(self._window.split(coefficients)):
            spline = self._window.periods[index].spline
            excess = max(float(own @ spline.roughness @ own) - _CALM_ROUGHNESS, 0.0)
            if not excess or index not in self._calm:
                self._calm[index] = own
            holds.append(min(_WING_HOLD * excess, _FIRMEST_HOLD) * spline.wing_size)
        hold, calm = block_diag(*holds), np.concatenate(list(self._calm.values()))
        plain, pull = self._plain, hold @ calm
        self.prior = Prior(plain.matrix + hold, plain.offset - pull, plain.constant + calm @ pull)
