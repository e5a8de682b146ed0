"""The backward step of `adi` for a whole stack of value planes, with the stack in the vector lanes.

Arrays have an axis for x, one for U and one for the stack, with a border of zeros round the first
two. On a coarse grid this is several times faster than marching each plane alone.
"""

import numpy as np

from volmill.kernels.jit import Floats, kernel
from volmill.kernels.pde import adi


@kernel
def _apply(u: Floats, parts: Floats, mixed: float, plain: float, out: Floats) -> None:
    """Add (mixed A0 + plain (A1 + A2)) u to `out`. See `_parts`."""
    for i in range(1, u.shape[0] - 1):
        for j in range(1, u.shape[1] - 1):
            part, target = parts[i, j], out[i, j]
            for k in range(3):
                left, centre, right = u[i + k - 1, j - 1], u[i + k - 1, j], u[i + k - 1, j + 1]
                slope, own = mixed * part[2, k], plain if k == 1 else 0.0
                a = slope * part[3, 0] + own * part[1, 0]
                b = slope * part[3, 1] + own * part[1, 1] + plain * part[0, k]
                c = slope * part[3, 2] + own * part[1, 2]
                for m in range(target.size):
                    target[m] += a * left[m] + b * centre[m] + c * right[m]


@kernel
def _parts(spot: Floats, factor: Floats, terms: Floats, weight: float, parts: Floats) -> None:
    """Write each node's stencils of A1, A2 and A0's two slopes, and the multipliers that solve
    with 1 - weight A1 and with 1 - weight A2, as `_solve` takes them."""
    lower, higher = np.empty(factor.size), np.empty(factor.size)
    for i in range(spot.shape[1]):
        if i == 0 or spot[6, i] != spot[6, i - 1]:
            adi.factor_rates(factor, terms, spot[6, i], lower, higher)
        for j in range(factor.size):
            part = parts[i + 1, j + 1]
            down, up = spot[0, i] * factor[j] + spot[2, i], spot[1, i] * factor[j] + spot[3, i]
            part[0, 0], part[0, 1], part[0, 2] = down, -down - up, up
            part[2, 0], part[2, 1], part[2, 2] = spot[4, i], -spot[4, i] - spot[5, i], spot[5, i]
            before, after = terms[2, j], terms[3, j]
            part[3, 0], part[3, 1], part[3, 2] = before, -before - after, after
            part[1, 0], part[1, 1], part[1, 2] = lower[j], -lower[j] - higher[j], higher[j]
            for across in range(2):
                down, up, earlier = (
                    part[across, 0],
                    part[across, 2],
                    parts[i + across, j + 1 - across],
                )
                pivot = 1.0 / (1.0 + weight * (down + up - down * earlier[4 + across, 2]))
                sweep = part[4 + across]
                sweep[0], sweep[1], sweep[2] = pivot, weight * down * pivot, weight * up * pivot


@kernel
def _solve(parts: Floats, across: int, u: Floats) -> None:
    """Solve in place: along x if `across` is 0, and along U if it is 1."""
    down, rows, columns = 1 - across, u.shape[0] - 2, u.shape[1] - 2
    for i in range(1, rows + 1):
        for j in range(1, columns + 1):
            here, before = u[i, j], u[i - down, j - across]
            pivot, carried = parts[i, j, 4 + across, 0], parts[i, j, 4 + across, 1]
            for m in range(here.size):
                here[m] = pivot * here[m] + carried * before[m] + adi.TINY
    for i in range(rows, 0, -1):
        for j in range(columns, 0, -1):
            here, after, carried = u[i, j], u[i + down, j + across], parts[i, j, 4 + across, 2]
            for m in range(here.size):
                here[m] += carried * after[m]


@kernel
def march_back(
    dt: Floats, spot_terms: Floats, factor: Floats, factor_terms: Floats, values: Floats
) -> None:
    """March each plane values[:, :, m] back in place, as `adi.march` does."""
    rows, columns, depth = values.shape
    work = np.zeros((3, rows + 2, columns + 2, depth))
    u, change, stage = work[0], work[1], work[2]
    parts, width = np.zeros((rows + 2, columns + 2, 6, 3)), columns * depth
    for i in range(rows):
        adi.combine(0.0, u[i + 1, 1:-1].reshape(1, width), values[i].reshape(1, width))
    flat, flat_change, flat_stage = u.reshape(1, -1), change.reshape(1, -1), stage.reshape(1, -1)
    for n in range(dt.size - 1, -1, -1):
        step, weight = dt[n], adi.THETA * dt[n]
        _parts(spot_terms[n], factor, factor_terms[n], weight, parts)
        flat_change.fill(0.0)
        _apply(u, parts, step, step, change)
        adi.combine(0.0, flat_stage, flat_change)
        for across in range(2):
            _solve(parts, across, stage)
        _apply(stage, parts, 0.5 * step, 0.5 * step - weight, change)
        for across in range(2):
            _solve(parts, across, change)
        adi.combine(1.0, flat, flat_change)
    for i in range(rows):
        adi.combine(0.0, values[i].reshape(1, width), u[i + 1, 1:-1].reshape(1, width))
