"""A local-vol diffusion as a martingale Markov chain on a fine grid of forward moneyness.

Each state's probability is spread over a triangle whose mean is that state. Every implicit step
and every triangle is a mean-preserving spread, so the call prices are convex in strike and rise
with time exactly, whatever the local vols are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.fit.chain import march
from volmill.kernels.jit import Floats, Ints
from volmill.models.surfaces.ramps import Ramps

DAY = 1.0 / 365.0
HORIZON = 200.0

# These three define what a stored surface means: changing one changes the run format.
_STEPS_PER_BLOCK = 64
_BLOCKS_PER_DOUBLING = 18  # so a step is 0.06% of the time so far
_SEED_MASS = 1e-280  # keeps every price positive and clear of slow subnormal numbers

# A cell's share of its distance from the forward. The error in vol is vol times its square.
_SPACING_AT_UNIT_VOL = 0.006
_WIDEST_SPACING = 0.012
_ROUGH_SPACING = 0.04
_WIDEST_CELL = 0.5
_EDGE = 35.0
_CELLS_PER_KNOT = 5.0
_CELL_GROWTH = 0.08
_SMOOTHING_PASSES = 30


@dataclass(frozen=True, eq=False)
class MarkovChain:
    corners: Floats
    """Rising moneyness; state i's triangle has corners i, i + 1 and i + 2."""

    @classmethod
    def covering(
        cls,
        vol: float,
        core: float,
        reach: float,
        knots: Sequence[Floats] = (),
        rough: bool = False,
    ) -> Self:
        """A grid that is even within `core` of the forward and thins out beyond `reach`.

        It resolves every gap between neighbouring `knots`. These are all in log-moneyness.
        A `rough` grid has a fifth of the states, and ends at `reach`; it serves a fit's search.
        """
        span = np.arcsinh((min(reach, _EDGE) if rough else _EDGE) / core)
        levels = core * np.sinh(np.linspace(-span, span, 8001))
        levels = np.union1d(levels.round(12), np.concatenate([[0.0], *knots]))
        spacing = min(_SPACING_AT_UNIT_VOL / np.sqrt(min(vol, 1.5)), _WIDEST_SPACING)
        cells = (
            (_ROUGH_SPACING if rough else spacing)
            * np.hypot(core, levels)
            * np.hypot(1.0, levels / reach)
        )
        for row in knots:
            gaps = np.r_[np.inf, np.diff(row), np.inf] / _CELLS_PER_KNOT
            for side in ("left", "right"):  # a level on a knot takes the gaps on both sides
                counts = np.diff(levels.searchsorted(row, side), prepend=0, append=levels.size)
                np.minimum(cells, gaps.repeat(counts), out=cells)
        cells, slope = np.minimum(cells, _WIDEST_CELL), _CELL_GROWTH * levels
        cells = np.minimum.accumulate(cells - slope) + slope
        cells = np.minimum.accumulate((cells + slope)[::-1])[::-1] - slope
        count = np.r_[0.0, np.cumsum(np.diff(levels) * 2.0 / (cells[1:] + cells[:-1]))]
        count -= count[np.searchsorted(levels, 0.0)]
        whole = np.arange(np.ceil(count[0]), count[-1])
        edges = np.interp(whole, count, levels)
        for _ in range(_SMOOTHING_PASSES):  # uneven cells would show as ripples in the density
            edges[1:-1] = 0.25 * (edges[:-2] + edges[2:]) + 0.5 * edges[1:-1]
        corners = np.exp(edges)
        centre = int(np.argmin(np.abs(whole)))
        return cls(corners / corners[centre - 1 : centre + 2].mean())

    @cached_property
    def states(self) -> Floats:
        return (self.corners[:-2] + self.corners[1:-1] + self.corners[2:]) / 3.0

    @cached_property
    def log_states(self) -> Floats:
        return np.log(self.states)

    @cached_property
    def start(self) -> Floats:
        masses = np.full(self.states.size, _SEED_MASS)
        masses[np.argmin(np.abs(self.log_states))] = 1.0
        return masses

    @cached_property
    def time_value_rates(self) -> Floats:
        """Growth of the call struck at each state, per unit of that state's mass and variance."""
        x = self.states
        return np.asarray(np.r_[0.0, x[1:-1] ** 2 / (x[2:] - x[:-2]), 0.0])

    @cached_property
    def unit_rates(self) -> tuple[Floats, Floats]:
        """Rates up and down at a vol of one."""
        gaps = np.diff(self.states)
        return self.time_value_rates / np.r_[gaps, 1.0], self.time_value_rates / np.r_[1.0, gaps]

    def jump_rates(self, vols: Floats) -> tuple[Floats, Floats]:
        """Rates up and down that give each state no drift and this vol."""
        up, down = self.unit_rates
        return up * vols**2, down * vols**2

    def evolve(self, masses: Floats, ramps: Ramps) -> Floats:
        """Return the masses at the end of one period, given those at its start."""
        starts, ends, steps = blocks(ramps.times[0], ramps.times[-1])
        variances = 1.0 / ramps.inverse_variance(0.5 * (starts + ends))
        return np.array(march(masses, variances, *self.unit_rates, ends - starts, steps)[-1])


def blocks(start: float, end: float) -> tuple[Floats, Floats, Ints]:
    """Split a period into runs of equal steps. Return the start, end and steps of each."""
    edges, steps = [start], []
    if start == 0.0:
        start, count = min(end, DAY), 2 * _BLOCKS_PER_DOUBLING
        edges, steps = np.linspace(0.0, start, count + 1).tolist(), [_STEPS_PER_BLOCK] * count
    whole_blocks = np.log2(end / start) * _BLOCKS_PER_DOUBLING
    if count := math.ceil(whole_blocks):
        edges += [*(start * (end / start) ** (index / count) for index in range(1, count)), end]
        steps += [math.ceil(whole_blocks / count * _STEPS_PER_BLOCK)] * count
    return np.array(edges[:-1]), np.array(edges[1:]), np.array(steps, np.int64)
