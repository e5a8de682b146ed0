"""One period's correction to log local vol as a cubic spline, and the prior that keeps it smooth.

The spline's coordinate is u = asinh(log-moneyness / scale), with a scale near the expiry's
standard deviation. Smiles of all expiries and vol levels look alike in it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.interpolate import BSpline

from volmill.kernels.jit import Bools, Floats
from volmill.models.surface_fit.trend_grid import SCALE

_WIDEST_GAP = 0.25
_WING = 1.3
_WING_GAP_GROWTH = 1.5

_BENDING = 1.0
_STRETCHING = 1.0
_WING_STRETCHING = 8.0  # flattens the wings within about a third of a unit of u
_SHAPE_CHANGE = 1.0
_LEVEL_CHANGE = 0.1
_GAUSS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class VolSpline:
    scale: float
    knots: Floats
    """In u. The spline is constant beyond them."""
    quoted: tuple[float, float]
    """The range of u that the quotes inform; the wings lie outside it."""

    @classmethod
    def for_quotes(
        cls, deviation: float, log_moneyness: Floats, needed: Floats, narrowest: float
    ) -> Self:
        """Lay knots over the range of the quotes, among them the `needed` ones (in log-moneyness).

        No two are closer than `narrowest`, in u.
        """
        scale = SCALE * deviation
        low, high = np.arcsinh(log_moneyness[[0, -1]] / scale)
        anchors = [low]
        for level in [*np.sort(np.arcsinh(needed / scale)), high]:
            if level - anchors[-1] >= narrowest:
                anchors.append(level)
        runs = [
            np.linspace(left, right, int(np.ceil((right - left) / _WIDEST_GAP)), endpoint=False)
            for left, right in pairwise(anchors)
        ]
        inner = np.concatenate([*runs, anchors[-1:]])
        gaps = np.diff(inner) if inner.size > 1 else np.array([_WIDEST_GAP])
        left, right = -_wing(-inner[0], gaps[0])[::-1], _wing(inner[-1], gaps[-1])
        return cls(scale, np.concatenate([left, inner, right]), (inner[0], inner[-1]))

    @property
    def size(self) -> int:
        return self.knots.size + 2

    @property
    def knot_levels(self) -> Floats:
        """The knots in log-moneyness."""
        return self.scale * np.sinh(self.knots)

    @property
    def sites(self) -> Floats:
        """The log-moneyness at which the spline is about equal to each coefficient (Greville's)."""
        knots = self._padded_knots
        return self.scale * np.sinh((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3.0)

    @cached_property
    def _padded_knots(self) -> Floats:
        return np.pad(self.knots, 3, mode="edge")

    @cached_property
    def _basis(self) -> Any:
        return BSpline(self._padded_knots, np.eye(self.size), 3)

    def design(self, log_moneyness: Floats) -> Any:
        """Sparse matrix from coefficients to log vols, with four entries a row."""
        u = np.clip(np.arcsinh(log_moneyness / self.scale), self.knots[0], self.knots[-1])
        return BSpline.design_matrix(
            u, self._padded_knots, 3, extrapolate=True
        )  # skips a slow test

    @cached_property
    def roughness(self) -> Floats:
        """Matrix of the integral of curvature squared plus slope squared."""
        u, weights = _quadrature(self.knots)
        stretching = np.where(self._in_wings(u) & (np.abs(u) > 1.0), _WING_STRETCHING, _STRETCHING)
        bending = _gram(self._basis(u, 2), _BENDING * weights)
        return bending + _gram(self._basis(u, 1), stretching * weights)

    @cached_property
    def wing_size(self) -> Floats:
        """Matrix of the integral, over the wings, of the spline squared."""
        u, weights = _quadrature(self.knots)
        return _gram(self._basis(u), weights * self._in_wings(u))

    def _in_wings(self, u: Floats) -> Bools:
        return (u < self.quoted[0]) | (u > self.quoted[1])

    def change_from(self, earlier: "VolSpline", log_time_gap: float) -> Floats:
        """Matrix, over both splines' coefficients, of the squared change in shape and level.

        The level is held loosely: weekends and events move it from one day to the next.
        """
        knots = np.union1d(earlier.knots, self.knots)
        low, high = max(earlier.knots[0], self.knots[0]), min(earlier.knots[-1], self.knots[-1])
        u, weights = _quadrature(knots[(knots >= low) & (knots <= high)])
        level, shape = (np.c_[-earlier._basis(u, order), self._basis(u, order)] for order in (0, 1))
        change = _gram(level, _LEVEL_CHANGE * weights) + _gram(shape, _SHAPE_CHANGE * weights)
        return change / log_time_gap


def _wing(edge: float, gap: float) -> Floats:
    """Knots beyond the last quote, ever further apart."""
    knots = [edge]
    while knots[-1] < max(edge, 1.0) + _WING:
        gap *= _WING_GAP_GROWTH
        knots.append(knots[-1] + gap)
    return np.array(knots[1:])


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    nodes, weights = _GAUSS
    half = 0.5 * np.diff(edges)[:, None]
    return (edges[:-1, None] + half * (1.0 + nodes)).ravel(), (half * weights).ravel()


def _gram(rows: Floats, weights: Floats) -> Floats:
    return rows.T @ (weights[:, None] * rows)
