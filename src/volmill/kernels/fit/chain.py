"""Implicit steps of a birth-and-death martingale, and their derivative in its local vol.

State i jumps up at rate up[i] and down at rate down[i]; both are zero at the two ends.
"""

import numpy as np

from volmill.kernels.jit import Floats, Ints, kernel
from volmill.kernels.math.lanes import (
    LANES,
    aligned_zeros,
    flushed,
    load,
    multiply,
    multiply_add,
    spread,
    store,
)

# Where each kind of number starts in a row of the table that `advance` works on.
_MASS, _SCALE, _FROM_BELOW, _FROM_ABOVE, _REACH_UP, _REACH_DOWN, _ROW = range(0, 7 * LANES, LANES)
_RUN = 8  # pivots whose product cannot overflow


@kernel
def inverse_pivots(up: Floats, down: Floats, dt: float) -> Floats:
    """Return one over the pivots of I - dt A, formed without a subtraction so that no mass leaks.

    Grassmann, Taksar and Heyman (1985). The share that a row keeps is carried as a fraction, so few
    rows wait for a division.
    """
    inverse = np.empty(up.size)
    kept = 0.0
    for first in range(0, up.size, _RUN):
        whole = 1.0
        for i in range(np.uint64(first), np.uint64(min(first + _RUN, up.size))):
            kept = whole + dt * down[i] * kept
            grown = kept + dt * up[i] * whole
            inverse[i], whole = whole / grown, grown
        kept /= whole
    return inverse


@kernel
def advance(masses: Floats, up: Floats, down: Floats, dt: float, steps: float) -> Floats:
    """Return the masses after `steps` solves of (I - dt A') new = old; linear between whole steps.

    The states are cut into one stretch a lane, and all stretches are swept at once. What enters a
    stretch from its neighbour is added in the next sweep, in proportion to its `reach`. Only
    positive terms are added.
    """
    size, inverse = masses.size, inverse_pivots(up, down, dt)
    rows = (size + LANES - 1) // LANES
    last, table = (rows - 1) * _ROW, aligned_zeros(rows * _ROW)
    for lane in range(LANES):
        for i in range(lane * rows, min((lane + 1) * rows, size)):
            at = (i - lane * rows) * _ROW + lane
            table[at + _MASS], table[at + _SCALE] = masses[i], inverse[i]
            table[at + _FROM_BELOW] = dt * up[i - 1] * inverse[i - 1] if i else 0.0
            table[at + _FROM_ABOVE] = dt * down[i + 1] * inverse[i] if i + 1 < size else 0.0
    rising = falling = spread(1.0)
    for at in range(0, last + 1, _ROW):
        rising = flushed(multiply(rising, load(table, at + _FROM_BELOW)))
        falling = flushed(multiply(falling, load(table, last - at + _FROM_ABOVE)))
        store(table, at + _REACH_UP, rising)
        store(table, last - at + _REACH_DOWN, falling)
    result, inflows = np.zeros(size), np.zeros(LANES)
    for step in range(int(steps) + 2):
        share = 1.0 - abs(steps - step)
        if share > 0.0:
            for lane in range(LANES):
                for i in range(lane * rows, min((lane + 1) * rows, size)):
                    at = (i - lane * rows) * _ROW + lane
                    result[i] += share * (table[at] + table[at + _REACH_DOWN] * inflows[lane])
        if step >= steps:
            break
        swept, inflow, carried = spread(0.0), load(inflows, 0), 0.0
        for at in range(0, last + 1, _ROW):
            own = multiply_add(load(table, at + _REACH_DOWN), inflow, load(table, at))
            swept = multiply_add(load(table, at + _FROM_BELOW), swept, own)
            store(table, at, swept)
        for lane in range(LANES):
            inflows[lane] = carried
            carried = table[last + lane] + table[last + _REACH_UP + lane] * carried
        swept, inflow, carried = spread(0.0), load(inflows, 0), 0.0
        for at in range(last, -1, -_ROW):
            own = multiply_add(load(table, at + _REACH_UP), inflow, load(table, at))
            own = multiply(own, load(table, at + _SCALE))
            swept = multiply_add(load(table, at + _FROM_ABOVE), swept, own)
            store(table, at, swept)
        for lane in range(LANES - 1, -1, -1):
            inflows[lane] = carried
            carried = table[lane] + table[_REACH_DOWN + lane] * carried
    return result


@kernel
def advance_tangents(
    tangents: Floats,
    columns: int,
    source: Floats,
    first_column: Ints,
    basis: Floats,
    up: Floats,
    down: Floats,
    dt: float,
) -> None:
    """One step of (I - dt A) new = old + source * B, in place, on the first `columns` columns.

    Row i of B holds `basis[i]` from `first_column[i]` on. The columns are independent systems,
    so the inner loops vectorise.
    """
    size = up.size
    inverse = inverse_pivots(up, down, dt)
    for i in range(1, size - 1):
        row, below = tangents[i], tangents[i - 1]
        for j in range(basis.shape[1]):
            row[first_column[i] + j] += source[i] * basis[i, j]
        weight, scale = dt * down[i], inverse[i]
        for j in range(columns):
            row[j] = (row[j] + weight * below[j]) * scale
    for i in range(size - 2, 0, -1):
        row, above = tangents[i], tangents[i + 1]
        weight = dt * up[i] * inverse[i]
        for j in range(columns):
            row[j] += weight * above[j]


@kernel
def march(
    masses: Floats, variances: Floats, up: Floats, down: Floats, spans: Floats, steps: Ints
) -> Floats:
    """The masses after each span of time, which has its own row of variances and count of steps.

    `up` and `down` are the rates at a variance of one.
    """
    result, ups, downs = np.empty(variances.shape), np.empty(up.size), np.empty(up.size)
    for n in range(spans.size):
        for i in range(up.size):
            ups[i], downs[i] = up[i] * variances[n, i], down[i] * variances[n, i]
        masses = advance(masses, ups, downs, spans[n] / steps[n], float(steps[n]))
        for i in range(up.size):
            result[n, i] = masses[i]
    return result
