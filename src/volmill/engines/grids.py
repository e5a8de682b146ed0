"""Time grids and payoffs on nodes: what grid solvers of any dimension share."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from math import asin, ceil, inf, log, sin, sqrt
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volmill.kernels.jit import Floats, Ints
from volmill.kernels.pde.cells import payoff_means, regrid, soft_steps
from volmill.market.curves import Curves, RateCurve
from volmill.products.base import Form
from volmill.products.payoff import Payoff

Item = TypeVar("Item")

SAME_TIME = 1e-10
"""Times closer than this, in years, are one."""
JUST_BEFORE = 2e-11
"""So long before a dividend, spot still holds it, and a grid takes it for the same time."""
_ONE_UNIT = np.zeros(1)
_LOWEST_LEVEL = -30.0
_RIPPLE_SAMPLES, _MOST_RIPPLE_SAMPLES = 3000, 20_000  # a year, and in all


def groups(items: Sequence[Item], key: Callable[[Item], Hashable]) -> Iterable[list[int]]:
    """Return the positions of the items that share a key."""
    positions = defaultdict(list)
    for position, item in enumerate(items):
        positions[key(item)].append(position)
    return positions.values()


def all_but_payoff(contract: Form) -> Hashable:
    """Return a key that is shared by the contracts that one solve can price together."""
    return type(contract), *[term for name, term in vars(contract).items() if name != "payoff"]


def knots(dates: ArrayLike, breaks: ArrayLike = ()) -> Floats:
    """Return today, the dates, and the breaks before the last date."""
    own, others = (np.asarray(each, float).ravel().tolist() for each in (dates, breaks))
    last = max(own)
    if last <= SAME_TIME:
        return np.array([0.0, last])
    times = [*sorted({time for time in (0.0, *own, *others) if time < last - SAME_TIME}), last]
    return np.array([0.0, *(time for before, time in pairwise(times) if time - before > SAME_TIME)])


def subdivided(edges: Floats, counts: Ints) -> Floats:
    """Return the times that cut each interval into its count of equal parts."""
    firsts = np.r_[0, np.cumsum(counts)]
    return np.interp(np.arange(firsts[-1] + 1), firsts, edges)


def graded_times(times: Floats, steps: int, level: int, fewest: int = 1) -> Floats:
    """Return a grid through the knots `times`, with about `steps` steps at level 0.

    Steps shorten towards both ends, where the density and the payoff are least smooth. An interval
    takes `fewest` steps at least, and each level halves them all.
    """
    return _graded_times(tuple(times.tolist()), steps, level, fewest).copy()


@lru_cache(maxsize=1024)
def _graded_times(ends: tuple[float, ...], steps: int, level: int, fewest: int) -> Floats:
    angles, grid = [asin(sqrt(time / ends[-1])) for time in ends], [ends[0]]
    for (start, end), time in zip(pairwise(angles), ends[1:], strict=True):
        count = max(ceil(steps * (end - start) / angles[-1] - 1e-6), fewest) << level
        step = (end - start) / count
        grid += [ends[-1] * sin(start + step * n) ** 2 for n in range(1, count)]
        grid.append(time)
    return np.array(grid)


def positions(times: Floats, dates: ArrayLike) -> Ints:
    """Return where each date stands in a grid that was laid through it."""
    found = np.searchsorted(times, np.asarray(dates, float) + 2.0 * SAME_TIME) - 1
    return np.asarray(found, np.int64)


def barrier_levels(curves: Curves, times: Floats, barrier: float | Floats) -> Floats:
    """Return a continuous barrier's log-moneyness by variance time; several have a column each.

    Carry runs on over a weekend while variance nearly stops, and FX settles on business days. So
    the barrier's path has a weekly ripple. Sampled at the grid's times that would be noise: each
    time gets its cell's mean of it.
    """
    by_time = np.s_[:, None] if np.ndim(barrier) else np.s_[:]
    levels = np.maximum(curves.log_moneyness(times[by_time], barrier), _LOWEST_LEVEL)
    if (curves.variance_time.is_calendar and type(curves.carry) is RateCurve) or times.size < 3:
        return levels
    levels[1:-1] -= _ripple_excess(curves, tuple(times.tolist()))[by_time]
    return levels


@lru_cache(maxsize=256)
def _ripple_excess(curves: Curves, grid: tuple[float, ...]) -> Floats:
    """Return each inner time's mean of the carry's ripple, less the ripple at that time."""
    times = np.array(grid)
    edges, kinks = 0.5 * (times[1:] + times[:-1]), knots(times[-1:], curves.kinks)

    def ripple(at: Floats) -> Floats:
        carry = curves.carry.integral
        return carry(curves.years(at)) - np.interp(at, kinks, carry(curves.years(kinks)))

    count = int(min(_RIPPLE_SAMPLES * (edges[-1] - edges[0]), _MOST_RIPPLE_SAMPLES))
    points = np.union1d(edges, np.linspace(edges[0], edges[-1], count))
    areas = np.r_[0.0, np.cumsum(np.diff(points) * ripple(0.5 * (points[1:] + points[:-1])))]
    means = np.diff(np.interp(edges, points, areas)) / np.maximum(np.diff(edges), 1e-300)
    return np.asarray(means - ripple(times[1:-1]))


def point_masses(nodes: Floats, point: float) -> Floats:
    """Return weights that interpolate at a point, or start a density from it."""
    return regrid(np.array([[point]], float), np.array([[1.0]]), nodes).ravel()


def inside(log_levels: Floats, low: float, high: float) -> Floats:
    """Return a smoothed indicator of low < level < high, for levels that rise down each column."""
    if low >= high:
        return np.zeros(log_levels.shape)
    weights = _positive(log_levels - log(low)) if low > 0.0 else np.ones(log_levels.shape)
    return weights - _positive(log_levels - log(high)) if high < inf else weights


def payoff_on_nodes(payoff: Payoff, log_levels: Floats) -> Floats:
    return inside(log_levels, payoff.low, payoff.high) * payoff.line(np.exp(log_levels))


def expected_payoffs(
    payoffs: Sequence[Payoff], log_levels: Floats, masses: Floats, log_units: Floats = _ONE_UNIT
) -> Floats:
    """Return the sum over all nodes of the masses times `payoff_on_nodes`, for each payoff.

    If `masses` has columns, each may measure the levels in a unit of its own.
    """
    terms = [(each.cash, each.units, _log(each.low), _log(each.high)) for each in payoffs]
    columns = np.ascontiguousarray(masses.reshape(log_levels.size, log_units.size))
    return payoff_means(log_levels, log_units, columns, np.array(terms, float))


def _log(level: float) -> float:
    return log(level) if level > 0.0 else -inf


def best_of(held: Floats, exercised: Floats) -> Floats:
    """Return the smoothed maximum of two smooth functions of the first axis."""
    gain = exercised - held
    return held + gain * _positive(gain)


def _positive(gaps: Floats) -> Floats:
    return soft_steps(np.ascontiguousarray(gaps.reshape(len(gaps), -1))).reshape(gaps.shape)
