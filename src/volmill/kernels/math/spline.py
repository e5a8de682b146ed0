"""The not-a-knot cubic spline, for callers that cannot afford SciPy's set-up at every call."""

import numpy as np

from volmill.kernels.jit import Floats, kernel


@kernel
def spline_at(nodes: Floats, values: Floats, points: Floats) -> Floats:
    """Interpolate each column of `values` at `points`, which lie among four or more nodes."""
    size, columns = values.shape
    last, gaps = size - 1, np.empty(size - 1)
    slopes, uppers = np.empty((size, columns)), np.zeros(size)
    for i in range(last):
        gaps[i] = nodes[i + 1] - nodes[i]
    for i in range(size):  # elimination on the equations for the slopes
        k = min(max(i, 1), last - 1)
        left, right = gaps[k - 1], gaps[k]
        span = left + right
        lower, own, upper, early, late = right, 2.0 * span, left, 3.0 * right, 3.0 * left
        if i == 0:
            lower, own, upper = 0.0, right, span
            early, late = (left + 2.0 * span) * right / span, left * left / span
        elif i == last:
            lower, own, upper = span, left, 0.0
            early, late = right * right / span, (right + 2.0 * span) * left / span
        inverse = 1.0 / (own - lower * uppers[i - 1])
        uppers[i] = upper * inverse
        for j in range(columns):
            rise = early / left * (values[k, j] - values[k - 1, j])
            rise += late / right * (values[k + 1, j] - values[k, j])
            slopes[i, j] = inverse * (rise - lower * slopes[i - 1, j] if i else rise)
    for i in range(last - 1, -1, -1):
        for j in range(columns):
            slopes[i, j] -= uppers[i] * slopes[i + 1, j]
    result, k = np.empty((points.size, columns)), 0
    for n in range(points.size):
        while k < last - 1 and nodes[k + 1] < points[n]:
            k += 1
        while k > 0 and nodes[k] > points[n]:
            k -= 1
        t = (points[n] - nodes[k]) / gaps[k]
        for j in range(columns):
            rise = values[k + 1, j] - values[k, j]
            start, end = gaps[k] * slopes[k, j] - rise, gaps[k] * slopes[k + 1, j] - rise
            result[n, j] = values[k, j] + t * (rise + (1.0 - t) * ((1.0 - t) * start - t * end))
    return result
