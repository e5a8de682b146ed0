"""Averages of a piecewise-linear table under the hat functions of a grid's nodes.

Such an average is twice the second divided difference of the table's second integral. So it costs
one look-up a node, however many knots lie between the nodes.
"""

from typing import NamedTuple, Self

import numpy as np

from volmill.kernels.jit import Floats, Ints, inline, kernel

_NARROW = 1e-4  # of its distance from 0: differences over a narrower hat lose half their digits


class HatTable(NamedTuple):
    """Rows that are linear between knots and flat beyond them, integrated twice from 0."""

    edges: Floats
    """The knots and 0, between minus and plus infinity."""
    anchors: Floats
    """Each interval's end that is nearer to 0."""
    cubics: Floats
    """By row and interval, the integral's coefficients in the distance from the anchor."""

    @classmethod
    def of(cls, knots: Floats, rows: Floats) -> Self:
        points = np.union1d(knots, 0.0)
        heights = np.array([np.interp(points, knots, row) for row in rows])
        zero = int(np.searchsorted(points, 0.0))
        below = _outwards(points[zero::-1], heights[:, zero::-1])[:, ::-1]
        cubics = np.concatenate([below, _outwards(points[zero:], heights[:, zero:])], axis=1)
        return cls(np.r_[-np.inf, points, np.inf], np.insert(points, zero, 0.0), cubics)

    def inverse_averages(self, rows: Ints, shares: Floats, nodes: Floats) -> Floats:
        """Return 1 / average at nodes[n], for row rows[n] blended with shares[n] of the next."""
        return _inverse_averages(*self, rows, shares, np.ascontiguousarray(nodes))


def _outwards(points: Floats, heights: Floats) -> Floats:
    """Return the cubic that begins at each of these points, which lead away from 0."""
    widths, near, far = np.diff(points), heights[:, :-1], heights[:, 1:]
    cubics = np.zeros((*heights.shape, 4))
    cubics[:, 1:, 1] = np.cumsum(0.5 * widths * (near + far), axis=1)
    gains = widths * (cubics[:, :-1, 1] + widths * (2.0 * near + far) / 6.0)
    cubics[:, 1:, 0] = np.cumsum(gains, axis=1)
    cubics[:, :, 2] = 0.5 * heights
    cubics[:, :-1, 3] = (far - near) / (6.0 * widths)
    return cubics


@inline
def _integrals(
    edges: Floats,
    anchors: Floats,
    early: Floats,
    late: Floats,
    share: float,
    x: Floats,
    cells: Ints,
    out: Floats,
) -> None:
    """Read the blend of two rows of cubics at `x`. `cells` starts as a guess of the intervals."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    before, after = early.reshape(-1), late.reshape(-1)
    for i in range(x.size):
        k, point = np.uint64(cells[i]), x[i]
        while edges[k + one] < point:
            k += one
        while edges[k] > point:
            k -= one
        cells[i], s, at = k, point - anchors[k], k << two
        first = before[at] + s * (
            before[at + one] + s * (before[at + two] + s * before[at + three])
        )
        second = after[at] + s * (after[at + one] + s * (after[at + two] + s * after[at + three]))
        out[i] = first + share * (second - first)


@inline
def _averages(
    anchors: Floats,
    early: Floats,
    late: Floats,
    share: float,
    x: Floats,
    cells: Ints,
    integrals: Floats,
    out: Floats,
) -> None:
    last, narrow = x.size - 1, 0
    for i in range(last - 1):
        left, right = x[i + 1] - x[i], x[i + 2] - x[i + 1]
        rise, fall = integrals[i + 2] - integrals[i + 1], integrals[i + 1] - integrals[i]
        out[i + 1] = 2.0 * (rise * left - fall * right) / (left * right * (left + right))
        narrow += right < _NARROW * abs(x[i + 1])
    for i in range(0, last + 1, 1 if narrow else last):
        k, width = cells[i], x[i + 1 if i < last else i - 1] - x[i]
        s, line = x[i] - anchors[k], early[k, 1] + share * (late[k, 1] - early[k, 1])
        square = early[k, 2] + share * (late[k, 2] - early[k, 2])
        cube = early[k, 3] + share * (late[k, 3] - early[k, 3])
        if abs(width) < _NARROW * abs(x[i]):
            out[i] = 2.0 * square + 6.0 * cube * s
        elif i == 0 or i == last:  # half a hat
            tangent = integrals[i] + width * (line + s * (2.0 * square + 3.0 * cube * s))
            out[i] = 2.0 * (integrals[1 if i == 0 else i - 1] - tangent) / (width * width)


@inline
def _same(left: Floats, right: Floats) -> bool:
    differences = 0
    for i in range(left.size):
        differences += left[i] != right[i]
    return differences == 0


@kernel
def _inverse_averages(
    edges: Floats, anchors: Floats, cubics: Floats, rows: Ints, shares: Floats, nodes: Floats
) -> Floats:
    steps, size = nodes.shape
    result, cells, work = np.empty((steps, size)), np.empty(size, np.int64), np.empty((3, size))
    first = cell = 0
    for i in range(size if steps else 0):
        while edges[cell + 1] < nodes[0, i]:
            cell += 1
        cells[i] = cell
    while first < steps:
        row, x, last = rows[first], nodes[first], first + 1
        while last < steps and rows[last] == row and _same(nodes[last], x):
            last += 1
        before, after = cubics[row], cubics[min(row + 1, cubics.shape[0] - 1)]
        reads = min(last - first, 2)  # steps on the same nodes share the two rows' averages
        for end in range(reads):
            share = shares[first] if reads == 1 else float(end)
            _integrals(edges, anchors, before, after, share, x, cells, work[2])
            _averages(anchors, before, after, share, x, cells, work[2], work[end])
        early, late = work[0], work[reads - 1]
        for n in range(first, last):
            share, out = shares[n], result[n]
            for i in range(size):
                out[i] = 1.0 / (early[i] + share * (late[i] - early[i]))
        first = last
    return result
