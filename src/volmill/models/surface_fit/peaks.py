"""Takes from the trend's densities each second peak that the quotes do not call for.

The trend is fitted again with every such density made to rise to its mode and fall after it. A
likelihood ratio then decides: the humps before an earnings date stay, and a ripple goes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from volmill.kernels.jit import Floats, Ints
from volmill.models.surface_fit.evidence import Posterior
from volmill.models.surface_fit.slices import Slice
from volmill.models.surface_fit.trend_fit import TrendFit
from volmill.models.surfaces.chain import MarkovChain

_TAIL = 0.003  # the probability on each side in which a peak does not count
_STRIDE = 3  # states between the sites at which the density is held
_LEAST_SLOPE, _FIRMNESS = 0.03, 0.008  # of the log density in u
_AROUND_MODE = 0.2  # in u
_ROUNDS = 6
_DAMPINGS = (1.0, 8.0, 64.0)
_PRICE, _PRICE_PER_QUOTE = 30.0, 0.1  # the most that one peak may cost, as twice a log-likelihood


@dataclass(frozen=True, eq=False)
class _Shape:
    """One expiry's log density, at some of the states that matter."""

    sites: Ints
    u: Floats
    logs: Floats

    @classmethod
    def of(cls, chain: MarkovChain, quotes: Slice, masses: Floats) -> "_Shape":
        low, high = np.searchsorted(np.cumsum(masses), [_TAIL, 1.0 - _TAIL])
        sites = np.arange(max(low, 1), min(high, masses.size - 1), _STRIDE)
        widths = chain.states[sites + 1] - chain.states[sites - 1]
        return cls(sites, quotes.u(chain.log_states[sites]), np.log(masses[sites] / widths))

    @property
    def has_two_peaks(self) -> bool:
        rising = np.diff(self.logs) > 0.0
        return bool(np.count_nonzero(rising[:-1] & ~rising[1:]) > 1)

    def slopes(self, chain: MarkovChain, masses: Floats, tangents: Floats) -> tuple[Floats, Floats]:
        """Return the slopes towards the mode less the least allowed, and their derivatives."""
        spreads = np.diff(tangents, axis=0) / np.diff(chain.states)[:, None]
        changes = (spreads[self.sites] - spreads[self.sites - 1]) / masses[self.sites, None]
        # The mode of log-moneyness, since the density of spot itself may be highest near zero.
        mode = np.argmax(self.logs + chain.log_states[self.sites])
        while mode and self.logs[mode - 1] > self.logs[mode]:
            mode -= 1
        distances = self.u[mode] - 0.5 * (self.u[1:] + self.u[:-1])
        scales, held = np.sign(distances) / np.diff(self.u), np.abs(distances) > _AROUND_MODE
        rows = scales[:, None] * np.diff(changes, axis=0)
        return (scales * np.diff(self.logs) - _LEAST_SLOPE)[held], rows[held]


def drop_idle_peaks(fit: TrendFit) -> None:
    """Move the fit to one peak an expiry, unless the quotes say otherwise."""
    prices, chain, point, misses = fit.prices, fit.prices.chain, fit.coefficients, fit.misses
    most = fit.cost(point, misses) + _PRICE + _PRICE_PER_QUOTE * misses.size
    held = np.zeros(len(fit.slices), bool)
    for _ in range(_ROUNDS):
        pairs = zip(fit.slices, prices.masses(point), strict=True)
        shapes = [_Shape.of(chain, *pair) for pair in pairs]
        peaked = np.array([shape.has_two_peaks for shape in shapes])
        if not peaked.any():
            fit.coefficients, fit.misses = point, misses
            return
        held |= peaked
        chosen = np.flatnonzero(held).tolist()
        found = prices.tangents(point, chosen)
        constraints = [shapes[at].slopes(chain, found.masses[at], found.calls[at]) for at in chosen]
        slopes, rows = (np.concatenate(each) for each in zip(*constraints, strict=True))
        posterior = fit.linearised(found.jacobian, misses)
        moved = _advanced(fit, posterior, point, misses, slopes, rows, most)
        if moved is None:
            return
        point, misses = moved


def _advanced(
    fit: TrendFit,
    posterior: Posterior,
    point: Floats,
    misses: Floats,
    slopes: Floats,
    rows: Floats,
    most: float,
) -> tuple[Floats, Floats] | None:
    """Return the next point and its misses, at a cost under `most`; None if there is none.

    A step that leaves the range of the linear model is damped, and walked back into the valley.
    """
    for damping in _DAMPINGS:
        damped = posterior.narrowed(damping)
        step = _held_step(damped, damped.step(point / damping, misses), slopes, rows)
        trial, foreseen = point + step, misses + damped.moves(step)
        if not fit.cost(trial, foreseen) < most:
            return None
        found = fit.misses_at(trial)
        if most <= fit.cost(trial, found) < np.inf:
            back = damped.step(np.zeros(step.size), found - foreseen)
            trial = trial + _held_step(damped, back, slopes + rows @ step, rows)
            found = fit.misses_at(trial)
        if fit.cost(trial, found) < most:
            return trial, found
    return None


def _held_step(posterior: Posterior, free: Floats, slopes: Floats, rows: Floats) -> Floats:
    """Return the step nearest to the `free` one after which no slope is much under zero."""
    whitened = (rows * posterior.deviations) @ posterior.root.T
    # The dual problem: a force on each slope, which may only push.
    stacked = np.vstack([whitened.T, _FIRMNESS * np.eye(slopes.size)])
    forces, _ = nnls(stacked, np.r_[np.zeros(free.size), -(slopes + rows @ free) / _FIRMNESS])
    return np.asarray(free + posterior.deviations * ((forces @ whitened) @ posterior.root))
