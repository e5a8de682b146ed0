"""Least squares on products of a few features with hat functions of one or two states.

Node (a, b) of a mesh, at the first state's knot a and the second's b, has the number
a * columns + b. Each path lies in one cell: `nodes` holds its first corner, and `weights` has a row
for the hat of each of its two or four corners. `features` has a row for each feature.
"""

import numpy as np

from volmill.kernels.jit import Floats, Ints, inline, kernel
from volmill.kernels.math.single import Singles


def solve(gram: Floats, moments: Floats, ridge: float = 1e-8) -> Floats:
    """Solve normal equations, with each diagonal entry raised by the share `ridge` of itself."""
    return np.asarray(np.linalg.solve(gram + np.diag(ridge * gram.diagonal() + 1e-200), moments))


@kernel
def _cells(knots: Floats, states: Floats) -> tuple[Ints, Floats]:
    """Return the knot below each state, and its share of the way to the next, from 0 to 1.

    All states take each halving together, which leaves the search no branch to mispredict.
    """
    below, shares = np.zeros(states.size, np.int64), np.empty(states.size)
    count = knots.size - 1
    while count > 1:
        half = count >> 1
        for i in range(states.size):
            below[i] += half * (knots[np.uint64(below[i] + half)] <= states[i])
        count -= half
    for i in range(states.size):
        low, high = knots[np.uint64(below[i])], knots[np.uint64(below[i] + 1)]
        shares[i] = min(max((states[i] - low) / (high - low), 0.0), 1.0)
    return below, shares


@inline
def _corner(corner: int, columns: int) -> int:
    """Return how many nodes after a cell's first corner this one comes."""
    return (corner & 1) * columns + (corner >> 1)


@kernel
def _framed(states: Floats, below: Ints, shares: Floats, frame: Floats) -> Floats:
    scores = np.empty(states.size)
    for i in range(states.size):
        near, far, share = np.uint64(below[i]), np.uint64(below[i] + 1), shares[i]
        centre = frame[0, near] + share * (frame[0, far] - frame[0, near])
        scores[i] = (states[i] - centre) / (
            frame[1, near] + share * (frame[1, far] - frame[1, near])
        )
    return scores


@kernel
def framed(states: Floats, first: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """Return the second state's mean and deviation at each first knot, and its scores in them.

    Row k of `blur` weighs the paths near each knot, to give the figures of knot k.
    """
    below, shares = _cells(first, states[0])
    sums, frame, origin = np.zeros((3, first.size)), np.empty((2, first.size)), states[1, 0]
    for i in range(below.size):
        knot, value = np.uint64(below[i] + (shares[i] > 0.5)), states[1, i] - origin
        sums[0, knot] += 1.0
        sums[1, knot] += value
        sums[2, knot] += value * value
    for k in range(first.size):
        count, total, squares = 1e-300, 0.0, 0.0
        for j in range(first.size):
            weight = blur[k, j] / (1.0 + sums[0, j])
            count += weight * sums[0, j]
            total += weight * sums[1, j]
            squares += weight * sums[2, j]
        variance = max(squares / count - (total / count) ** 2, 0.0)
        frame[0, k], frame[1, k] = (
            origin + total / count,
            variance**0.5 + 1e-9 * (1.0 + abs(origin)),
        )
    return frame, _framed(states[1], below, shares, frame)


@kernel
def locate(states: Floats, first: Floats, second: Floats, frame: Floats) -> tuple[Ints, Floats]:
    """Return `nodes` and `weights` on these knots. A single `second` leaves that state unread.

    The second state is measured from a centre, in a unit: the rows of `frame`, by first knot.
    """
    nodes, shares = _cells(first, states[0])
    weights = np.empty((4 if second.size > 1 else 2, nodes.size))
    for i in range(nodes.size):
        weights[0, i], weights[1, i] = 1.0 - shares[i], shares[i]
    if second.size > 1:
        columns, shares = _cells(second, _framed(states[1], nodes, shares, frame))
        for i in range(nodes.size):
            nodes[i] = nodes[i] * second.size + columns[i]
        for corner in range(2):
            near, far = weights[corner], weights[corner + 2]
            for i in range(nodes.size):
                near[i], far[i] = near[i] * (1.0 - shares[i]), near[i] * shares[i]
    return nodes, weights


@kernel
def gram_bands(nodes: Ints, weights: Floats, features: Floats, rows: int, columns: int) -> Floats:
    """Return X'X, whose entry (k + j, k) is at [k, j]. Unknowns run by node, then by feature."""
    corners, count = weights.shape[0], features.shape[0]
    pairs = [(a, b) for a in range(corners) for b in range(a + 1)]
    products = [(f, g) for f in range(count) for g in range(f + 1)]
    sums = np.zeros((rows * columns, len(pairs), -(-len(products) // 16) * 16))  # whole vectors
    terms = np.zeros(sums.shape[2])
    for i in range(nodes.size):
        for k, (f, g) in enumerate(products):
            terms[np.uint64(k)] = features[np.uint64(f), i] * features[np.uint64(g), i]
        for pair, (a, b) in enumerate(pairs):
            weight = weights[np.uint64(a), i] * weights[np.uint64(b), i]
            for k in range(terms.size):
                sums[np.uint64(nodes[i]), np.uint64(pair), k] += weight * terms[k]
    reach = _corner(corners - 1, columns)
    bands = np.zeros((rows * columns * count, (reach + 1) * count))
    for node in range(rows * columns - reach):
        for pair, (a, b) in enumerate(pairs):
            one, other = node + _corner(a, columns), node + _corner(b, columns)
            low, gap = min(one, other) * count, abs(one - other) * count
            for k, (f, g) in enumerate(products):
                bands[low + g, gap + f - g] += sums[node, pair, k]
                if gap and f != g:
                    bands[low + f, gap + g - f] += sums[node, pair, k]
    return bands


@kernel
def moments(
    nodes: Ints, weights: Floats, features: Floats, rows: int, columns: int, targets: Floats
) -> Floats:
    """Return X'y by target, feature and node."""
    sums = np.zeros((targets.shape[0], features.shape[0], rows * columns))
    one, row = np.uint64(1), np.uint64(columns)
    for n in range(targets.shape[0]):
        for f in range(features.shape[0]):
            own = sums[n, f]
            for i in range(nodes.size):
                at, term = np.uint64(nodes[i]), targets[n, i] * features[f, i]
                own[at] += weights[0, i] * term
                own[at + row] += weights[1, i] * term
                if columns > 1:
                    own[at + one] += weights[2, i] * term
                    own[at + row + one] += weights[3, i] * term
    return sums


@kernel
def fitted_values(
    nodes: Ints, weights: Floats, features: Floats, columns: int, coefficients: Singles, split: int
) -> Floats:
    """Return by target and path the part of the features before `split`, and that of the rest.

    `coefficients` are by target, feature and node.
    """
    parts = np.zeros((2, coefficients.shape[0], nodes.size))
    one, row = np.uint64(1), np.uint64(columns)
    for n in range(coefficients.shape[0]):
        for f in range(features.shape[0]):
            own, total = coefficients[n, f], parts[int(f >= split), n]
            for i in range(nodes.size):
                at = np.uint64(nodes[i])
                height = weights[0, i] * own[at] + weights[1, i] * own[at + row]
                if columns > 1:
                    height += weights[2, i] * own[at + one] + weights[3, i] * own[at + row + one]
                total[i] += height * features[f, i]
    return parts
