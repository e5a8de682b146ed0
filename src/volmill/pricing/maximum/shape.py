"""A smooth positive function of the running maximum and of the drawdown from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels import bicubic
from volmill.kernels.jit import Floats
from volmill.pricing.maximum.layers import Layers

_TABLE_NODES = 65


@dataclass(frozen=True, eq=False)
class Shape:
    """Its logarithm is a bicubic spline in u / (u + width), for u = ln(M / S0) and ln(M / S).

    So it is smooth everywhere and levels off far from the money, with no edge to extrapolate from.
    """

    coefficients: Floats
    """Square: rows go with the maximum, columns with the drawdown."""
    width: float

    @classmethod
    def flat(cls) -> Self:
        return cls(np.zeros((4, 4)), 1.0)

    def at(self, maxima: Floats, drawdowns: Floats) -> Floats:
        """Column j of `drawdowns` goes with maxima[j]."""
        splines = self._basis(maxima) @ self.coefficients
        return np.exp(bicubic.along_columns(splines, self._unit(drawdowns)))

    def on(self, layers: Layers) -> Floats:
        return self.at(layers.maxima, layers.drawdowns)

    def pull_back(self, layers: Layers, gradient: Floats) -> Floats:
        """From a gradient in the logarithm of `on(layers)` to one in the coefficients."""
        size = len(self.coefficients)
        by_layer = bicubic.gather_columns(gradient, self._unit(layers.drawdowns), size)
        return self._basis(layers.maxima).T @ by_layer

    def on_unit_square(self, points: Floats) -> Floats:
        """The logarithm at each pair of spline coordinates."""
        basis = bicubic.basis(points, len(self.coefficients))
        return basis @ self.coefficients @ basis.T

    @cached_property
    def table(self) -> Floats:
        """For paths: half the logarithm on even nodes, its two slopes, its bend in drawdown."""
        points = np.linspace(0.0, 1.0, _TABLE_NODES)
        values = 0.5 * self.on_unit_square(points)
        by_maximum, by_drawdown = np.gradient(values, points[1], edge_order=2)
        bend = np.gradient(by_drawdown, points[1], axis=1, edge_order=2)
        return np.stack([values, by_maximum, by_drawdown, bend], axis=-1)

    def _unit(self, distances: Floats) -> Floats:
        return distances / (distances + self.width)

    def _basis(self, maxima: Floats) -> Floats:
        return bicubic.basis(self._unit(maxima), len(self.coefficients))


def roughness(size: int) -> Floats:
    """R such that |R c|^2 is about the thin-plate energy of the spline, plus its squared slope."""
    first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    same, pieces = np.eye(size), size - 3
    bends = [np.kron(second, same), np.kron(same, second), np.sqrt(2.0) * np.kron(first, first)]
    return np.vstack([pieces * np.vstack(bends), np.kron(first, same), np.kron(same, first)])
