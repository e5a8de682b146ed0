"""Implicit steps of a birth-death chain: solves with M = I - dt L, or with its transpose.

(L u)[i] = down[i] (u[i-1] - u[i]) + up[i] (u[i+1] - u[i]), with rates that are not negative.
"""

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel

TINY = 1e-280  # keeps vanishing tails clear of slow subnormal numbers
_HUGE = 1e100


@kernel
def factor(down: Floats, up: Floats, dt: float, transposed: bool, factors: Floats) -> None:
    """Fill the rows of `factors` with the inverse pivots and both sweeps' multipliers.

    Pivots are built without subtraction, as in Grassmann, Taksar and Heyman (1985), so rates of
    any size lose no digits.
    """
    size, inverses, forwards, backwards = down.size, factors[0], factors[1], factors[2]
    # Each pivot is a ratio of two running products, so that no row waits for a division.
    excess, pivot = 0.0, 1.0
    for i in range(size):
        while _HUGE < pivot < np.inf:
            excess, pivot = excess * (1.0 / _HUGE), pivot * (1.0 / _HUGE)
        before = pivot
        excess = before + (dt * down[i]) * excess
        pivot = excess + (dt * up[i]) * before
        inverses[i] = before / pivot
    if transposed:
        forwards[0] = backwards[size - 1] = 0.0
        for i in range(size - 1):
            forwards[i + 1] = dt * up[i] * inverses[i + 1]
            backwards[i] = dt * down[i + 1] * inverses[i]
    else:
        for i in range(size):
            forwards[i], backwards[i] = dt * down[i] * inverses[i], dt * up[i] * inverses[i]


@inline
def _sweep(multipliers: Floats, x: Floats, first: int, stride: int) -> None:
    """Add to each x its multiple of the one before, two at a time to halve the wait."""
    carried = x[first]
    for pair in range((x.size - 1) // 2):
        i, j = (
            np.uint64(first + stride * (2 * pair + 1)),
            np.uint64(first + stride * (2 * pair + 2)),
        )
        near, far = x[i], x[j]
        x[i] = near + multipliers[i] * carried
        x[j] = carried = (far + multipliers[j] * near) + (multipliers[j] * multipliers[i]) * carried
    if x.size % 2 == 0:
        last = x.size - 1 - first
        x[last] += multipliers[last] * carried


@inline
def solve_blend(factors: Floats, kept: float, column: Floats, added: float, source: Floats) -> None:
    """Replace one column by the solution for `kept * column + added * source`."""
    inverses = factors[0]
    for i in range(column.size):
        column[i] = inverses[i] * (kept * column[i] + added * source[i]) + TINY
    _sweep(factors[1], column, 0, 1)
    _sweep(factors[2], column, column.size - 1, -1)


@kernel
def solve(factors: Floats, values: Floats) -> None:
    """Solve in place for each column of `values`."""
    size, columns = values.shape
    if columns == 1:
        solve_blend(factors, 1.0, values.reshape(-1), 0.0, np.zeros(size))
        return
    for j in range(columns):
        values[0, j] *= factors[0, 0]
    for i in range(1, size):
        inverse, multiplier, row, before = factors[0, i], factors[1, i], values[i], values[i - 1]
        for j in range(columns):
            row[j] = (inverse * row[j] + TINY) + multiplier * before[j]
    for i in range(size - 2, -1, -1):
        multiplier, row, after = factors[2, i], values[i], values[i + 1]
        for j in range(columns):
            row[j] += multiplier * after[j]


@kernel
def solve_above(
    factors: Floats, mirrored: Floats, floor: Floats, values: Floats, work: Floats
) -> None:
    """Solve min(M u - values, u - floor) = 0 in place; `mirrored` factors the reversed chain.

    The sweep of Brennan and Schwartz (1977) is run from both ends, which is exact wherever u meets
    the floor on one interval, even an inner one (Le Floc'h 2021). `work` has two spare rows.
    """
    size, from_below, from_above = values.size, work[0], work[1]
    rising = falling = 0.0
    for i in range(size):
        back = np.uint64(size - 1 - i)
        rising = (factors[0, i] * values[i] + TINY) + factors[1, i] * rising
        falling = (mirrored[0, i] * values[back] + TINY) + mirrored[1, i] * falling
        from_below[i], from_above[back] = rising, falling
    for i in range(size):
        back = np.uint64(size - 1 - i)
        rising = from_below[back] + factors[2, back] * rising
        falling = from_above[i] + mirrored[2, back] * falling
        rising = rising if rising > floor[back] else floor[back]
        falling = falling if falling > floor[i] else floor[i]
        from_below[back], from_above[i] = rising, falling
    for i in range(size):
        values[i] = from_below[i] if from_below[i] > from_above[i] else from_above[i]
