"""Local-vol steps that match the true step's first four cumulants, however rough the vol.

A step's table has a row per node x = scale * u / (1 - |u|), with u evenly spaced inside (-1, 1).
Its columns are the coefficients of the move c0 + c1 Z + c2 Z^2 + c3 Z^3, for a normal Z.
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, Ints, inline, kernel
from volmill.kernels.stepping import ROOT_TWO, STAGE
from volmill.kernels.tridiagonal import factor, solve

_SUBSTEPS = 2
_MOST_SKEW, _LEAST_KURTOSIS, _MOST_KURTOSIS = 0.4, -0.05, 0.15  # c2 and c3 per unit of deviation


@kernel
def _implicit_stage(x: Floats, variance: Floats, factors: Floats, dt: float, k: Floats) -> None:
    """Solve k = k + dt (L k + source(k)) in place. Each cumulant's source needs only earlier ones.

    With v the variance, primes for slopes in x, and p = 1 + k1', the four sources are
    -v / 2, v p^2, 3 v p k2' and v (4 p k3' + 3 k2'^2).
    """
    slopes = np.zeros((4, x.size))
    for order in range(4):
        own = k[order]
        for i in range(x.size):
            p, second, third = 1.0 + slopes[0, i], slopes[1, i], slopes[2, i]
            sources = (-0.5, p * p, 3.0 * p * second, 4.0 * p * third + 3.0 * second * second)
            own[i, 0] += dt * variance[i] * sources[order]
        solve(factors, own)
        for i in range(1, x.size - 1):
            slopes[order, i] = (own[i + 1, 0] - own[i - 1, 0]) / (x[i + 1] - x[i - 1])


@inline
def _cubic(mean: float, k2: float, k3: float, k4: float) -> tuple[float, float, float, float]:
    """Cornish and Fisher (1938), keeping the mean and variance exactly."""
    variance = max(k2, 1e-60)
    deviation = math.sqrt(variance)
    skew = min(max(k3 / (6.0 * variance * deviation), -_MOST_SKEW), _MOST_SKEW)
    kurtosis = k4 / (24.0 * variance * variance) - 2.0 * skew * skew
    kurtosis = min(max(kurtosis, _LEAST_KURTOSIS), _MOST_KURTOSIS)
    linear = math.sqrt(1.0 - 2.0 * skew * skew - 6.0 * kurtosis * kurtosis) - 3.0 * kurtosis
    return mean - deviation * skew, deviation * linear, deviation * skew, deviation * kurtosis


@kernel
def step_tables(nodes: Floats, variance: Floats, down: Floats, up: Floats, dt: Floats) -> Floats:
    """Solve for the cumulants of each row's step from every node, and turn them into cubics."""
    count, size = nodes.shape
    tables, factors = np.empty((count, size, 4)), np.empty((3, size))
    for n in range(count):
        part = STAGE * dt[n] / _SUBSTEPS
        factor(down[n], up[n], part, False, factors)
        k = np.zeros((4, size, 1))
        for _ in range(_SUBSTEPS):
            stage = k.copy()
            _implicit_stage(nodes[n], variance[n], factors, part, stage)
            for order in range(4):
                for i in range(size):
                    k[order, i, 0] += (1.0 + ROOT_TWO) * (stage[order, i, 0] - k[order, i, 0])
            _implicit_stage(nodes[n], variance[n], factors, part, k)
        for i in range(size):
            cubic = _cubic(k[0, i, 0], k[1, i, 0], k[2, i, 0], k[3, i, 0])
            for power in range(4):
                tables[n, i, power] = cubic[power]
    return tables


@inline
def _position(x: float, scale: float, size: int) -> float:
    return min(max((x / (scale + abs(x)) + 1.0) * 0.5 * (size + 1) - 1.0, 0.0), size - 1.000001)


@kernel
def paths(tables: Floats, scales: Floats, rows: Ints, normals: Floats) -> Floats:
    """Log-moneyness from 0, by tables[rows[n]] in step n."""
    steps, count = normals.shape
    result, positions = np.empty((steps + 1, count)), np.empty(count)
    for i in range(count):
        result[0, i] = 0.0
    for n in range(steps):
        table, scale, x, z, out = (
            tables[rows[n]].reshape(-1),
            scales[rows[n]],
            result[n],
            normals[n],
            result[n + 1],
        )
        for i in range(count):
            positions[i] = _position(x[i], scale, tables.shape[1])
        for i in range(count):
            cell = np.int32(positions[i])
            share, at = positions[i] - cell, np.uint64(4 * cell)
            left = right = 0.0
            for power in range(3, -1, -1):
                left = left * z[i] + table[at + np.uint64(power)]
                right = right * z[i] + table[at + np.uint64(4 + power)]
            out[i] = x[i] + left + share * (right - left)
    return result


@kernel
def look_up(nodes: Floats, tables: Floats, scales: Floats, rows: Ints, levels: Floats) -> Floats:
    """tables[rows[n]] at levels[n], linear between the nodes and beyond them."""
    result = np.empty(levels.shape)
    for n in range(rows.size):
        x, table, scale = nodes[rows[n]], tables[rows[n]], scales[rows[n]]
        level, out = levels[n], result[n]
        for i in range(out.size):
            out[i] = _position(level[i], scale, x.size)
        for i in range(out.size):
            cell = np.uint32(out[i])
            above = cell + np.uint32(1)
            slope = (table[above] - table[cell]) / (x[above] - x[cell])
            out[i] = table[cell] + slope * (level[i] - x[cell])
    return result
