"""A smile whose density is piecewise linear in strike, so that everything has a closed form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volmill.kernels.jit import Floats, Ints
from volmill.models.surfaces.smile import Smile

_FEW_SCORES = 16  # a PDE price needs no more, and is spared importing SciPy


def _upper_tail(scores: Floats) -> Floats:
    if scores.size > _FEW_SCORES:
        from scipy.special import ndtr

        return np.asarray(ndtr(-scores))
    tails = [0.5 * math.erfc(score / math.sqrt(2.0)) for score in scores.ravel().tolist()]
    return np.reshape(tails, scores.shape)


class _Tail:
    """Probability and put price summed from the low end, which keeps tiny values exact."""

    def __init__(self, corners: Floats, heights: Floats) -> None:
        self.corners, self.heights = corners, heights
        widths = np.diff(corners)
        self.slopes = np.diff(heights) / widths
        self.mass, self.put = np.zeros(corners.size), np.zeros(corners.size)
        np.cumsum(0.5 * widths * (heights[:-1] + heights[1:]), out=self.mass[1:])
        gains = widths * (self.mass[:-1] + widths * (2.0 * heights[:-1] + heights[1:]) / 6.0)
        np.cumsum(gains, out=self.put[1:])

    def _locate(self, x: Floats) -> tuple[Ints, Floats]:
        cell = np.searchsorted(self.corners[1:-1], x)
        return cell, np.clip(x, self.corners[0], self.corners[-1]) - self.corners[cell]

    def probability(self, x: Floats) -> Floats:
        i, into = self._locate(x)
        return self.mass[i] + into * (self.heights[i] + 0.5 * into * self.slopes[i])

    def price(self, x: Floats) -> Floats:
        i, into = self._locate(x)
        curvature = 0.5 * self.heights[i] + into * self.slopes[i] / 6.0
        return self.put[i] + into * (self.mass[i] + into * curvature)

    def quantile(self, probability: Floats) -> Floats:
        i = np.searchsorted(self.mass[1:-1], probability)
        rest = probability - self.mass[i]
        # Scaled by the cell's mass, or the squares would underflow far out.
        scale = np.maximum(self.mass[i + 1] - self.mass[i], np.finfo(float).tiny)
        rest, height, slope = rest / scale, self.heights[i] / scale, self.slopes[i] / scale
        root = height + np.sqrt(np.maximum(height**2 + 2.0 * slope * rest, 0.0))
        into = np.divide(2.0 * rest, root, out=np.zeros_like(rest), where=root > 0.0)
        result: Floats = self.corners[i] + into
        return result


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
        x = np.exp(log_moneyness)
        return np.where(log_moneyness < 0.0, self._below.price(x), self._above.price(-x))

    def implied_vol(self, log_moneyness: Floats) -> Floats:
        # Outside the grid, e^35 times from the forward, prices are zero and imply no vol.
        return super().implied_vol(np.clip(log_moneyness, *np.log(self.corners[[1, -2]])))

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
        tail = _upper_tail(np.abs(scores))
        x = np.where(scores < 0.0, self._below.quantile(tail), -self._above.quantile(tail))
        result: Floats = np.log(x)
        return result
