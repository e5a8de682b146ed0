"""Prices and quantiles of a law whose mass i is spread over the corners i, i + 1 and i + 2.

Each value is summed from its own end of the grid, so that a tiny one keeps its digits.
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel


@inline
def _heights(corners: Floats, masses: Floats) -> Floats:
    heights = np.zeros(corners.size)
    for i in range(masses.size):
        heights[i + 1] = 2.0 * masses[i] / (corners[i + 2] - corners[i])
    return heights


@kernel
def otm_prices(corners: Floats, masses: Floats, strikes: Floats) -> Floats:
    """Return puts below one and calls from it up, at rising strikes. Beyond the grid they are 0."""
    heights, result, puts = _heights(corners, masses), np.empty(strikes.size), 0
    while puts < strikes.size and strikes[puts] < 1.0:
        puts += 1
    for side, cell, first, end in (
        (1, 0, 0, puts),
        (-1, corners.size - 1, strikes.size - 1, puts - 1),
    ):
        mass = price = 0.0
        for at in range(first, end, side):
            while True:
                near, far = heights[cell], heights[cell + side]
                width = side * (corners[cell + side] - corners[cell])
                into = side * (strikes[at] - corners[cell])
                if not into > width:
                    break
                price += width * (mass + width * (2.0 * near + far) * (1.0 / 6.0))
                mass += 0.5 * width * (near + far)
                cell += side
            into = 0.0 if into < 0.0 else into
            curvature = 0.5 * near + into * (far - near) / (6.0 * width)
            result[at] = price + into * (mass + into * curvature)
    return result


@kernel
def quantiles(corners: Floats, masses: Floats, scores: Floats) -> Floats:
    """Return the levels that have as much probability below them as rising normal scores do."""
    heights, result, lower = _heights(corners, masses), np.empty(scores.size), 0
    while lower < scores.size and scores[lower] < 0.0:
        lower += 1
    last = corners.size - 1
    for side, cell, first, end in ((1, 0, 0, lower), (-1, last, scores.size - 1, lower - 1)):
        mass = 0.0
        for at in range(first, end, side):
            tail = 0.5 * math.erfc(abs(scores[at]) * math.sqrt(0.5))
            while True:
                near, far = heights[cell], heights[cell + side]
                width = side * (corners[cell + side] - corners[cell])
                own = 0.5 * width * (near + far)
                if not (mass + own < tail and 0 < cell + side < last):
                    break
                mass += own
                cell += side
            # Scaled by the cell's mass, or the squares would underflow far out.
            scale = max(own, 1e-307)
            rest, height, slope = (tail - mass) / scale, near / scale, (far - near) / scale / width
            root = height + math.sqrt(max(height * height + 2.0 * slope * rest, 0.0))
            result[at] = corners[cell] + (0.0 if root == 0.0 else side * 2.0 * rest / root)
    return result
