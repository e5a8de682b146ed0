"""A diffusion on a grid of times and states, whose ends follow any continuous barriers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from math import asinh, inf
from typing import Self

import numpy as np

from volmill.engines.dynamics import Diffusion
from volmill.engines.grids import barrier_levels, point_masses
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.pde import stepping
from volmill.market.curves import Curves
from volmill.products.base import Corridor
from volmill.products.payoff import Payoff

CELLS = 96
"""The number of cells at level 0."""
REACH = 6.5
"""The grid's ends, as a standard normal score."""
_CORE = 2.0  # cells are about even within this score of the centre
_BARRIER_WEIGHT = 0.3  # of a cluster of nodes round a barrier, against that at the centre
_CHUNK = 1 << 16  # coefficients held at once


@dataclass(frozen=True, eq=False)
class Lattice:
    """Times are variance times, and so are those that `curves` take."""

    diffusion: Diffusion
    curves: Curves
    times: Floats
    nodes: Floats
    ends: Floats | None = None
    """Lowest and highest state at each time; `nodes` are stretched to fit between them."""
    killing: tuple[int, ...] = ()
    """The end nodes, 0 and -1, that are barriers."""

    @classmethod
    def free(cls, diffusion: Diffusion, curves: Curves, times: Floats, level: int) -> Self:
        nodes = diffusion.quantiles(float(times[-1]), _free_scores(level))
        return cls(diffusion, curves, times, nodes)

    @classmethod
    def between(
        cls,
        corridors: Sequence[Corridor],
        diffusion: Diffusion,
        curves: Curves,
        times: Floats,
        level: int,
    ) -> Iterator[Self | None]:
        """Yield a grid that ends on each corridor's barriers; None if they leave no path alive."""
        expiry = float(times[-1])
        free = diffusion.quantiles(expiry, _free_scores(0))
        reach, weights = free[[0, -1]], np.convolve(times[1:] - times[:-1], (0.5, 0.5))
        ends = np.clip(_barrier_states(corridors, diffusion, curves, times), *reach)
        is_open = (ends[..., 1] - ends[..., 0]).min(axis=1) > 1e-10 * (reach[1] - reach[0])
        typical = (ends * weights[:, None]).sum(axis=1) / (expiry - times[0])
        spans, kills = np.interp(typical, free, _free_scores(0)), (ends != reach).any(axis=1)
        for n, (low, high) in enumerate(spans.tolist()):
            if not is_open[n]:
                yield None
                continue
            nodes = diffusion.quantiles(expiry, spread_scores(low, high, CELLS << level))
            killing = tuple(side for side in (0, -1) if kills[n, side])
            yield cls(diffusion, curves, times, nodes, ends[n], killing)

    @classmethod
    def watched(
        cls, corridor: Corridor, diffusion: Diffusion, curves: Curves, times: Floats, level: int
    ) -> Self:
        """Return a free grid, finest where a barrier cuts the density on its monitoring dates.

        Each cut leaves an edge as narrow as the move from one date to the next.
        """
        scores, expiry = _free_scores(0), float(times[-1])
        free, dates = diffusion.quantiles(expiry, scores), np.r_[0.0, corridor.monitoring]
        clusters = [(0.0, _CORE, 1.0)]
        for states in _barrier_states([corridor], diffusion, curves, dates)[0].T:
            if np.isinf(states[0]):
                continue
            path = np.interp(states[1:], free, scores)
            width = 2.0 / np.sqrt(path.size) + np.ptp(path) / 2.0
            clusters.append((path.mean(), width, _BARRIER_WEIGHT))
        nodes = diffusion.quantiles(expiry, _clustered_scores(clusters, CELLS << level))
        return cls(diffusion, curves, times, nodes)

    @property
    def last(self) -> int:
        return self.times.size - 1

    @property
    def factor_nodes(self) -> Floats:
        """The values of the model's variance factor. Each has its own share of the columns."""
        return np.ones(1)

    @property
    def is_driftless(self) -> bool:
        """Whether the state is log-moneyness itself, which marks a martingale."""
        states = self.nodes[None]
        return np.array_equal(self.diffusion.log_moneyness(self.times[-1:], states), states)

    def coarsened(self) -> Self:
        """Return the lattice with every other time and node."""
        ends = None if self.ends is None else self.ends[::2]
        return replace(self, times=self.times[::2], nodes=self.nodes[::2].copy(), ends=ends)

    def start_masses(self) -> Floats:
        """Return today's probabilities, as one column."""
        return point_masses(self.states(0, 1)[0], self.diffusion.start)[:, None]

    def terminal(self, values: Floats) -> Floats:
        """Return columns of payoffs, laid out for marching back."""
        return values

    def today(self, values: Floats) -> Floats:
        """Return the price that each marched column stands for."""
        return (self.start_masses().T @ values).ravel()

    def log_spot(self, step: int) -> Floats:
        """Return ln(spot) at each node."""
        steps = slice(step, step + 1)
        if self.curves.dividends:
            return self.log_spots_at(steps).ravel()
        return self.log_moneyness(steps).ravel() + _log_forward(self.curves, self.times.item(step))

    def forward(self, masses: Floats, first: int, last: int) -> None:
        """Carry columns of probabilities, in place, from one step to a later one."""
        for down, up, dt in self._pieces(self.rates, first, last, forward=True):
            stepping.march(down, up, dt, True, masses)
        for side in self.killing:
            masses[side] = 0.0

    def backward(self, values: Floats, first: int, last: int) -> None:
        """Carry columns of values, in place, from step `last` to step `first`."""
        for down, up, dt in self._pieces(self.rates, first, last):
            stepping.march(down, up, dt, False, values)

    def backward_exercising(
        self, values: Floats, payoffs: Sequence[Payoff], first: int, last: int, lift: Floats
    ) -> None:
        """Do as `backward`, for discounted values that are each exercisable at any time.

        `lift` starts as zeros like `values`, and is what a scheme keeps from one call to the next.
        """
        lines = np.array([[payoff.cash for payoff in payoffs], [p.units for p in payoffs]], float)
        rates = self._pieces(self.rates, first, last)
        levels = self._pieces(self._discounts_and_spots, first, last)
        for (down, up, dt), (discount, spot) in zip(rates, levels, strict=True):
            stepping.march_exercising(down, up, dt, discount, spot, lines, values)

    def _discounts_and_spots(self, begin: int, end: int) -> tuple[Floats, Floats]:
        discounts = self.curves.discount(self.times[begin : end + 1])
        return discounts, np.exp(self.log_spots(begin, end + 1))

    def _pieces(
        self,
        make: Callable[[int, int], tuple[Floats, ...]],
        first: int,
        last: int,
        forward: bool = False,
    ) -> Iterator[list[Floats]]:
        """Yield the rows of `make(first, last)` in chunks, latest first unless `forward`.

        The chunk in use is kept, so a march that stops at many dates works out each step once.
        """
        size, name = self.steps_in_chunk, make.__name__
        begins = range(first - first % size, last if last > first else 0, size)
        for begin in begins if forward else reversed(begins):
            end, kept = min(begin + size, self.last), self._chunk_in_use.get(name)
            if kept is None or kept[0] != begin:
                kept = self._chunk_in_use[name] = begin, make(begin, end)
            skipped, spare = max(first - begin, 0), max(end - last, 0)
            yield [array[skipped : len(array) - spare] for array in kept[1]]

    @property
    def steps_in_chunk(self) -> int:
        return max(_CHUNK // self.nodes.size, 1)

    @cached_property
    def _chunk_in_use(self) -> dict[str, tuple[int, tuple[Floats, ...]]]:
        return {}

    def states(self, begin: int, end: int) -> Floats:
        """Return the state at each node, with a row for each of these steps."""
        return self._states(slice(begin, end))

    def log_moneyness(self, steps: Ints | slice) -> Floats:
        """Return ln X at each node, with a row for each of these steps."""
        return self.diffusion.log_moneyness(_after_today(self.times, steps), self._states(steps))

    def _states(self, steps: Ints | slice) -> Floats:
        if self.ends is None:
            return self.nodes[None].repeat(self.times[steps].size, axis=0)
        return stepping.stretched(self.nodes, np.ascontiguousarray(self.ends[steps]))

    def log_spots(self, begin: int, end: int) -> Floats:
        """Return ln(spot) at each node, with a row for each step of this range."""
        return self.log_spots_at(slice(begin, end))

    def log_spots_at(self, steps: Ints | slice) -> Floats:
        """Return ln(spot) at each node, with a row for each of these steps."""
        times, levels = self.times[steps], self.log_moneyness(steps)
        if self.curves.dividends:
            return np.log(self.curves.spot_at(times[:, None], levels))
        return levels + np.log(self.curves.forward(times))[:, None]

    def middles(self, begin: int, end: int) -> Floats:
        """Return the state at each node, midway through each of these steps."""
        if self.ends is None:
            return self.states(begin, end)
        ends = self.ends[begin : end + 1]
        return stepping.stretched(self.nodes, np.ascontiguousarray(0.5 * (ends[:-1] + ends[1:])))

    def relative_drift(self, drift: Floats, begin: int, end: int) -> Floats:
        """Return the drift in these steps less the speed of each node."""
        if self.ends is None:
            return drift
        ends, times = self.ends[begin : end + 1], self.times[begin : end + 1, None]
        speeds = (ends[1:] - ends[:-1]) / (times[1:] - times[:-1])
        return stepping.relative_drift(drift, self.nodes, np.ascontiguousarray(speeds))

    def rates(self, begin: int, end: int) -> tuple[Floats, Floats, Floats]:
        """Return the rates down and up at the middle of each step, and the steps' lengths."""
        starts = self.times[begin:end]
        dt, middles = self.times[begin + 1 : end + 1] - starts, self.middles(begin, end)
        drift, variance = self.diffusion.coefficients(starts + 0.5 * dt, middles)
        drift = self.relative_drift(plain_array(drift), begin, end)
        down, up = stepping.jump_rates(middles, drift, plain_array(variance))
        for side in self.killing:
            down[:, side] = up[:, side] = 0.0
        return down, up, dt


def plain_array(array: Floats) -> Floats:
    """Return an array of the one type for which kernels are compiled."""
    is_plain = array.flags.carray and array.dtype == float
    return array if is_plain else np.array(array, float, order="C")


def spread_scores(low: float, high: float, cells: int) -> Floats:
    """Return scores from `low` to `high` that lie closest together near 0."""
    first, last = asinh(low / _CORE), asinh(high / _CORE)
    return _CORE * np.sinh(first + np.arange(cells + 1.0) * ((last - first) / cells))


@lru_cache(maxsize=64)
def _log_forward(curves: Curves, time: float) -> float:
    """The lattices of one expiry all ask for the same."""
    return float(np.log(curves.forward(time)))


@cache
def _free_scores(level: int) -> Floats:
    return spread_scores(-REACH, REACH, CELLS << level)


def _clustered_scores(clusters: list[tuple[float, float, float]], cells: int) -> Floats:
    """Return scores that crowd round each (centre, width, weight) (Tavella and Randall 2000)."""
    centres, widths, weights = np.array(clusters).T

    def rank(scores: Floats) -> Floats:
        return np.asarray(np.arcsinh((scores[:, None] - centres) / widths) @ weights)

    samples = np.linspace(-REACH, REACH, 2049)
    ranks = rank(samples)
    wanted = np.linspace(ranks[0], ranks[-1], cells + 1)
    scores = np.interp(wanted, ranks, samples)
    for _ in range(2):  # Newton's method takes out the kinks of the interpolation
        slopes = (1.0 / np.hypot(scores[:, None] - centres, widths)) @ weights
        scores -= (rank(scores) - wanted) / slopes
    return np.asarray(scores)


def _barrier_states(
    corridors: Sequence[Corridor], diffusion: Diffusion, curves: Curves, times: Floats
) -> Floats:
    """Return the barriers' states by corridor, time and side; infinite where there is none."""
    sides = [(corridor.lower, corridor.upper) for corridor in corridors]
    barriers = np.array(sorted({level for pair in sides for level in pair} - {0.0, inf}))
    states = np.empty((barriers.size + 2, times.size))
    states[0], states[-1] = -inf, inf
    if barriers.size:
        levels = barrier_levels(curves, times, barriers)
        states[1:-1] = diffusion.state(_after_today(times, slice(None)), levels).T
    rows = np.searchsorted(np.concatenate(([0.0], barriers)), sides)
    return np.ascontiguousarray(states[rows].swapaxes(1, 2))


def _after_today(times: Floats, steps: Ints | slice) -> Floats:
    """At time 0 a model's map from state to spot may not exist."""
    return np.maximum(times[steps], 1e-2 * times.item(1))
