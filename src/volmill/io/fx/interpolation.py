"""Two smiles through one expiry's pillars. Each is given as log-moneyness, rising, and vols."""

from collections.abc import Callable

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market import black

Interpolation = Callable[[float, Floats, Floats, Floats], Floats]
"""It takes the expiry, the pillars and other levels of log-moneyness, and gives their vols."""

_TAIL = np.arange(1.0, 9.0)  # deviations beyond the outer strikes
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEWTON_STEPS = 60


class NoSmileError(ValueError):
    """No positive vols give these quotes."""


def is_convex(expiry: float, levels: Floats, vols: Floats) -> bool:
    """Return whether the prices are free of butterfly and call-spread arbitrage."""
    calls = black.otm_price(expiry, levels, vols) + np.maximum(-np.expm1(levels), 0.0)
    slopes = np.diff(calls) / np.diff(np.exp(levels))
    return bool((np.diff(np.r_[-1.0, slopes, 0.0]) > 0.0).all())


def spline(expiry: float, levels: Floats, vols: Floats, wanted: Floats) -> Floats:
    """Return the vols of a natural cubic spline of log vol, straight past the outer pillars."""
    from scipy.interpolate import CubicSpline

    if not (np.diff(levels) > 0.0).all():
        raise NoSmileError
    curve = CubicSpline(levels, np.log(vols), bc_type="natural")
    inside = np.clip(wanted, levels[0], levels[-1])
    logs = curve(inside) + curve(inside, 1) * (wanted - inside)
    return np.asarray(np.exp(np.minimum(logs, 10.0)))


def least_entropy(expiry: float, levels: Floats, vols: Floats, wanted: Floats) -> Floats:
    """Return the vols of the density that has the pillars' prices and is nearest to a lognormal.

    From Buchen and Kelly (1996). It is positive, so this smile holds no arbitrage.
    """
    if not ((np.diff(levels) > 0.0).all() and is_convex(expiry, levels, vols)):
        raise NoSmileError
    deviation = vols.max() * np.sqrt(expiry)
    kinks = np.sort(np.r_[levels, wanted.ravel()])
    edges = np.r_[kinks[0] - deviation * _TAIL[::-1], kinks, kinks[-1] + deviation * _TAIL]
    halves = 0.5 * np.diff(edges)[:, None]
    grid = (edges[:-1, None] + halves * (1.0 + _NODES)).ravel()
    prior = (halves * _WEIGHTS).ravel() * np.exp(-0.5 * (grid / deviation + 0.5 * deviation) ** 2)

    def payoffs(strikes: Floats) -> Floats:
        gains = np.exp(grid) - np.exp(strikes[..., None])
        return np.asarray(np.maximum(np.where(strikes[..., None] < 0.0, -gains, gains), 0.0))

    profits = payoffs(levels) - black.otm_price(expiry, levels, vols)[:, None]
    masses = _tilted(prior, np.vstack([np.expm1(grid), profits]) / deviation)
    return black.implied_vol(expiry, wanted, payoffs(wanted) @ masses)


def _tilted(prior: Floats, profits: Floats) -> Floats:
    """Return the probabilities nearest to `prior` that give each row of `profits` mean zero."""
    masses: Floats = prior / prior.sum()
    for _ in range(_NEWTON_STEPS):
        means = profits @ masses
        if np.abs(means).max() < 1e-13:
            return masses
        covariance = (profits * masses) @ profits.T - np.outer(means, means)
        tilt = -np.linalg.lstsq(covariance, means)[0] @ profits
        while masses @ np.exp(np.minimum(tilt, 700.0)) > 1.0 + 1e-14:  # a step too far
            tilt *= 0.5
        masses = masses * np.exp(np.minimum(tilt, 700.0))
        if not 0.0 < masses.sum() < np.inf:
            break
        masses /= masses.sum()
    raise NoSmileError
