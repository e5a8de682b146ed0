"""A smooth positive function of the running maximum and of the drawdown from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.engines.pide.layers import Layers
from volmill.engines.pide.true_spot import SIGNS, Side
from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.kernels.math import bicubic

_TABLE_POINTS = np.linspace(0.0, 1.0, 65)


@dataclass(frozen=True, eq=False)
class ShapeTable:
    """A shape as paths read it."""

    width: float
    rows: Floats
    """On even spline coordinates: half the logarithm, its two slopes, and its bend in drawdown."""

    @classmethod
    def of(cls, width: float, logs: Floats) -> Self:
        gap = _TABLE_POINTS[1]
        by_maximum, by_drawdown = np.gradient(0.5 * logs, gap, edge_order=2)
        bend = np.gradient(by_drawdown, gap, axis=1, edge_order=2)
        return cls(float(width), np.stack([0.5 * logs, by_maximum, by_drawdown, bend], axis=-1))


@dataclass(frozen=True, eq=False)
class Shape:
    """Its logarithm is a bicubic spline in u / (u + width), for u = ln(M / S0) and ln(M / S).

    So it is smooth everywhere and levels off far from the money, with no edge to extrapolate from.
    """

    coefficients: Floats
    """They form a square: rows go with the maximum, columns with the drawdown."""
    width: float

    @classmethod
    def flat(cls) -> Self:
        """Return the shape that is one everywhere."""
        return cls(np.zeros((4, 4)), 1.0)

    def at(self, maxima: Floats, drawdowns: Floats) -> Floats:
        """Return its values, where column j of `drawdowns` goes with `maxima[j]`."""
        splines = self._basis(maxima) @ self.coefficients
        return np.exp(bicubic.along_columns(splines, self._unit(drawdowns)))

    def of_spots(
        self, today: float, spots: ArrayLike, extremes: ArrayLike | None, side: Side
    ) -> Floats:
        """Return it at each pair. An extreme short of its spot, or of today's, is taken as that."""
        spots = np.asarray(spots, float)
        further, sign = np.maximum if side == "upper" else np.minimum, SIGNS[side]
        extreme = further(further(spots, today), today if extremes is None else extremes)
        if not (np.isfinite(extreme).all() and (spots > 0.0).all() and (extreme > 0.0).all()):
            name = "maxima finite" if side == "upper" else "minima positive"
            raise InputError(f"spots must be positive and finite, and their {name}")
        drawdowns = sign * np.log(extreme / spots).reshape(1, -1)
        return self.at(sign * np.log(extreme / today).ravel(), drawdowns).reshape(extreme.shape)

    def on(self, layers: Layers) -> Floats:
        """Return its value in each state of a grid."""
        return self.at(layers.maxima, layers.drawdowns)

    def pull_back(self, layers: Layers, gradient: Floats) -> Floats:
        """Turn a gradient in the logarithm of `on(layers)` into one in the coefficients."""
        size = len(self.coefficients)
        by_layer = bicubic.gather_columns(gradient, self._unit(layers.drawdowns), size)
        return self._basis(layers.maxima).T @ by_layer

    def towards(self, other: Self, share: float) -> Self:
        """Return the shape this share of the way to another shape, or beyond it."""
        coefficients = self.coefficients + share * (other.coefficients - self.coefficients)
        return type(self)(coefficients, self.width + share * (other.width - self.width))

    @cached_property
    def table(self) -> ShapeTable:
        return ShapeTable.of(self.width, self._logs(_TABLE_POINTS))

    def table_over(self, divisor: Self) -> ShapeTable:
        """Return the table of this shape divided by another, in the other's coordinates."""
        stretched = divisor.width * _TABLE_POINTS
        own = stretched / (stretched + self.width * (1.0 - _TABLE_POINTS))
        return ShapeTable.of(divisor.width, self._logs(own) - divisor._logs(_TABLE_POINTS))

    def _logs(self, points: Floats) -> Floats:
        """Return the logarithm at each pair of spline coordinates."""
        basis = bicubic.basis(points, len(self.coefficients))
        return basis @ self.coefficients @ basis.T

    def _unit(self, distances: Floats) -> Floats:
        return distances / (distances + self.width)

    def _basis(self, maxima: Floats) -> Floats:
        return bicubic.basis(self._unit(maxima), len(self.coefficients))


def roughness(size: int, slope: float) -> Floats:
    """Return the matrix R of the penalty on a shape's coefficients c.

    The square of R c is about the spline's thin-plate energy, plus `slope` squared times that of
    its slopes.
    """
    first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    same, pieces = np.eye(size), size - 3
    bends = [np.kron(second, same), np.kron(same, second), np.sqrt(2.0) * np.kron(first, first)]
    slopes = [np.kron(first, same), np.kron(same, first)]
    return np.vstack([pieces * np.vstack(bends), slope * np.vstack(slopes)])
