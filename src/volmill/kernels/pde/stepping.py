"""Time steps of u_t + drift u_z + variance u_zz / 2 = 0, and of its adjoint for probabilities.

A step is Alexander's (1977) two-stage L-stable method, which is second order and damps kinks and
jumps by itself. With M = I - g dt L and g = 1 - 1/sqrt(2), it maps u to
M^-1 ((1 + sqrt(2)) M^-1 u - sqrt(2) u): two solves with one factorisation.
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.math.fastmath import exp, polynomial
from volmill.kernels.math.lanes import LANES, aligned_zeros
from volmill.kernels.pde import strips
from volmill.kernels.pde.tridiagonal import factor, solve_above, solve_blend

ROOT_TWO = math.sqrt(2.0)
STAGE = 1.0 - 1.0 / ROOT_TWO
_LARGEST_PECLET = 40.0
_SERIES_REACH = 0.1
_REMAINDER_SERIES = tuple(1.0 / math.factorial(power) for power in range(9, 1, -1))


@inline
def exp_remainder(y: float) -> float:
    """(e^y - 1 - y) / y^2."""
    series, direct = polynomial(_REMAINDER_SERIES, y), (exp(y) - 1.0 - y) / (y * y)
    return series if abs(y) < _SERIES_REACH else direct


@inline
def _fit_rates(z: Floats, slopes: Floats, steep: bool, down: Floats, up: Floats) -> None:
    """Fill in the inner nodes' rates. On entry `up` holds half their variance."""
    for i in range(z.size - 2):
        below, above, slope = z[i + 1] - z[i], z[i + 2] - z[i + 1], slopes[i + 1]
        if steep:
            left, right = exp_remainder(-slope * below), exp_remainder(slope * above)
        else:
            left = polynomial(_REMAINDER_SERIES, -slope * below)
            right = polynomial(_REMAINDER_SERIES, slope * above)
        scale = up[i + 1] / ((left * below + right * above) * below * above)
        down[i + 1] = scale * above * (1.0 + slope * right * above)
        up[i + 1] = scale * below * (1.0 - slope * left * below)


@kernel
def stretched(nodes: Floats, ends: Floats) -> Floats:
    """Return the nodes stretched to fit between each row of `ends`."""
    states = np.empty((ends.shape[0], nodes.size))
    first, span = nodes[0], nodes[nodes.size - 1] - nodes[0]
    for n in range(ends.shape[0]):
        low, scale, row = ends[n, 0], (ends[n, 1] - ends[n, 0]) / span, states[n]
        for i in range(nodes.size):
            row[i] = low + scale * (nodes[i] - first)
    return states


@kernel
def relative_drift(drift: Floats, nodes: Floats, speeds: Floats) -> Floats:
    """Return the drift as seen from nodes that are stretched between ends with these speeds."""
    relative = stretched(nodes, speeds)
    for n in range(relative.shape[0]):
        row, own = relative[n], drift[n]
        for i in range(row.size):
            row[i] = own[i] - row[i]
    return relative


@kernel
def jump_rates(states: Floats, drift: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Rates down and up for each row of nodes, exact for 1, z and exp(-2 drift z / variance).

    This is the fitting of Scharfetter and Gummel (1969) on an uneven grid. It never oscillates,
    and it keeps exp(z) a martingale when drift is -variance / 2. End nodes only drift inwards.
    """
    steps, size = states.shape
    down, up, slopes = np.empty((steps, size)), np.empty((steps, size)), np.empty(size)
    for n in range(steps):
        z, mu, sigma2, to_below, to_above = states[n], drift[n], variance[n], down[n], up[n]
        steep = 0
        for i in range(size - 2):
            widest = max(z[i + 1] - z[i], z[i + 2] - z[i + 1])
            floor = abs(mu[i + 1]) * widest * (1.0 / _LARGEST_PECLET) + 1e-300
            to_above[i + 1] = diffusion = max(0.5 * sigma2[i + 1], floor)
            slopes[i + 1] = slope = -mu[i + 1] / diffusion
            steep += abs(slope) * widest >= _SERIES_REACH
        # The usual row needs no exponentials, and gets a loop without them.
        if steep:
            _fit_rates(z, slopes, True, to_below, to_above)
        else:
            _fit_rates(z, slopes, False, to_below, to_above)
        to_below[0] = to_above[-1] = 0.0
        to_above[0] = max(mu[0], 0.0) / (z[1] - z[0])
        to_below[-1] = max(-mu[-1], 0.0) / (z[-1] - z[-2])
    return down, up


@kernel
def march(down: Floats, up: Floats, dt: Floats, forward: bool, values: Floats) -> None:
    """Carry columns of probabilities forward over the steps, or columns of values backward."""
    size, columns = values.shape
    factors, stage = np.empty((3, size)), aligned_zeros(size * (1 if columns == 1 else LANES))
    parts = values.reshape(1, -1) if columns == 1 else strips.to_strips(values)
    for count in range(dt.size):
        n = count if forward else dt.size - 1 - count
        factor(down[n], up[n], STAGE * dt[n], forward, factors)
        for k in range(parts.shape[0]):
            if columns == 1:
                solve_blend(factors, 0.0, stage, 1.0, parts[k])
                solve_blend(factors, -ROOT_TWO, parts[k], 1.0 + ROOT_TWO, stage)
            else:
                strips.solve(factors, 0.0, stage, 1.0, parts[k])
                strips.solve(factors, -ROOT_TWO, parts[k], 1.0 + ROOT_TWO, stage)
    if columns > 1:
        strips.from_strips(parts, values)


@kernel
def march_exercising(
    down: Floats,
    up: Floats,
    dt: Floats,
    discount: Floats,
    spot: Floats,
    lines: Floats,
    values: Floats,
) -> None:
    """March back, keeping column j above discount * (lines[0, j] + lines[1, j] * spot).

    `discount` and `spot` hold at both ends of every step. Each stage is solved with its own floor,
    which keeps the second order.
    """
    size, columns = values.shape
    factors, mirrored, work = np.empty((3, size)), np.empty((3, size)), np.empty((6, size))
    mirrored_down, mirrored_up, spots, floor = work[2], work[3], work[4], work[5]
    alone = columns == 1
    parts = values.reshape(1, -1) if alone else strips.to_strips(values)
    terms = strips.to_strips(lines)
    stage, spare = aligned_zeros(parts.shape[1]), aligned_zeros(parts.shape[1])
    for n in range(dt.size - 1, -1, -1):
        for i in range(size):
            mirrored_down[i], mirrored_up[i] = up[n, size - 1 - i], down[n, size - 1 - i]
        factor(down[n], up[n], STAGE * dt[n], False, factors)
        factor(mirrored_down, mirrored_up, STAGE * dt[n], False, mirrored)
        for k in range(parts.shape[0]):
            u = parts[k]
            for share in (STAGE, 1.0):
                early, late = share * discount[n], (1.0 - share) * discount[n + 1]
                for i in range(size):
                    spots[i] = early * spot[n, i] + late * spot[n + 1, i]
                if share == STAGE:
                    for i in range(u.size):
                        stage[i] = u[i]
                else:
                    for i in range(u.size):
                        u[i] = (1.0 + ROOT_TWO) * stage[i] - ROOT_TWO * u[i]
                own = stage if share == STAGE else u
                if not alone:
                    strips.solve_above(factors, mirrored, terms[k], early + late, spots, own, spare)
                    continue
                cash, units = (early + late) * lines[0, 0], lines[1, 0]
                for i in range(size):
                    floor[i] = cash + units * spots[i]
                solve_above(factors, mirrored, floor, own, work)
    if not alone:
        strips.from_strips(parts, values)
