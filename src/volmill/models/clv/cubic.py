"""The rising curve that holds every quantile function and every map from state to spot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.kernels.math import hermite


@dataclass(frozen=True, eq=False)
class Cubic:
    """A rising piecewise cubic, continued by straight lines. Arguments may have any shape."""

    x: Floats
    y: Floats
    slopes: Floats

    @classmethod
    def through(cls, x: Floats, y: Floats, slopes: Floats) -> Self:
        """Return the curve, less nodes that rounding keeps from rising, and with no overshoot."""
        return cls(*hermite.rising(x, y, slopes).copy())

    @classmethod
    def line(cls, at_zero: float, slope: float) -> Self:
        return cls(np.array([0.0, 1.0]), np.array([at_zero, at_zero + slope]), np.full(2, slope))

    @property
    def nodes(self) -> hermite.Nodes:
        return self.x, self.y, self.slopes

    def __call__(self, points: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(points.shape) if out is None else out
        hermite.values(*self.nodes, _flat(points), out.reshape(-1))
        return out

    def inverse(self, values: Floats) -> Floats:
        return hermite.roots(*self.nodes, _flat(values)).reshape(values.shape)


class CubicSeries:
    """A curve for each step of a simulation, packed so that one call inverts them all."""

    def __init__(self, curves: Sequence[Cubic]) -> None:
        self._x, self._y, self._slopes = map(
            np.concatenate, zip(*(curve.nodes for curve in curves), strict=True)
        )
        self._firsts = np.cumsum([0, *(curve.x.size for curve in curves)])

    def inverse(self, values: Floats) -> Floats:
        """Return the inverse of each curve at its own value."""
        return hermite.root_of_each(self._x, self._y, self._slopes, self._firsts, _flat(values))


def _flat(values: Floats) -> Floats:
    flat = np.ascontiguousarray(values, float).reshape(-1)
    return flat if flat.flags.writeable else flat.copy()
