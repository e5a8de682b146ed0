"""What happens between grid nodes: cuts and interpolation."""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel

_NO_MASS = 1e-15


@inline
def _cubic_tail(distance: float) -> float:
    """Integral of the cardinal cubic interpolant from `distance`, 0 to 2, outwards."""
    if distance < 1.0:
        return 0.5 - distance * (1.0 - distance * (0.25 + distance * (1.0 / 3.0 - distance / 8.0)))
    square = (2.0 - distance) ** 2
    return square * (square - 2.0) / 24.0


@inline
def _cubic_root(before: float, left: float, right: float, after: float) -> float:
    """Where, from 0 to 1, the cubic through values at -1, 0, 1 and 2 crosses zero."""
    third = (after - before) / 6.0 + 0.5 * (left - right)
    second = 0.5 * (before + right) - left
    first = right - left - second - third
    linear = root = left / (left - right)
    for _ in range(3):
        value = left + root * (first + root * (second + root * third))
        root -= value / (first + root * (2.0 * second + 3.0 * root * third))
    return root if 0.0 <= root <= 1.0 else linear


@kernel
def soft_steps(gaps: Floats) -> Floats:
    """Node weights that stand for the indicator of gap > 0, column by column.

    Summed against anything smooth they give its integral over that region to fourth order, as the
    smoothing of Kreiss, Thomee and Widlund (1970) does. So the error does not depend on where a
    strike or barrier falls between nodes, and extrapolation works.
    """
    size, columns = gaps.shape
    weights = np.empty((size, columns))
    for i in range(size):
        for j in range(columns):
            weights[i, j] = 1.0 if gaps[i, j] > 0.0 else 0.0
    for i in range(size - 1):
        for j in range(columns):
            left, right = gaps[i, j], gaps[i + 1, j]
            if (left > 0.0) == (right > 0.0):
                continue
            root = left / (left - right)
            if 0 < i < size - 2:
                root = _cubic_root(gaps[i - 1, j], left, right, gaps[i + 2, j])
            rising = 1.0 if right > 0.0 else -1.0
            for k in range(max(i - 1, 0), min(i + 3, size)):
                weights[k, j] += (rising if k <= i else -rising) * _cubic_tail(abs(k - i - root))
    return weights


@inline
def _sum_between(log_spots: Floats, low: float, high: float, amounts: Floats) -> float:
    """Sum the amounts from `low` to `high`, with the weights of `soft_steps` at both edges."""
    size, total = amounts.size, 0.0
    for i in range(size):
        total += amounts[i] if low < log_spots[i] <= high else 0.0
    for edge, sign in ((low, 1.0), (high, -1.0)):
        for i in range(size - 1 if abs(edge) < np.inf else 0):
            if (log_spots[i] > edge) == (log_spots[i + 1] > edge):
                continue
            left, right = log_spots[i] - edge, log_spots[i + 1] - edge
            root = left / (left - right)
            if 0 < i < size - 2:
                root = _cubic_root(log_spots[i - 1] - edge, left, right, log_spots[i + 2] - edge)
            rising = sign if right > 0.0 else -sign
            for k in range(max(i - 1, 0), min(i + 3, size)):
                weight = _cubic_tail(abs(k - i - root))
                total += (rising if k <= i else -rising) * weight * amounts[k]
    return total


@kernel
def payoff_means(log_spots: Floats, log_units: Floats, masses: Floats, payoffs: Floats) -> Floats:
    """Sum payoffs over masses, with smoothed edges. Column j's levels are spot over its unit.

    A row of `payoffs` holds the cash, the units, and the logs of the two levels between which
    those are paid.
    """
    size = log_spots.size
    means, spots, amounts = np.zeros(payoffs.shape[0]), np.empty(size), np.empty(size)
    for i in range(size):
        spots[i] = math.exp(log_spots[i])
    for n in range(means.size):
        cash, units, low, high = payoffs[n, 0], payoffs[n, 1], payoffs[n, 2], payoffs[n, 3]
        for j in range(log_units.size if low < high else 0):
            slope, shift = units * math.exp(-log_units[j]), log_units[j]
            for i in range(size):
                amounts[i] = masses[i, j] * (cash + slope * spots[i])
            means[n] += _sum_between(log_spots, low + shift, high + shift, amounts)
    return means


@inline
def _lagrange_scales(nodes: Floats) -> Floats:
    """The denominators' inverses for each run of four nodes; 0 where a cubic would swing."""
    scales = np.zeros((nodes.size - 3, 4))
    for k in range(nodes.size - 3):
        a, b, c, d = nodes[k], nodes[k + 1], nodes[k + 2], nodes[k + 3]
        if max(b - a, d - c) <= 4.0 * min(b - a, d - c):
            scales[k, 0] = 1.0 / ((a - b) * (a - c) * (a - d))
            scales[k, 1] = 1.0 / ((b - a) * (b - c) * (b - d))
            scales[k, 2] = 1.0 / ((c - a) * (c - b) * (c - d))
            scales[k, 3] = 1.0 / ((d - a) * (d - b) * (d - c))
    return scales


@inline
def _deposit(
    points: Floats,
    shift: float,
    masses: Floats,
    negligible: float,
    nodes: Floats,
    scales: Floats,
    out: Floats,
) -> None:
    """Share each mass among the nodes round `shift` + its point, by Lagrange weights."""
    cell, one, two, three = np.uint64(0), np.uint64(1), np.uint64(2), np.uint64(3)
    lowest, highest = nodes[0], nodes[nodes.size - 1]
    for j in range(points.size):
        mass = masses[j]
        if abs(mass) <= negligible:
            continue
        point = min(max(points[j] + shift, lowest), highest)
        while nodes[cell + one] < point:
            cell += one
        at = min(max(cell, one) - one, np.uint64(nodes.size - 4))
        if scales[at, 0] == 0.0:
            upper = (point - nodes[cell]) / (nodes[cell + one] - nodes[cell])
            out[cell] += mass * (1.0 - upper)
            out[cell + one] += mass * upper
            continue
        a, b = point - nodes[at], point - nodes[at + one]
        c, d = point - nodes[at + two], point - nodes[at + three]
        early, late = mass * a * b, mass * c * d
        out[at] += late * b * scales[at, 0]
        out[at + one] += late * a * scales[at, 1]
        out[at + two] += early * d * scales[at, 2]
        out[at + three] += early * c * scales[at, 3]


@kernel
def regrid(points: Floats, masses: Floats, nodes: Floats) -> Floats:
    """Move each row's masses from its rising `points` onto `nodes`, keeping three moments.

    Strays go to the ends.
    """
    result, scales = np.zeros((points.shape[0], nodes.size)), _lagrange_scales(nodes)
    for i in range(points.shape[0]):
        _deposit(points[i], 0.0, masses[i], 0.0, nodes, scales, result[i])
    return result


@kernel
def add_fixing(spots: Floats, sums: Floats, joint: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """Add spot to the running sum in probabilities by spot and sum, and regrid it onto `nodes`.

    Return the probabilities and their sums, without the nodes that next to nothing reaches.
    """
    moved, scales = np.zeros((spots.size, nodes.size)), _lagrange_scales(nodes)
    totals = np.zeros(nodes.size)
    for i in range(spots.size):
        row = moved[i]
        _deposit(sums, spots[i], joint[i], _NO_MASS, nodes, scales, row)
        for j in range(nodes.size):
            totals[j] += abs(row[j])
    first, last = 0, nodes.size
    # Two spare nodes at each end leave room to smooth a payoff's edge.
    while first + 4 < last and totals[first] + totals[first + 1] + totals[first + 2] == 0.0:
        first += 1
    while first + 4 < last and totals[last - 1] + totals[last - 2] + totals[last - 3] == 0.0:
        last -= 1
    kept = np.empty((spots.size, last - first))
    for i in range(spots.size):
        row, into = moved[i, first:last], kept[i]
        for j in range(into.size):
            into[j] = row[j]
    return kept, nodes[first:last]
