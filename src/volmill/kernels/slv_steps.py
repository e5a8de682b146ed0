"""One time step of dx = L(x) dM - L(x)^2 dI / 2, with dM = sqrt(U) dW and dI = U dt.

x is log-moneyness and U the variance factor, scaled to a mean of one. The step is of weak second
order. It runs in short flat loops over a block that stays in the first-level cache, so that all
but the table look-ups vectorise.

A step's table has a row for each of `CELLS` cells, which are even in x / (scale + |x|).
"""

import math

import numpy as np

from volmill.kernels.fastmath import exp, log
from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.qe_draws import SWITCH, qe_draw, quadratic_draw, upper_exponential
from volmill.kernels.tridiagonal import factor, solve

Move = tuple[bool, float, float, float, float, float]
"""Whether U is lognormal, its correlation with spot, the step's length, and three constants.

For a square-root U they are a, b, c in: mean a U + 1 - a, variance b U + c. For a lognormal U,
ln U goes to a ln U + b + c Z.
"""

CELLS = 384
EDGE = 0.95
"""The end cells hold everything beyond this x / (scale + |x|)."""
BLOCK = 256
WORK_ROWS = 7

_COLUMNS = 7
_UNIT, _SLOW, _MIDDLE, _FAST, _SLOPE, _VOL_OF_VOL, _RHO = range(_COLUMNS)
_SPAN = 6.0  # the slow and fast columns are for U this many times under and over its mean
_MOST_SLOPE = 0.6  # change in ln L over one deviation of a step
_LEAST_VARIANCE = 1e-10  # of U over a step, relative to its squared mean


@inline
def cell_position(x: float, scale: float) -> float:
    """Its whole part is the cell of x."""
    position = CELLS * 0.5 / EDGE * x / (scale + abs(x)) + 0.5 * CELLS
    return min(max(position, 0.0), CELLS - 0.5)


@kernel
def step_table(given: Floats, dt: float) -> Floats:
    """What a step needs to know of L^2 = local_variance / mean_factor, at each cell's node.

    A path feels L^2 averaged over where it goes: w = (1 - dt G / 2)^-1 L^2, with G the generator
    of x at a fixed U. That is right to second order, and stays finite over a spike. The table has
    1 / w for three values of U, and the slope of L.

    The rows of `given` are the nodes, the local variance, the mean factor, and what multiplies
    the factor's vol-of-vol and its correlation.
    """
    nodes, local_variance, mean_factor, size = given[0], given[1], given[2], given.shape[1]
    down, up, table = np.zeros(size), np.zeros(size), np.empty((size, _COLUMNS))
    for i in range(1, size - 1):
        fall, rise = 1.0 - exp(nodes[i - 1] - nodes[i]), exp(nodes[i + 1] - nodes[i]) - 1.0
        rate = local_variance[i] / (fall + rise)
        down[i], up[i] = rate / fall, rate / rise
    factors, felt = np.empty((3, size)), np.empty((size, 1))
    for column, speed in ((_SLOW, 1.0 / _SPAN), (_FAST, _SPAN), (_MIDDLE, 1.0)):
        for i in range(size):
            felt[i, 0] = local_variance[i] / mean_factor[i]
        factor(down, up, 0.5 * speed * dt, False, factors)
        solve(factors, felt)
        for i in range(size):
            table[i, column] = 1.0 / felt[i, 0]
    for i in range(size):
        left, right = max(i - 1, 0), min(i + 1, size - 1)
        change = math.sqrt(felt[right, 0]) - math.sqrt(felt[left, 0])
        table[i, _UNIT] = 1.0 / (mean_factor[i] * dt)
        limit = _MOST_SLOPE * math.sqrt(table[i, _UNIT])
        table[i, _SLOPE] = min(max(change / (nodes[right] - nodes[left]), -limit), limit)
        table[i, _VOL_OF_VOL], table[i, _RHO] = given[3, i], given[4, i]
    return table


@inline
def _root_moments(u: float, move: Move, vol_of_vol: float) -> tuple[float, float]:
    _, _, _, a, b, c = move
    mean = a * u + (1.0 - a)
    return mean, max(vol_of_vol * vol_of_vol * (b * u + c), _LEAST_VARIANCE * mean * mean)


@inline
def _root_shock(u: float, new: float, mean: float, variance: float, dt: float) -> float:
    return (new - mean) * math.sqrt(0.5 * dt * (u + mean) / variance)


@inline
def square_root_step(
    u: float, move: Move, vol_of_vol: float, normal: float, exponential: float
) -> tuple[float, float, float]:
    """The new U, the expected integral of U, and the integral of sqrt(U) against U's own noise.

    `vol_of_vol` multiplies the one in `move`, and may be 0. `exponential` is -ln N(-normal).
    """
    mean, variance = _root_moments(u, move, vol_of_vol)
    new = qe_draw(mean, variance / (mean * mean), normal, exponential)
    return new, 0.5 * move[2] * (u + mean), _root_shock(u, new, mean, variance, move[2])


@inline
def _calm_root_step(
    u: float, move: Move, vol_of_vol: float, normal: float
) -> tuple[float, float, float]:
    mean, variance = _root_moments(u, move, vol_of_vol)
    new = quadratic_draw(mean, variance / (mean * mean), normal)
    return new, 0.5 * move[2] * (u + mean), _root_shock(u, new, mean, variance, move[2])


@inline
def _lognormal_step(u: float, move: Move, normal: float) -> tuple[float, float, float]:
    _, _, dt, a, b, c = move
    median = exp(a * log(u) + b)
    expected = 0.5 * dt * (u + median * exp(0.5 * c * c))
    shock = normal + 0.25 * c * (normal * normal - 1.0)
    return median * exp(c * normal), expected, shock * math.sqrt(expected / (1.0 + c * c / 8.0))


@inline
def spot_step(
    inverse: float, slope: float, noise: float, expected: float, realised: float
) -> tuple[float, float]:
    """The change in x and its variance, by the Ito-Taylor series in M = `noise`.

    `inverse` is 1 / w, `slope` is dL/dx, and the last two are the integral of U.
    """
    norm = 1.0 + 0.5 * slope * slope * expected
    square = 1.0 / (inverse * norm)
    diffusion = math.sqrt(square) * (noise + 0.5 * slope * (noise * noise - realised))
    variance = square * norm * (realised + slope * noise * (2.0 * realised - expected))
    return diffusion - 0.5 * variance, max(variance, 0.25 * square * norm * realised)


@inline
def reaches_zero(table: Floats, move: Move) -> bool:
    """Whether a step needs its exponential numbers."""
    lognormal, _, _, a, _, c = move
    largest = 0.0
    for cell in range(CELLS):
        largest = max(largest, table[cell, _VOL_OF_VOL])
    return not lognormal and largest * largest * c > SWITCH * (1.0 - a) ** 2


@kernel
def advance(
    state: Floats, count: int, cells: Floats, table: Floats, move: Move, rough: bool, work: Floats
) -> None:
    """Step the first `count` columns of a block.

    The rows of `state` are x, U, the normals of spot and of U, and U's exponential number, which
    is read only if `rough`. The first three rows of `work` return x, U and the variance of the
    change in x. `cells` holds `cell_position`.
    """
    x, u, spot_normal, normal, exponential = state[0], state[1], state[2], state[3], state[4]
    new_x, new_u, variance = work[0], work[1], work[2]
    inverse, slope, expected, shock = work[3], work[4], work[5], work[6]
    lognormal, rho, dt = move[0], move[1], move[2]
    vol_of_vol = correlation = new_x  # free until the end
    for i in range(count):
        vol_of_vol[i] = table[np.uint32(cells[i]), _VOL_OF_VOL]
    if lognormal:
        for i in range(count):
            new_u[i], expected[i], shock[i] = _lognormal_step(u[i], move, normal[i])
    elif rough:
        for i in range(count):
            step = square_root_step(u[i], move, vol_of_vol[i], normal[i], exponential[i])
            new_u[i], expected[i], shock[i] = step
    else:
        for i in range(count):
            new_u[i], expected[i], shock[i] = _calm_root_step(u[i], move, vol_of_vol[i], normal[i])
    for i in range(count):
        cell = np.uint32(cells[i])
        speed, middle = expected[i] * table[cell, _UNIT], table[cell, _MIDDLE]
        slow = min(max((1.0 - speed) * (_SPAN / (_SPAN - 1.0)), 0.0), 1.0)
        fast = min(max((speed - 1.0) * (1.0 / (_SPAN - 1.0)), 0.0), 1.0)
        change = slow * (table[cell, _SLOW] - middle) + fast * (table[cell, _FAST] - middle)
        inverse[i], slope[i] = middle + change, table[cell, _SLOPE]
        correlation[i] = rho * table[cell, _RHO]
    for i in range(count):
        realised = 0.5 * dt * (u[i] + new_u[i])
        own = math.sqrt((1.0 - correlation[i] ** 2) * realised)
        shock[i] = correlation[i] * shock[i] + own * spot_normal[i]
        variance[i] = realised
    for i in range(count):
        change, variance[i] = spot_step(inverse[i], slope[i], shock[i], expected[i], variance[i])
        new_x[i] = x[i] + change


@kernel
def step_paths(
    paths: Floats, normals: Floats, n: int, scale: float, table: Floats, move: Move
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
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
