"""Upper no-touches under local vol, by a method that shares nothing with volmill's engines.

With y = ln(spot), w = 1 / vol^2 and carry m, the chance of no touch under the foreign measure obeys
w (v_t + m v_y) + (v_yy + v_y) / 2 = 0. It is solved by Galerkin's method with Legendre polynomials
in y, and the fifth-order Radau IIA method in time.
"""

from itertools import pairwise
from math import ceil, exp, log, sqrt

import numpy as np
from numpy.polynomial import legendre

_ROOT_SIX = sqrt(6.0)
_STAGES = np.array([0.4 - 0.1 * _ROOT_SIX, 0.4 + 0.1 * _ROOT_SIX, 1.0])
_POWERS = np.vander(_STAGES, increasing=True)
_RADAU = _POWERS * _STAGES[:, None] / np.arange(1, 4) @ np.linalg.inv(_POWERS)
_MODES, _PANELS, _STEPS = 128, 300, 16
_DEPTH = 5.0  # standard deviations below spot, from where no path returns to the barrier


def foreign_no_touch(local_variance, kinks, spot, rate, carry, expiry, barrier):
    """Return the value of one foreign unit, paid at expiry if spot has stayed below the barrier.

    `local_variance(times, log_moneyness)` is smooth in time between `kinks`.
    """
    deviation = sqrt(expiry * local_variance(np.array([expiry]), np.zeros((1, 1))).item())
    low, high = -_DEPTH * deviation, log(barrier / spot)
    half, modes = 0.5 * (high - low), _MODES
    points, weights = _quadrature(_PANELS)
    basis = np.eye(modes + 1, modes) - np.eye(modes + 1, modes, -1)  # each is 0 on the barrier
    values = legendre.legvander(points, modes) @ basis
    slopes = legendre.legvander(points, modes - 1) @ legendre.legder(basis) / half
    stiffness = 0.5 * (weights * (values - slopes).T) @ slopes
    levels = low + half * (1.0 + points)

    def weighted(time):
        moneyness = levels[None] - carry * time
        return values.T * (weights / local_variance(np.array([time]), moneyness)[0])

    def generator(time):
        tests = weighted(time)
        return np.linalg.solve(tests @ values, stiffness + carry * tests @ slopes)

    tests = weighted(expiry * (1.0 - 1e-12))
    chance = np.linalg.solve(tests @ values, tests.sum(axis=1))
    for later, earlier in pairwise(_times(kinks, expiry)[::-1]):
        step = later - earlier
        # The last stage stays inside the step, since the vol may jump at its end.
        generators = [generator(later - step * stage * (1.0 - 1e-9)) for stage in _STAGES]
        blocks = np.block([[a * g for a, g in zip(row, generators, strict=True)] for row in _RADAU])
        chance = np.linalg.solve(np.eye(3 * modes) - step * blocks, np.tile(chance, 3))[-modes:]
    today = legendre.legval(-low / half - 1.0, basis @ chance)
    return spot * exp((carry - rate) * expiry) * float(today)


def _quadrature(panels):
    """Gauss's rule on panels that narrow towards both ends, as the polynomials' waves do."""
    edges, (points, weights) = -np.cos(np.linspace(0.0, np.pi, panels + 1)), legendre.leggauss(4)
    halves = 0.5 * np.diff(edges)[:, None]
    return np.ravel(edges[:-1, None] + halves * (1.0 + points)), np.ravel(halves * weights)


def _times(kinks, expiry):
    """Steps end on the kinks, and shrink towards today and towards expiry."""
    shrinking = 0.5 ** np.arange(2, 9)
    edges = np.r_[0.0, kinks, expiry * shrinking[:5], expiry * (1.0 - shrinking)]
    edges = np.r_[np.unique(edges[edges < expiry * (1.0 - 1e-6)]), expiry]
    edges = edges[np.r_[True, np.diff(edges) > 1e-9 * expiry]]
    parts = (
        np.linspace(start, end, ceil(_STEPS * (end - start) / expiry), endpoint=False)
        for start, end in pairwise(edges)
    )
    return np.r_[*parts, expiry]
