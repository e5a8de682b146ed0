"""The grid in spot and running maximum.

Bain, Mariapragassam and Reisinger (2019) discretise their forward PIDE for up-and-out calls as it
stands. Differentiated twice in strike and once in the barrier, it is the forward equation of the
joint law of spot and maximum, and that is what is solved here: mass is conserved, a price is a
sum, and the transposed step is the backward pricer. Levels are ln(S / today's spot), or on the
lower side minus that: there "maximum" stands for the minimum of spot. Times are variance times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.engines import grids
from volmill.engines.pide.true_spot import SIGNS, Side
from volmill.errors import InputError
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.kernels.pde.cells import regrid
from volmill.market.curves import Curves
from volmill.products.payoff import Payoff
from volmill.products.view import Corridor

_SAME_LEVEL = 1e-9
_OPEN = Corridor()


@dataclass(frozen=True)
class Span:
    """The levels that spot may reach. Cells are about even within `core` of today's spot."""

    low: float
    high: float
    core: float
    travel: float = 0.0
    """How many standard deviations the carry moves spot. A fast, narrow law needs a fine grid."""
    side: Side = "upper"

    def within(self, corridor: Corridor, spot: float) -> Self:
        """Return the span that ends on a corridor's barriers, where they are nearer."""
        low, high = _walls(corridor, spot, self.side)
        return replace(self, low=max(self.low, low), high=min(self.high, high))

    def cells(self, usual: int) -> int:
        """Return the `usual` number of cells, or up to 3 times as many if the carry is fast."""
        return round(usual * min(max(self.travel / 5.0, 1.0), 3.0))

    def steps(self, usual: int) -> int:
        """Return the `usual` number of steps, or up to 8 times as many if the carry is fast."""
        return round(usual * min(max(self.travel / 2.0, 1.0), 8.0))


def _walls(corridor: Corridor, spot: float, side: Side) -> list[float]:
    """Return the levels of a corridor's barriers, rising."""
    lower = log(corridor.lower / spot) if corridor.lower > 0.0 else -inf
    return sorted([SIGNS[side] * lower, SIGNS[side] * log(corridor.upper / spot)])


@dataclass(frozen=True, eq=False)
class Layers:
    """The nodes in spot, and a layer of them for each value of the running maximum.

    Arrays on it have a row per node and a column per layer; see `kernels/pde/layers.py`.
    """

    curves: Curves
    levels: Floats
    """They rise, with 0 among them. Both ends absorb."""
    side: Side = "upper"

    @classmethod
    def over(
        cls, curves: Curves, span: Span, cells: int, level: int = 0, barriers: ArrayLike = ()
    ) -> Self:
        """Return about `cells` cells, each halved `level` times, with the `barriers` on nodes."""
        with np.errstate(divide="ignore"):
            fixed = SIGNS[span.side] * np.log(np.asarray(barriers, float) / curves.spot)
        fixed = fixed[(fixed > _SAME_LEVEL) & (fixed < span.high - _SAME_LEVEL)]
        fixed = np.unique(np.r_[span.low, 0.0, fixed, span.high])
        fixed = fixed[np.r_[True, True, np.diff(fixed[1:]) > 0.5 * _SAME_LEVEL]]
        angles = np.arcsinh(fixed / span.core)
        counts = np.ceil(cells * np.diff(angles) / np.ptp(angles) - 0.25).clip(1)
        refined = counts.astype(np.int64) << level
        levels = span.core * np.sinh(grids.subdivided(angles, refined))
        levels[np.r_[0, np.cumsum(refined)]] = fixed
        return cls(curves.on_variance_time, levels, span.side)

    @cached_property
    def start(self) -> int:
        """The row of today's spot."""
        return int(np.searchsorted(self.levels, 0.0))

    @cached_property
    def log_spots(self) -> Floats:
        return SIGNS[self.side] * self.levels + log(self.curves.spot)

    @cached_property
    def maxima(self) -> Floats:
        """Each layer's maximum: midway from its top node to the next."""
        tops = self.levels[self.start :]
        return np.append(0.5 * (tops[1:] + tops[:-1]), tops[-1])[::-1].copy()

    @cached_property
    def drawdowns(self) -> Floats:
        """ln(maximum / spot), and 0 above a layer's top."""
        return np.asarray(np.maximum(self.maxima - self.levels[:, None], 0.0))

    @cached_property
    def newest(self) -> tuple[Ints, Ints]:
        """It indexes, for each node, the lowest layer that holds it."""
        rows = np.arange(self.levels.size)
        return rows, rows[-1] - np.maximum(rows, self.start)

    def zeros(self) -> Floats:
        return np.zeros((self.levels.size, self.maxima.size))

    def start_masses(self) -> Floats:
        """Return today's law: all mass at today's spot, which is also the maximum."""
        masses = self.zeros()
        masses[self.start, -1] = 1.0
        return masses

    def continued(self, values: Floats) -> Floats:
        """Return `values` with each entry above a layer's top set to that at a new maximum."""
        return np.where(self._above, values[*self.newest, None], values)

    def folded(self, masses: Floats) -> Floats:
        """Move the masses above each layer's top to a new maximum. It is `continued` transposed."""
        result = np.where(self._above, 0.0, masses)
        result[self.newest] += np.sum(masses, axis=1, where=self._above)
        return result

    @cached_property
    def _above(self) -> Bools:
        return np.asarray(np.arange(self.maxima.size) > self.newest[1][:, None])

    def drop(self, dividends: Sequence[int]) -> Any:
        """Return the sparse matrix that reads values where these dividends take each node."""
        from scipy.sparse import csr_array

        spots, paid = np.exp(self.log_spots), self.curves.dividends
        for position in dividends:
            spots = spots * (1.0 - paid.proportions[position]) - paid.cash[position]
        levels = SIGNS[self.side] * np.log(np.maximum(spots / self.curves.spot, 1e-300))
        levels[[0, -1]] = self.levels[[0, -1]]
        return csr_array(regrid(levels[:, None], np.ones((levels.size, 1)), self.levels))

    def inside(self, corridor: Corridor) -> Floats:
        """Return the smoothed indicator of the nodes between a corridor's levels."""
        rising = slice(None, None, int(SIGNS[self.side]))
        return grids.inside(self.log_spots[rising], corridor.lower, corridor.upper)[rising]

    def paid(self, payoff: Payoff, walls: Corridor = _OPEN) -> Floats:
        """Return what each node pays. A barrier on the far side must be at the grid's end."""
        paid = self.inside(Corridor(payoff.low, payoff.high)) * payoff.line(np.exp(self.log_spots))
        if _walls(walls, self.curves.spot, self.side)[0] > self.levels[0] - _SAME_LEVEL:
            paid[0] = 0.0
        return paid

    def alive(self, walls: Corridor) -> Floats:
        """Return 1 for each layer short of the barrier, which must be a node or lie outside."""
        level = _walls(walls, self.curves.spot, self.side)[1]
        if 0.0 < level < self.levels[-1] and np.abs(self.levels - level).min() > 2.0 * _SAME_LEVEL:
            barrier = getattr(walls, self.side)
            raise InputError(f"the grid was not laid through the barrier {barrier:g}")
        alive = self.maxima < level
        alive[0] = level > self.levels[-1] + _SAME_LEVEL
        return alive.astype(float)

    def rates(self, carry: float, scale: Floats) -> Floats:
        """Return the rates per year for the variance scale[i] * shape[i, l].

        Differences are central in spot, so the forward is kept. Where the carry outweighs the
        variance they would oscillate; `least` then makes them one-sided.
        """
        below, above = self._gaps
        up, down = 1.0 / (above * (above + below)), 1.0 / (below * (above + below))
        inner = scale[1:-1]
        least = np.maximum(carry * above, -carry * below) / inner
        rates = np.zeros((self.levels.size, 5))
        rates[1:-1].T[:] = (
            least,
            inner * up,
            carry * below * up,
            inner * down,
            -carry * above * down,
        )
        return rates

    @cached_property
    def _gaps(self) -> tuple[Floats, Floats]:
        """The signed moves into each inner node and out of it, as shares of its spot."""
        gaps = SIGNS[self.side] * np.diff(self.levels)
        return -np.expm1(-gaps[:-1]), np.expm1(gaps[1:])
