"""Cubic interpolation in tables of values by state, factor and memory."""

import numpy as np

from volmill.kernels.jit import Floats, Ints, inline, kernel

Stencil = tuple[int, float, float, float, float]


@kernel
def _axis(nodes: Floats) -> Floats:
    """For each run of four nodes: the nodes, and the inverse denominators of Lagrange's basis."""
    axis = np.ones((max(nodes.size - 3, 0), 8))
    for first in range(nodes.size - 3):
        for j in range(4):
            axis[first, j] = nodes[first + j]
            for k in range(4):
                if k != j:
                    axis[first, 4 + j] /= nodes[first + j] - nodes[first + k]
    return axis


@inline
def _stencil(axis: Floats, point: float) -> Stencil:
    """The first of the four nodes round a point, and their weights. The ends hold beyond them."""
    point = min(max(point, axis[0, 0]), axis[-1, 3])
    first, size = np.uint64(0), np.uint64(axis.shape[0])
    while size > 1:
        half = size >> np.uint64(1)
        first += half * np.uint64(axis[first + half, 1] <= point)
        size -= half
    a, b = point - axis[first, 0], point - axis[first, 1]
    c, d = point - axis[first, 2], point - axis[first, 3]
    early, late = a * b, c * d
    return (
        int(first),
        axis[first, 4] * b * late,
        axis[first, 5] * a * late,
        axis[first, 6] * d * early,
        axis[first, 7] * c * early,
    )


@inline
def _straight_stencil(axis: Floats, point: float) -> Stencil:
    """The same, but continued beyond the ends by straight lines."""
    if point < axis[0, 0]:
        share = (point - axis[0, 0]) / (axis[0, 1] - axis[0, 0])
        return 0, 1.0 - share, share, 0.0, 0.0
    if point > axis[-1, 3]:
        share = (point - axis[-1, 2]) / (axis[-1, 3] - axis[-1, 2])
        return axis.shape[0] - 1, 0.0, 0.0, 1.0 - share, share
    return _stencil(axis, point)


@inline
def _along(flat: Floats, start: int, stride: int, stencil: Stencil) -> float:
    first, a, b, c, d = stencil
    at, gap = np.uint64(start + first * stride), np.uint64(stride)
    after = at + gap + gap
    total: float = a * flat[at] + b * flat[at + gap] + c * flat[after] + d * flat[after + gap]
    return total


@inline
def _across(
    flat: Floats, start: int, strides: tuple[int, int], one: Stencil, two: Stencil
) -> float:
    first, a, b, c, d = one
    outer, inner = strides
    at = start + first * outer
    near = a * _along(flat, at, inner, two) + b * _along(flat, at + outer, inner, two)
    at += 2 * outer
    return near + c * _along(flat, at, inner, two) + d * _along(flat, at + outer, inner, two)


@kernel
def add_values(
    table: Floats,
    nodes: tuple[Floats, Floats, Floats],
    points: tuple[Floats, Floats, Floats],
    lines: Floats,
    lives: Ints,
    stride: int,
    out: Floats,
) -> None:
    """Add to out[k, i] the value in table[k] of path i * stride, if k is less than its life.

    `points` holds the paths' states, factors and memories by date; an axis of one node is not
    read. lines[k] holds the offset and slope that carry a state on to the nodes, then a weight.
    """
    states, factors, memories = points
    by_state, by_factor, by_memory = _axis(nodes[0]), _axis(nodes[1]), _axis(nodes[2])
    rows, columns = table.shape[2], table.shape[3]
    plane = rows * columns
    for k in range(table.shape[0]):
        flat, offset, slope, weight = table[k].reshape(-1), lines[k, 0], lines[k, 1], lines[k, 2]
        for i in range(out.shape[1]):
            path = i * stride
            if lives[path] <= k:
                continue
            state = _stencil(by_state, offset + slope * states[k, path])
            if plane == 1:
                value = _along(flat, 0, 1, state)
            elif columns == 1:
                value = _across(flat, 0, (plane, 1), state, _stencil(by_factor, factors[k, path]))
            else:
                memory = _straight_stencil(by_memory, memories[k, path])
                if rows == 1:
                    value = _across(flat, 0, (plane, 1), state, memory)
                else:
                    factor, value = _stencil(by_factor, factors[k, path]), 0.0
                    for j, share in enumerate(state[1:]):
                        start = (state[0] + j) * plane
                        value += share * _across(flat, start, (columns, 1), factor, memory)
            out[k, i] += weight * value


@kernel
def recalled(values: Floats, nodes: Floats, memories: Floats) -> Floats:
    """result[i, j, c] is values[i, j], a function of the memory, at memories[i, c]."""
    size, rows, columns = values.shape
    result = np.empty((size, rows, memories.shape[1]))
    axis, flat = _axis(nodes), values.reshape(-1)
    for i in range(size):
        for c in range(memories.shape[1]):
            stencil = _straight_stencil(axis, memories[i, c])
            for j in range(rows):
                result[i, j, c] = _along(flat, (i * rows + j) * columns, 1, stencil)
    return result
