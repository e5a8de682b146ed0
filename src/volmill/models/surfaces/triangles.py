"""A smile whose density is piecewise linear in strike, so that everything has a closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volmill.kernels.fit import triangles
from volmill.kernels.jit import Floats
from volmill.models.surfaces.smile import Smile


class _Tail:
    """Probability summed from the low end, which keeps tiny values exact."""

    def __init__(self, corners: Floats, heights: Floats) -> None:
        self.corners, self.heights = corners, heights
        widths = np.diff(corners)
        self.slopes, self.mass = np.diff(heights) / widths, np.zeros(corners.size)
        np.cumsum(0.5 * widths * (heights[:-1] + heights[1:]), out=self.mass[1:])

    def probability(self, x: Floats) -> Floats:
        i = np.searchsorted(self.corners[1:-1], x)
        into = np.clip(x, self.corners[0], self.corners[-1]) - self.corners[i]
        return np.asarray(self.mass[i] + into * (self.heights[i] + 0.5 * into * self.slopes[i]))


@dataclass(frozen=True, eq=False)
class TriangleSmile(Smile):
    expiry: float
    corners: Floats
    masses: Floats
    """Mass i is spread over the triangle with corners i, i + 1 and i + 2."""

    @cached_property
    def _heights(self) -> Floats:
        heights = np.zeros(self.corners.size)
        heights[1:-1] = 2.0 * self.masses / (self.corners[2:] - self.corners[:-2])
        return heights

    @cached_property
    def _below(self) -> _Tail:
        return _Tail(self.corners, self._heights)

    @cached_property
    def _above(self) -> _Tail:
        return _Tail(-self.corners[::-1], self._heights[::-1])

    def otm_price(self, log_moneyness: Floats) -> Floats:
        return self._in_order(triangles.otm_prices, np.exp(log_moneyness))

    def implied_vol(self, log_moneyness: Floats) -> Floats:
        # Outside the grid, e^35 times from the forward, prices are zero and imply no vol.
        low, high = math.log(self.corners[1]), math.log(self.corners[-2])
        return super().implied_vol(np.minimum(np.maximum(log_moneyness, low), high))

    def tails(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        x = np.exp(log_moneyness)
        below, above = self._below.probability(x), self._above.probability(-x)
        lower = below < above
        return np.where(lower, below, 1.0 - above), np.where(lower, 1.0 - below, above)

    def density(self, log_moneyness: Floats) -> Floats:
        x = np.exp(log_moneyness)
        result: Floats = x * np.interp(x, self.corners, self._heights)
        return result

    def quantiles(self, scores: Floats) -> Floats:
        return np.log(self._in_order(triangles.quantiles, scores))

    def _in_order(self, sweep: Callable[[Floats, Floats, Floats], Floats], x: Floats) -> Floats:
        """Apply a kernel that takes its arguments in rising order."""
        x = np.asarray(x, float)
        order, result = x.argsort(axis=None, kind="stable"), np.empty(x.size)
        result[order] = sweep(self.corners, self.masses, x.take(order))
        return result.reshape(x.shape)
