"""Regression on hat functions of the paths' states, with knots where the paths are."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats, Ints
from volmill.kernels.math.single import Singles
from volmill.kernels.mc import regression

_REACH = (3.2, 2.3)  # of each state's knots, in normal scores
_BLUR = 0.1  # the share of the first state's knots over which the second's frame is averaged
# Neighbouring knots pull on each other with so many paths' worth, which settles those that few
# paths meet. A pull biases the first feature, which decides exercise, but only steadies the others.
_PULL = (0.03, 1.0)
_RIDGE = 1e-9  # for features that say the same, as all known ones do today


@dataclass(frozen=True, eq=False)
class Mesh:
    """Rising knots of a first state, and of a second, which a single knot leaves out."""

    first: Floats
    second: Floats
    """They are scores in `frame`, so they follow the paths where the two states move together."""
    frame: Floats
    """The second state's mean and deviation, at each knot of the first."""

    @classmethod
    def at_quantiles(cls, states: Floats, rows: int, columns: int = 1) -> Self:
        """Return the mesh with these numbers of knots for `states`, by state and path."""
        first = _knots(states[0], rows, _REACH[0])
        if columns == 1:
            return cls(first, np.zeros(1), np.empty((2, 0)))
        places = np.linspace(0.0, 1.0 / _BLUR, rows)
        blur = np.exp(-0.5 * (places - places[:, None]) ** 2)
        frame, scores = regression.framed(states, first, blur)
        return cls(first, _knots(scores, columns, _REACH[1]), frame)

    def design(self, states: Floats, features: Floats, known: int) -> "Design":
        """Return the regressors of paths with these states and features, a row each."""
        nodes, weights = regression.locate(states, self.first, self.second, self.frame)
        return Design(self, nodes, weights, features, known)


@dataclass(frozen=True, eq=False)
class Design:
    """Each feature times each hat function, on some paths. See `kernels.mc.regression`."""

    mesh: Mesh
    nodes: Ints
    weights: Floats
    features: Floats
    known: int
    """So many features come first and are known at the time. The others are hedges."""

    def fit(self, targets: Floats, shapes: Floats) -> Singles:
        """Return coefficients by target, feature and node.

        Where paths are few, those of the first feature follow `shapes`, by target and first knot,
        and the others level off.
        """
        from scipy.linalg import solveh_banded

        rows, columns, count = self.mesh.first.size, self.mesh.second.size, len(self.features)
        arguments = self.nodes, self.weights, self.features, rows, columns
        bands = regression.gram_bands(*arguments).reshape(rows, columns, count, -1)
        moments = regression.moments(*arguments, targets).reshape(-1, count, rows, columns)
        sizes = bands[..., 0].sum(axis=(0, 1)) / self.nodes.size + 1e-100
        pulls = sizes * np.where(np.arange(count), _PULL[1], _PULL[0])
        for axis, gap in enumerate((columns * count, count)[: 1 + (columns > 1)]):
            lines = bands.swapaxes(0, axis)
            lines[:-1, ..., 0] += pulls
            lines[1:, ..., 0] += pulls
            lines[:-1, ..., gap] -= pulls
        rises = np.diff(np.diff(shapes), prepend=0.0, append=0.0)
        moments[:, 0] -= pulls[0] * rises[:, :, None]
        bands[..., 0] *= 1.0 + _RIDGE
        size = rows * columns * count
        sides = moments.transpose(0, 2, 3, 1).reshape(-1, size)
        solved = solveh_banded(bands.reshape(size, -1).T, sides.T, lower=True, check_finite=False)
        by_node = solved.T.reshape(len(targets), -1, count)
        return np.ascontiguousarray(by_node.swapaxes(1, 2), np.float32)

    def fitted(self, coefficients: Singles) -> Floats:
        """Return by target and path the part of the known features, and that of the hedges."""
        arguments = self.nodes, self.weights, self.features, self.mesh.second.size
        return regression.fitted_values(*arguments, coefficients, self.known)


def _knots(states: Floats, count: int, reach: float) -> Floats:
    """Return quantiles at even normal scores, the two ends widened to hold every path."""
    ordered = np.sort(states)
    knots = ordered[(_probabilities(count, reach) * states.size).astype(np.int64)]
    knots[[0, -1]] = ordered[[0, -1]]
    return np.asarray(knots + 1e-12 * (1.0 + np.abs(knots).max()) * np.arange(count))


@cache
def _probabilities(count: int, reach: float) -> Floats:
    return np.array([NormalDist().cdf(score) for score in np.linspace(-reach, reach, count)])
