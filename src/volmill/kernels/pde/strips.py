"""Tridiagonal solves for a strip of `LANES` columns, one in each vector lane.

A strip is a flat array with the columns of each node together. `tridiagonal` does the same for one
column, and makes the factors.
"""

from volmill.kernels.jit import Floats, inline
from volmill.kernels.math.lanes import (
    LANES,
    aligned_zeros,
    load,
    maximum,
    multiply,
    multiply_add,
    spread,
    store,
)
from volmill.kernels.pde.tridiagonal import TINY


@inline
def to_strips(values: Floats) -> Floats:
    """Return a row for each strip; the last is filled up with zeros."""
    size, columns = values.shape
    count = (columns + LANES - 1) // LANES
    strips = aligned_zeros(count * size * LANES).reshape(count, size * LANES)
    for n in range(count):
        first, strip = n * LANES, strips[n]
        for i in range(size):
            if first + LANES <= columns:
                store(strip, i * LANES, load(values, i * columns + first))
                continue
            for j in range(columns - first):
                strip[i * LANES + j] = values[i, first + j]
    return strips


@inline
def from_strips(strips: Floats, values: Floats) -> None:
    """Write the strips back into the columns that they came from."""
    size, columns = values.shape
    for n in range(strips.shape[0]):
        first, strip = n * LANES, strips[n]
        for i in range(size):
            if first + LANES <= columns:
                store(values, i * columns + first, load(strip, i * LANES))
                continue
            for j in range(columns - first):
                values[i, first + j] = strip[i * LANES + j]


@inline
def solve(factors: Floats, kept: float, strip: Floats, added: float, source: Floats) -> None:
    """Replace the strip by the solution for `kept * strip + added * source`."""
    size, carried = factors.shape[1], spread(0.0)
    for i in range(size):
        own = multiply_add(spread(added * factors[0, i]), load(source, i * LANES), spread(TINY))
        if kept:
            own = multiply_add(spread(kept * factors[0, i]), load(strip, i * LANES), own)
        carried = multiply_add(spread(factors[1, i]), carried, own)
        store(strip, i * LANES, carried)
    for i in range(size - 2, -1, -1):
        carried = multiply_add(spread(factors[2, i]), carried, load(strip, i * LANES))
        store(strip, i * LANES, carried)


@inline
def solve_above(
    factors: Floats,
    mirrored: Floats,
    lines: Floats,
    discount: float,
    spots: Floats,
    strip: Floats,
    spare: Floats,
) -> None:
    """Do as `tridiagonal.solve_above`, over the floor `cash * discount + units * spots`.

    `lines` is a strip of two rows, the cash and the units.
    """
    size = factors.shape[1]
    cash, units = multiply(spread(discount), load(lines, 0)), load(lines, LANES)
    carried = spread(0.0)
    for i in range(size):
        at = (size - 1 - i) * LANES
        own = multiply_add(spread(mirrored[0, i]), load(strip, at), spread(TINY))
        carried = multiply_add(spread(mirrored[1, i]), carried, own)
        store(spare, at, carried)
    rising = falling = spread(0.0)
    for i in range(size):
        at, floor = i * LANES, multiply_add(spread(spots[i]), units, cash)
        own = multiply_add(spread(factors[0, i]), load(strip, at), spread(TINY))
        rising = multiply_add(spread(factors[1, i]), rising, own)
        falling = multiply_add(spread(mirrored[2, size - 1 - i]), falling, load(spare, at))
        falling = maximum(falling, floor)
        store(strip, at, rising)
        store(spare, at, falling)
    for i in range(size - 1, -1, -1):
        at, floor = i * LANES, multiply_add(spread(spots[i]), units, cash)
        rising = maximum(multiply_add(spread(factors[2, i]), rising, load(strip, at)), floor)
        store(strip, at, maximum(rising, load(spare, at)))
