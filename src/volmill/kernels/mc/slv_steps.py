"""One time step of dx = L(x) dM - L(x)^2 dI / 2, with dM = sqrt(U) dW and dI = U dt.

x is log-moneyness and U the variance factor, scaled to a mean of one. The step is of weak second
order. It runs in short flat loops over a block that stays in the first-level cache, so that all
but the table look-ups vectorise.
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.math.single import HALF, ONE, QUARTER, TWO, ZERO, Reals, exp, log, root, single
from volmill.kernels.mc.qe_draws import SWITCH, upper_exponential
from volmill.kernels.mc.slv_tables import (
    CELLS,
    GRADIENT,
    LEVEL,
    PARTS,
    SHARE,
    SLOPE,
    UNIT,
    VOL_OF_VOL,
    Table,
    band_of,
    cell_position,
    inverse_variance,
    speed_of,
)

Move = tuple[bool, float, float, float, float, float]
"""Whether U is lognormal, its correlation with spot, the step's length, and three constants.

For a square-root U they are a, b, c in: mean a U + 1 - a, variance b U + c. For a lognormal U,
ln U goes to a ln U + b + c Z.
"""

BLOCK = 256
WORK_ROWS = 7

_LEAST_VARIANCE = 1e-10  # of U over a step, relative to its squared mean


@inline
def _root_moments(u: float, move: Move, vol_of_vol: float) -> tuple[float, float, float]:
    """The mean of the new U, its variance over its squared mean, and the mean integral of U."""
    _, _, dt, a, b, c = move
    mean = single(a) * u + single(1.0 - a)
    psi = vol_of_vol * vol_of_vol * (single(b) * u + single(c)) / (mean * mean)
    return mean, max(psi, single(_LEAST_VARIANCE)), single(0.5 * dt) * (u + mean)


@inline
def _quadratic_surprise(psi: float, normal: float) -> float:
    """The new U over its mean, less one, by Andersen's (2008) square of a shifted normal."""
    half = min(HALF * psi, ONE)
    share = half / (ONE + root(ONE - half))
    return max(normal * (TWO * root(share - share * share) + share * normal) - share, -ONE)


@inline
def _tail_surprise(psi: float, exponential: float) -> float:
    """The same by his exponential law, as in `qe_draws.exponential_draw`."""
    odds = HALF * (psi + ONE)
    return odds * max(exponential - log(odds), ZERO) - ONE


@inline
def root_step(
    u: float, move: Move, vol_of_vol: float, normal: float, exponential: float, rough: bool
) -> tuple[float, float, float]:
    """Return the new square-root U, the mean integral of U, and U's own shock to M.

    The exponential number is read only if `rough`.
    """
    mean, psi, expected = _root_moments(u, move, vol_of_vol)
    surprise = _quadratic_surprise(psi, normal)
    if rough:
        tail = _tail_surprise(psi, exponential)
        surprise = tail if psi > single(SWITCH) else surprise
    return mean * (ONE + surprise), expected, surprise * root(single(expected) / single(psi))


@inline
def lognormal_step(u: float, move: Move, normal: float) -> tuple[float, float, float]:
    """The same for a lognormal U."""
    _, _, dt, a, b, c = move
    median = exp(single(a) * log(u) + single(b))
    expected = single(0.5 * dt) * (u + median * exp(0.5 * c * c))
    shock = normal + single(0.25 * c) * (normal * normal - ONE)
    size = root(expected * single(1.0 / (1.0 + c * c / 8.0)))
    return median * exp(single(c) * normal), expected, shock * size


@inline
def spot_noise(
    u: float, new_u: float, move: Move, share: float, shock: float, normal: float
) -> tuple[float, float]:
    """Return M from U's shock and spot's own normal, and the integral of U."""
    realised, correlation = single(0.5 * move[2]) * (u + new_u), single(move[1]) * share
    own = root((ONE - correlation * correlation) * realised)
    return correlation * shock + own * normal, realised


@inline
def spot_step(
    inverse: float, slope: float, noise: float, expected: float, realised: float
) -> tuple[float, float]:
    """The change in x and its variance, by the Ito-Taylor series in M = `noise`.

    `inverse` is 1 / w, `slope` is dL/dx, and the last two are the integral of U.
    """
    norm = ONE + HALF * slope * slope * expected
    square = ONE / single(inverse * norm)
    diffusion = root(square) * (noise + HALF * slope * (noise * noise - realised))
    variance = square * norm * (realised + slope * noise * (TWO * realised - expected))
    return diffusion - HALF * variance, max(variance, QUARTER * square * norm * realised)


@inline
def reaches_zero(table: Table, move: Move) -> bool:
    """Whether a step needs its exponential numbers."""
    lognormal, _, _, a, _, c = move
    largest = 0.0
    for cell in range(CELLS):
        largest = max(largest, table[cell, 0, VOL_OF_VOL])
    return not lognormal and largest * largest * c > SWITCH * (1.0 - a) ** 2


@kernel
def advance(
    state: Floats, count: int, cells: Floats, table: Table, move: Move, rough: bool, work: Floats
) -> None:
    """Step the first `count` columns of a block.

    The rows of `state` are x, U, the normals of spot and of U, and U's exponential number, which
    is read only if `rough`. The first three rows of `work` return x, U and the variance of the
    change in x. `cells` holds `cell_position`.
    """
    x, u, spot_normal, normal, exponential = state[0], state[1], state[2], state[3], state[4]
    new_x, new_u, variance = work[0], work[1], work[2]
    inverse, slope, expected, shock = work[3], work[4], work[5], work[6]
    # These rows are free until they are filled.
    speed, psi, surprise, vol_of_vol, share = new_x, inverse, slope, shock, variance
    # Look-ups are scalar, so each moves two entries as one word. Vector loops then part them.
    pairs, places = table.reshape(-1).view(np.uint64), np.empty(count, np.uint32)
    words = np.empty(2 * count, np.uint64)
    found = words.view(np.float32)
    for i in range(count):
        places[i] = np.int32(cells[i]) * np.int32(2 * PARTS)
    for i in range(count):
        words[i] = pairs[places[i]]
    for i in range(count):
        speed[i], vol_of_vol[i] = found[2 * i + UNIT], found[2 * i + VOL_OF_VOL]
    if move[0]:
        for i in range(count):
            new_u[i], expected[i], shock[i] = lognormal_step(u[i], move, normal[i])
    else:
        for i in range(count):
            new_u[i], psi[i], expected[i] = _root_moments(u[i], move, vol_of_vol[i])
        for i in range(count):
            surprise[i] = _quadratic_surprise(psi[i], normal[i])
        for i in range(count if rough else 0):
            centre, tail = surprise[i], _tail_surprise(psi[i], exponential[i])
            surprise[i] = tail if psi[i] > SWITCH else centre
        for i in range(count):
            new_u[i] *= ONE + surprise[i]
            shock[i] = surprise[i] * root(single(expected[i]) / single(psi[i]))
    for i in range(count):
        speed[i] = speed_of(speed[i], expected[i])
        places[i] += np.uint32(2) * band_of(speed[i])
    for i in range(count):
        at = np.uint64(places[i])
        words[2 * i], words[2 * i + 1] = pairs[at], pairs[at + np.uint64(1)]
    for i in range(count):
        inverse[i] = inverse_variance(found[4 * i + LEVEL] + found[4 * i + GRADIENT] * speed[i])
        slope[i], share[i] = found[4 * i + SLOPE], found[4 * i + SHARE]
    for i in range(count):
        shock[i], variance[i] = spot_noise(u[i], new_u[i], move, share[i], shock[i], spot_normal[i])
    for i in range(count):
        change, variance[i] = spot_step(inverse[i], slope[i], shock[i], expected[i], variance[i])
        new_x[i] = x[i] + change


@kernel
def step_paths(
    paths: Floats, normals: Floats, n: int, scale: float, table: Table, move: Move
) -> None:
    """Fill time n + 1 of x and U, and step n of the variance, in `paths` (3, times, paths)."""
    state, work, cells = np.zeros((5, BLOCK)), np.empty((WORK_ROWS, BLOCK)), np.empty(BLOCK)
    x, spot_normal, normal, exponential = state[0], state[2], state[3], state[4]
    rough, rho, apart = reaches_zero(table, move), move[1], math.sqrt(1.0 - move[1] ** 2)
    for first in range(0, paths.shape[2], BLOCK):
        count = min(BLOCK, paths.shape[2] - first)
        for row in range(2):
            copy(paths[row, n, first:], state[row], count)
        # The first driver carries all of spot's noise, as quasi-random points want it to.
        leading, other = normals[0, n, first:], normals[1, n, first:]
        for i in range(count):
            spot_normal[i] = apart * leading[i] - rho * other[i]
            normal[i] = rho * leading[i] + apart * other[i]
        for i in range(count):
            cells[i] = cell_position(x[i], scale)
        if rough:
            for i in range(count):
                exponential[i] = upper_exponential(normal[i])
        advance(state, count, cells, table, move, rough, work)
        for row in range(3):
            copy(work[row], paths[row, n + (row < 2), first:], count)


@inline
def copy(source: Reals, target: Reals, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
