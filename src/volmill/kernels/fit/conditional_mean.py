"""The mean of a factor given spot, from particles or from a density.

An estimate has two rows: knots in log-moneyness, and the log of the mean there.
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.math.fastmath import exp
from volmill.kernels.mc.slv_tables import CELLS, cell_position

WINGS = (1.0, 3.0, 9.0)
"""Further knots on either side, in widths of the outer sixth."""

_BLOCK = 512
_ROUGHNESS = 30.0  # particles' worth of belief in a small second difference
_ITERATIONS = 6


@kernel
def bin_particles(x: Floats, values: Floats, scale: float) -> Floats:
    """The number of particles in each cell, and the sum of their values, as two columns."""
    bins, cells = np.zeros(CELLS, np.complex128), np.empty(_BLOCK, np.uint32)
    for first in range(0, x.size, _BLOCK):
        count, levels, own = min(_BLOCK, x.size - first), x[first:], values[first:]
        for i in range(count):
            cells[i] = np.int32(cell_position(levels[i], scale))
        for i in range(count):
            bins[cells[i]] += complex(1.0, own[i])  # both columns in one addition
    return bins.view(np.float64).reshape(CELLS, 2)


@inline
def _cholesky(bands: Floats) -> None:
    """Factor in place, as L D L', the matrix whose entry (k, k - j) is bands[k, j], j <= 2."""
    for k in range(bands.shape[0]):
        if k > 1:
            bands[k, 1] -= bands[k, 2] * bands[k - 1, 1]
            bands[k, 2] /= bands[k - 2, 0]
            bands[k, 0] -= bands[k, 2] ** 2 * bands[k - 2, 0]
        if k > 0:
            bands[k, 1] /= bands[k - 1, 0]
            bands[k, 0] -= bands[k, 1] ** 2 * bands[k - 1, 0]


@inline
def _substitute(bands: Floats, values: Floats) -> None:
    size = values.size
    for k in range(size):
        for j in range(1, min(k, 2) + 1):
            values[k] -= bands[k, j] * values[k - j]
    for k in range(size - 1, -1, -1):
        values[k] /= bands[k, 0]
        for j in range(1, min(size - 1 - k, 2) + 1):
            values[k] -= bands[k + j, j] * values[k + j]


@kernel
def _fit_log_mean(places: Floats, bins: Floats, eta: Floats) -> None:
    """Improve in place the log of the bins' mean, which is linear between knots.

    `places` are the bins' positions in knots, from 0 to the last. It is a gamma regression with
    a log link (Nelder and Wedderburn 1972): value / exp(eta) averages one under every knot's hat
    function. That is the very condition under which vanillas reprice, so what the knots cannot
    resolve barely reaches prices. A penalty on second differences steadies the thin tails.
    """
    size = eta.size
    bands, step, curve = np.zeros((size, 3)), np.empty(size), (1.0, -2.0, 1.0)
    for k in range(size - 2):
        for row in range(3):
            for column in range(row + 1):
                bands[k + row, row - column] += _ROUGHNESS * curve[row] * curve[column]
    for i in range(places.size):
        k = min(int(places[i]), size - 2)
        share = places[i] - k
        bands[k, 0] += bins[i, 0] * (1.0 - share) ** 2 + 1e-6
        bands[k + 1, 0] += bins[i, 0] * share**2 + 1e-6
        bands[k + 1, 1] += bins[i, 0] * share * (1.0 - share)
    _cholesky(bands)
    for _ in range(_ITERATIONS):
        for k in range(size):
            step[k] = 0.0
        for k in range(size - 2):
            bend = _ROUGHNESS * (eta[k] - 2.0 * eta[k + 1] + eta[k + 2])
            for row in range(3):
                step[k + row] -= bend * curve[row]
        for i in range(places.size):
            if bins[i, 0] > 0.0:
                k = min(int(places[i]), size - 2)
                share = places[i] - k
                excess = bins[i, 1] * exp(-eta[k] - share * (eta[k + 1] - eta[k])) - bins[i, 0]
                step[k] += excess * (1.0 - share)
                step[k + 1] += excess * share
        _substitute(bands, step)
        for k in range(size):
            eta[k] += math.copysign(min(abs(step[k]), 0.5), step[k])


@kernel
def _interpolated(points: Floats, nodes: Floats, values: Floats) -> Floats:
    """Return what `np.interp` does. It is quickest for points that rise."""
    result, k = np.empty(points.size), 0
    for i in range(points.size):
        while k > 0 and nodes[k] > points[i]:
            k -= 1
        while k < nodes.size - 2 and nodes[k + 1] <= points[i]:
            k += 1
        gap = nodes[k + 1] - nodes[k]
        share = (points[i] - nodes[k]) / gap if gap > 0.0 else 1.0 * (points[i] >= nodes[k])
        result[i] = values[k] + min(max(share, 0.0), 1.0) * (values[k + 1] - values[k])
    return result


@kernel
def read(estimates: Floats, places: Floats, levels: Floats) -> Floats:
    """Return the means at each row of `levels`, from the estimate at its place among `estimates`.

    Between two estimates, knots and logs are linear. Beyond the knots the mean is flat.
    """
    count = estimates.shape[2]
    means, between = np.empty(levels.shape), np.empty((2, count))
    for n in range(places.size):
        early = int(places[n]) if places[n] > 0.0 else 0  # also if it is not a number
        late, share = min(early + 1, len(estimates) - 1), places[n] - early
        for row in range(2):
            for k in range(count):
                start = estimates[early, row, k]
                between[row, k] = start + share * (estimates[late, row, k] - start)
        logs = _interpolated(levels[n], between[0], between[1])
        for i in range(logs.size):
            means[n, i] = exp(logs[i])
    return means


@kernel
def fit(edges: Floats, centres: Floats, bins: Floats, chances: Floats, guess: Floats) -> Floats:
    """Return the estimate from each bin's count and sum of values, with knots at these quantiles.

    Beyond the knots, a mean that rises outwards goes on linearly, as Heston's does.
    """
    counts, size, wings = np.zeros(edges.size), chances.size, len(WINGS)
    for i in range(centres.size):
        counts[i + 1] = counts[i] + bins[i, 0]
    wanted, numbers, log_means = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        wanted[k], numbers[k], log_means[k] = counts[-1] * chances[k], k, guess[1, wings + k]
    knots = _interpolated(wanted, counts, edges)
    _fit_log_mean(_interpolated(centres, knots, numbers), bins, log_means)
    result = np.empty(guess.shape)
    for k in range(size):
        result[0, wings + k], result[1, wings + k] = knots[k], log_means[k]
    for end, outwards in ((0, -1), (size - 1, 1)):
        inner = end - outwards * (size // 6)
        rise = -math.expm1(min(log_means[inner] - log_means[end], 0.0))
        for k in range(wings):
            at = wings + end + outwards * (k + 1)
            result[0, at] = knots[end] + (knots[end] - knots[inner]) * WINGS[k]
            result[1, at] = log_means[end] + math.log1p(rise * WINGS[k])
    return result
