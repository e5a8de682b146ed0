"""What the fit asks of each quote: a band of vols, and the cost of straying from its middle."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from volmill.kernels.jit import Bools, Floats
from volmill.market.quotes import Vanillas

TIGHTEST = 2e-5
"""Half the width, in vol, of the band around a quote without a spread."""

_WALL_START = 0.75  # in half-widths from the middle
_WALL_DEPTH = 0.2
_WALL_STIFFNESS = 300.0
_CAP_SHARE = 0.02  # a quote with no bid gets a band this wide, relative to its ask


@dataclass(frozen=True, eq=False)
class Bands:
    middle: Floats
    half_width: Floats
    capped_only: Bools
    """No bid: any vol under the band is free."""
    weight: Floats

    @classmethod
    def around(cls, quotes: Vanillas, smoothing: float) -> Self:
        capped_only = quotes.bid_vol == 0.0
        low = np.where(capped_only, (1.0 - _CAP_SHARE) * quotes.ask_vol, quotes.bid_vol)
        half_width = np.where(quotes.has_spread, 0.5 * (quotes.ask_vol - low), smoothing)
        middle = 0.5 * (low + quotes.ask_vol)
        return cls(middle, np.maximum(half_width, TIGHTEST), capped_only, np.ones(len(quotes)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [column.name for column in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def widened(self, at_least: float) -> Self:
        return replace(self, half_width=np.maximum(self.half_width, at_least))

    def misses(self, vols: Floats) -> Floats:
        """Signed distance from the middle, in half-widths."""
        return (vols - self.middle) / self.half_width

    def outside(self, vols: Floats) -> Bools:
        return self._size(self.misses(vols)) > 1.0

    def cost(self, misses: Floats) -> float:
        """A gentle pull to the middle and a steep wall near the edges.

        Both turn linear further out (Huber), so that one stale quote cannot bend the smile.
        """
        size = self._size(misses)
        wall = _huber(np.maximum(size - _WALL_START, 0.0), _WALL_DEPTH)
        return float(self.weight @ (_huber(size, 1.0) + _WALL_STIFFNESS * wall))

    def slopes(self, misses: Floats) -> tuple[Floats, Floats]:
        """Half the cost's derivative, and the curvature that reweighted least squares gives it."""
        size = self._size(misses)
        depth = np.maximum(size - _WALL_START, 0.0)
        pull = 1.0 / np.maximum(size, 1.0)
        wall = _WALL_STIFFNESS * _WALL_DEPTH / np.maximum(depth, _WALL_DEPTH)
        slope = np.sign(misses) * (pull * size + wall * depth)
        return self.weight * slope, self.weight * (pull * (size > 0.0) + wall * (depth > 0.0))

    def _size(self, misses: Floats) -> Floats:
        return np.where(self.capped_only, np.maximum(misses, 0.0), np.abs(misses))


def _huber(size: Floats, corner: float) -> Floats:
    inner = np.minimum(size, corner)
    result: Floats = inner * (2.0 * size - inner)
    return result
