"""Time steps in log-moneyness x and a variance factor U, by alternating directions.

The operator is A0 + A1 + A2: the mixed derivative, the part in x and the part in U. A step is the
modified Craig-Sneyd scheme of in 't Hout and Welfert (2009), of second order. With
P = (1 - theta dt A1)(1 - theta dt A2) and d = dt A u, it adds to u

    P^-1 (d + dt (A0 / 2 + (1/2 - theta)(A1 + A2)) P^-1 d).

Probabilities take the exact transpose of that step. Merely transposing the three parts is unstable
where the leverage is rough.

A plane is a flat array with a row for each x and a column for each U, which fill the vector lanes.
It has a row of zeros before the first, and is padded with zeros to whole lanes both ways. A stencil
has the weights of the node before, the node itself and the node after.
"""

from typing import Any

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.math.lanes import (
    LANES,
    TILE,
    aligned_zeros,
    divide,
    load,
    multiply,
    multiply_add,
    spread,
    store,
    transpose_tile,
)

THETA = 1.0 / 3.0
TINY = 1e-200  # keeps vanishing tails clear of slow subnormal numbers

Lanes = Any
Rates = tuple[Floats, Floats]
Operator = tuple[Floats, Floats, Floats, Floats, int]
"""The stencils in x, the levels of U, A0's stencil in U, A2's stencils, and the stride of those."""


@inline
def _fill(before: Floats, after: Floats, transposed: bool, out: Floats, at: int, gap: int) -> None:
    """Write the stencil whose rows sum to zero: its three parts from `at`, `gap` apart."""
    size = before.size
    first, own, last = out[at:], out[at + gap :], out[at + 2 * gap :]
    for k in range(size):
        own[k] = -before[k] - after[k]
    if transposed:
        for k in range(size - 1):
            first[k + 1], last[k] = after[k], before[k + 1]
    else:
        for k in range(size):
            first[k], last[k] = before[k], after[k]


@kernel
def factor_rates(
    factor: Floats, terms: Floats, vol_of_vol: float, down: Floats, up: Floats
) -> None:
    """Fill in A2's rates down and up.

    Differences are central, with just enough diffusion added where a rate would be negative.
    The ends only drift inwards.
    """
    drift, variance = terms[0], terms[1]
    for j in range(factor.size - 2):
        below, above, mu = factor[j + 1] - factor[j], factor[j + 2] - factor[j + 1], drift[j + 1]
        diffusion = max(vol_of_vol * vol_of_vol * variance[j + 1], mu * above, -mu * below)
        scale = 1.0 / (below * above * (below + above))
        down[j + 1] = (diffusion - mu * above) * above * scale
        up[j + 1] = (diffusion + mu * below) * below * scale
    down[0], up[0] = 0.0, max(drift[0], 0.0) / (factor[1] - factor[0])
    down[-1], up[-1] = max(-drift[-1], 0.0) / (factor[-1] - factor[-2]), 0.0


@inline
def _three(weights: Floats, at: int, gap: int, plane: Floats, centre: int) -> Lanes:
    """Return a stencil's sum over the lanes at `centre` and their neighbours in U."""
    total = multiply(load(weights, at), load(plane, centre - 1))
    total = multiply_add(load(weights, at + gap), load(plane, centre), total)
    return multiply_add(load(weights, at + 2 * gap), load(plane, centre + 1), total)


@inline
def _in_spot(spot: Floats, part: int, i: int, below: Lanes, here: Lanes, above: Lanes) -> Lanes:
    """Return the sum of one of row i's stencils in x."""
    total = multiply(spread(spot[part, 0, i]), below)
    total = multiply_add(spread(spot[part, 1, i]), here, total)
    return multiply_add(spread(spot[part, 2, i]), above, total)


@inline
def _entry(spot: Floats, side: int, i: int, weight: float, levels: Lanes) -> Lanes:
    """Return `weight` times an entry of A1's row i, at these levels of U."""
    return multiply_add(
        spread(weight * spot[0, side, i]), levels, spread(weight * spot[1, side, i])
    )


@kernel
def _apply(u: Floats, operator: Operator, of_mixed: float, of_rest: float, out: Floats) -> None:
    """Add (of_mixed A0 + of_rest (A1 + A2)) u to `out`."""
    spot, factor, cross, stencils, stride = operator
    width, mixed, plain = factor.size, spread(of_mixed), spread(of_rest)
    for j in range(0, width, LANES):
        levels, below, here = load(factor, j), spread(0.0), load(u, width + j)
        slope_below, slope = below, _three(cross, j, width, u, width + j)
        for i in range(spot.shape[2]):
            at = (i + 1) * width + j
            above, slope_above = load(u, at + width), _three(cross, j, width, u, at + width)
            total = _three(stencils, i * stride + j, width, u, at)
            total = multiply_add(levels, _in_spot(spot, 0, i, below, here, above), total)
            total = multiply_add(plain, total, load(out, at))
            total = multiply_add(plain, _in_spot(spot, 1, i, below, here, above), total)
            both = _in_spot(spot, 2, i, slope_below, slope, slope_above)
            store(out, at, multiply_add(mixed, both, total))
            below, here, slope_below, slope = here, above, slope, slope_above


@kernel
def _factorise_spot(spot: Floats, factor: Floats, weight: float, pivots: Floats) -> None:
    """Fill a plane with the inverse pivots of 1 - weight A1."""
    width, one = factor.size, spread(1.0)
    for i in range(spot.shape[2]):
        for j in range(0, width, LANES):
            levels, at = load(factor, j), (i + 1) * width + j
            diagonal = multiply_add(_entry(spot, 1, i, -weight, levels), one, one)
            coupling = multiply(
                _entry(spot, 0, i, -weight, levels), _entry(spot, 2, max(i - 1, 0), weight, levels)
            )
            store(
                pivots, at, divide(one, multiply_add(coupling, load(pivots, at - width), diagonal))
            )


@kernel
def _solve_along_spot(
    spot: Floats, factor: Floats, weight: float, pivots: Floats, u: Floats
) -> None:
    """Solve with 1 - weight A1 in place."""
    rows, width = spot.shape[2], factor.size
    for i in range(rows):
        for j in range(0, width, LANES):
            at, entry = (i + 1) * width + j, _entry(spot, 0, i, weight, load(factor, j))
            total = multiply_add(entry, load(u, at - width), load(u, at))
            store(u, at, multiply_add(total, load(pivots, at), spread(TINY)))
    for i in range(rows - 2, -1, -1):
        for j in range(0, width, LANES):
            at, entry = (i + 1) * width + j, _entry(spot, 2, i, weight, load(factor, j))
            multiplier = multiply(entry, load(pivots, at))
            store(u, at, multiply_add(multiplier, load(u, at + width), load(u, at)))


@inline
def _turn(plane: Floats, at: int, stride: int, columns: int, back: bool, turned: Floats) -> None:
    """Copy `LANES` rows of a plane into `turned`, where they fill the lanes; or copy them back."""
    for j in range(0, columns, TILE):
        for i in range(0, LANES, TILE):
            if back:
                transpose_tile(turned, j * LANES + i, LANES, plane, at + i * stride + j, stride)
            else:
                transpose_tile(plane, at + i * stride + j, stride, turned, j * LANES + i, LANES)


@kernel
def _factorise_factor(
    stencils: Floats, at: int, stride: int, columns: int, weight: float, sweeps: Floats
) -> None:
    """Fill in the multipliers down, inverse pivots and multipliers up, for a band of rows."""
    width = sweeps.shape[1] // LANES
    for part in range(3):
        _turn(stencils, at + part * width, stride, columns, False, sweeps[part])
    before, own, after = sweeps[0], sweeps[1], sweeps[2]
    one, carried = spread(1.0), spread(0.0)
    for j in range(0, columns * LANES, LANES):
        taken = multiply_add(load(before, j), carried, load(own, j))
        inverse = divide(one, multiply_add(spread(-weight), taken, one))
        scaled = multiply(spread(weight), inverse)
        carried = multiply(load(after, j), scaled)
        store(before, j, multiply(load(before, j), scaled))
        store(own, j, inverse)
        store(after, j, carried)


@kernel
def _solve_along_factor(sweeps: Floats, rows: int, columns: int, turned: Floats, u: Floats) -> None:
    """Solve with 1 - weight A2 in place. `sweeps` are by band of rows, or one for all."""
    width, span = turned.size // LANES, turned.size
    for i in range(0, rows, LANES):
        first = min(i // LANES, sweeps.shape[0] - 1) * 3 * span
        _turn(u, (i + 1) * width, width, columns, False, turned)
        carried = spread(0.0)
        for j in range(0, columns * LANES, LANES):
            own = multiply(load(sweeps, first + span + j), load(turned, j))
            carried = multiply_add(load(sweeps, first + j), carried, own)
            store(turned, j, carried)
        for j in range((columns - 2) * LANES, -1, -LANES):
            carried = multiply_add(load(sweeps, first + 2 * span + j), carried, load(turned, j))
            store(turned, j, carried)
        _turn(u, (i + 1) * width, width, columns, True, turned)


@kernel
def spot_terms_of(
    levels: Floats, still: Rates, moving: Rates, means: Floats, mixed: Floats, vol_of_vol: Floats
) -> Floats:
    """Lay out `march`'s terms in x, by step.

    The rates are those of one dimension, on nodes that stand `still` and on nodes that are `moving`
    with a barrier. `means` is E[U | x], and `mixed` multiplies the slope in x in A0.
    """
    steps, size = levels.shape
    terms = np.zeros((steps, 7, size))
    for n in range(steps):
        x, out, mean, scale = levels[n], terms[n], means[n], mixed[n]
        for side in range(2):
            own, shifted, per_unit, rest = still[side][n], moving[side][n], out[side], out[2 + side]
            for i in range(size):
                per_unit[i], rest[i] = own[i] / mean[i], shifted[i] - own[i]
            per_unit[0] = per_unit[size - 1] = 0.0
        before, after = out[4], out[5]
        for i in range(size - 2):
            below, above = x[i + 1] - x[i], x[i + 2] - x[i + 1]
            common = scale[i + 1] / (below * above * (below + above))
            before[i + 1], after[i + 1] = -common * above * above, common * below * below
        for i in range(size):
            out[6, i] = vol_of_vol[n, i]
    return terms


@kernel
def combine(kept: float, target: Floats, source: Floats) -> None:
    """target = kept * target + source."""
    into, given = target.reshape(-1), source.reshape(-1)
    for k in range(into.size):
        into[k] = kept * into[k] + given[k]


@kernel
def march(
    dt: Floats,
    spot_terms: Floats,
    factor: Floats,
    factor_terms: Floats,
    forward: bool,
    floors: Floats,
    lift: Floats,
    values: Floats,
) -> None:
    """Carry probabilities forward over the steps, or values backward, in place.

    `spot_terms[n]` has three pairs of rows, the weights of the nodes before and after: A1 per unit
    of U, the rest of A1, and A0's part in x. Its last row multiplies the vol-of-vol.
    `factor_terms[n]` has U's drift, its variance, and the pair for A0's part in U.

    If `floors` has rows, values stay above floors[n] at the start of step n; `lift` then carries
    the rate at which that adds value, as in Ikonen and Toivanen (2004).
    """
    rows, columns = values.shape
    width, bands = (columns // LANES + 1) * LANES, (rows + LANES - 1) // LANES
    size = (bands * LANES + 2) * width
    planes = aligned_zeros(width + 4 * size)[width:].reshape(4, size)
    u, source, stage, pivots = planes[0], planes[1], planes[2], planes[3]
    levels, cross, turned = np.zeros(width), np.zeros(3 * width), aligned_zeros(width * LANES)
    spot, rates = np.zeros((3, 3, rows)), np.empty((2, columns))
    # Where the vol-of-vol is the same in every row, they all share one stencil.
    varies = False
    for n in range(dt.size):
        for i in range(rows):
            varies |= spot_terms[n, 6, i] != spot_terms[n, 6, 0]
    sets, stride = (bands, 3 * width) if varies else (1, 0)
    stencils = aligned_zeros(3 * width + sets * LANES * stride)
    sweeps = aligned_zeros(sets * 3 * turned.size).reshape(sets, 3, turned.size)
    grid, sources = u.reshape(-1, width), source.reshape(-1, width)
    for j in range(columns):
        levels[j] = factor[j]
    for i in range(rows):
        for j in range(columns):
            grid[i + 1, j] = values[i, j]
    for count in range(dt.size):
        n = count if forward else dt.size - 1 - count
        step, weight, terms, own = dt[n], THETA * dt[n], spot_terms[n], factor_terms[n]
        for part in range(3):
            _fill(terms[2 * part], terms[2 * part + 1], forward, spot[part].reshape(-1), 0, rows)
        _fill(own[2], own[3], forward, cross, 0, width)
        for i in range(rows if varies else 1):
            factor_rates(factor, own, terms[6, i], rates[0], rates[1])
            _fill(rates[0], rates[1], forward, stencils, i * stride, width)
        for band in range(sets):
            _factorise_factor(
                stencils, band * LANES * stride, stride, columns, weight, sweeps[band]
            )
        _factorise_spot(spot, levels, weight, pivots)
        for k in range(size):
            source[k] = 0.0
        for i in range(lift.shape[0]):
            for j in range(columns):
                sources[i + 1, j] = step * lift[i, j]
        operator, half = (spot, levels, cross, stencils, stride), 0.5 * step
        if not forward:
            _apply(u, operator, step, step, source)
        combine(0.0, stage, u if forward else source)
        for second in (False, True):
            if second:
                _apply(stage, operator, half, half - weight, source)
            for along_spot in (not forward, forward):
                if along_spot:
                    _solve_along_spot(spot, levels, weight, pivots, source if second else stage)
                else:
                    _solve_along_factor(sweeps, rows, columns, turned, source if second else stage)
        combine(1.0, stage if forward else u, source)
        if forward:
            _apply(stage, operator, step, step, u)
        for i in range(lift.shape[0]):
            for j in range(columns):
                held = grid[i + 1, j] - step * lift[i, j]
                grid[i + 1, j] = max(held, floors[n, i])
                lift[i, j] = (grid[i + 1, j] - held) / step
    for i in range(rows):
        for j in range(columns):
            values[i, j] = grid[i + 1, j]
