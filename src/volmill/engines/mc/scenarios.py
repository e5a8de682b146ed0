"""Answers products' questions about simulated paths. What two of them ask is worked out once."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from math import inf, log
from typing import Any, Self, TypeVar, cast

import numpy as np

from volmill.engines import grids
from volmill.engines.dynamics import Paths, Stepper
from volmill.errors import UnsupportedContractError
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.mc import paths as kernels
from volmill.market.curves import Curves
from volmill.products.view import Corridor, Underlying

Method = TypeVar("Method", bound=Callable[..., Any])

_MOST_ANSWERS = 1024  # of a block, so that memory does not grow with the book
_MOST_DATE_ANSWERS = 1 << 15


def _remembered(method: Method) -> Method:
    @wraps(method)
    def remembering(self: Any, *arguments: Hashable) -> Any:
        key = (method.__name__, *arguments)
        if key not in self.answers:
            answer = method(self, *arguments)
            if len(self.answers) >= self.most_answers:
                del self.answers[next(iter(self.answers))]
            self.answers[key] = answer
        return self.answers[key]

    return cast(Method, remembering)


@dataclass(frozen=True, eq=False)
class Timeline:
    """A simulator on its grid of variance times, with what holds for every block of paths.

    `curves` and the methods take calendar years.
    """

    times: Floats
    stepper: Stepper
    curves: Curves
    answers: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    most_answers = _MOST_DATE_ANSWERS

    @property
    def resolved(self) -> bool:
        return bool(getattr(self.stepper, "resolved", True))

    @cached_property
    def years(self) -> Floats:
        """The grid in calendar years."""
        return self.curves.variance_time.years(self.times)

    def block(self, normals: Floats) -> "Block":
        return Block(self, self.stepper.paths(normals), normals=normals)

    @_remembered
    def dates(self, times: tuple[float, ...]) -> tuple[Ints, Floats, Floats]:
        """Return their steps, and F - D and D on each: spot is (F - D) X + D."""
        steps = grids.positions(self.times, self.curves.variance_time.of(times))
        return steps, self.curves.risky_forward(times), self.curves.escrow(times)

    @_remembered
    def step(self, time: float) -> int:
        """Return the last step that is no later."""
        return int(self.dates((time,))[0][0])

    @_remembered
    def discount(self, time: float) -> float:
        return float(self.curves.discount(time))

    @_remembered
    def barrier(self, level: float, steps: int, bump: float = 1.0) -> Floats:
        """Return its state at the start (row 0) and end (row 1) of the first `steps` steps."""
        curves = self.curves.bumped(bump).on_variance_time
        starts, ends = self.stepper.barrier(grids.barrier_levels(curves, self.times, level))
        if curves.dividends:
            before = np.maximum(self.times - grids.JUST_BEFORE, 0.0)
            ends = self.stepper.barrier(grids.barrier_levels(curves, before, level))[1]
        return np.array([starts[:steps], ends[:steps]])


@dataclass(frozen=True, eq=False)
class Block:
    """One block of paths, as a `PathView`."""

    timeline: Timeline
    paths: Paths
    bump: float = 1.0
    """What today's spot is multiplied by. The paths of X stay as they are."""
    answers: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    """Shared with the block's bumped copies."""
    normals: Floats | None = field(default=None, repr=False, kw_only=True)
    """Those that drove the paths, by driver, step and path. Early exercise hedges in them."""
    most_answers = _MOST_ANSWERS

    def bumped(self, bump: float) -> Self:
        return self if bump == self.bump else replace(self, bump=bump)

    @property
    def size(self) -> int:
        return int(self.paths.log_moneyness.shape[1])

    @cached_property
    def log_moneyness(self) -> Floats:
        return _plain(self.paths.log_moneyness)

    @property
    def factors(self) -> Mapping[str, Floats]:
        """The model's other states, by step and path."""
        return self.paths.factors

    def discount(self, time: float) -> float:
        return self.timeline.discount(time)

    def spot(self, time: float) -> Floats:
        return self.average((time,))

    def spots(self, times: tuple[float, ...], of: Underlying | None = None) -> Floats:
        return np.array([of(self.members(time)) if of else self.spot(time) for time in times])

    def members(self, time: float) -> Floats:
        powers = self.paths.asset_powers
        factors = self.bump if powers is None else self.bump ** powers[:, None]
        return np.asarray(factors * self._assets()[self.timeline.step(time)])

    def all_members(self) -> Floats:
        """Return the members' spots by step, member and path."""
        return np.asarray(self.bump * self._assets())

    def average(self, times: tuple[float, ...]) -> Floats:
        mean = self._average(times)
        if self.bump == 1.0:
            return mean
        escrow = self.timeline.dates(times)[2].mean()
        return np.asarray(escrow + self.timeline.curves.risky_factor(self.bump) * (mean - escrow))

    def realised_variance(self, times: tuple[float, ...]) -> Floats:
        steps, forwards, escrows = self.timeline.dates(times)
        if escrows.any():
            logs = np.log(self.spots(times))
        else:
            logs = self.log_moneyness[steps] + np.log(forwards)[:, None]
        returns = np.diff(logs, axis=0)
        return np.asarray(np.einsum("tp,tp->p", returns, returns))

    def factor(self, name: str, time: float) -> Floats:
        if name not in self.factors:
            known = ", ".join(self.factors) or "none"
            raise UnsupportedContractError(f"the model has no factor '{name}'; it has {known}")
        step, units = self.timeline.step(time), self.paths.factor_units
        return np.asarray(self.factors[name][step] * (units[name][step] if name in units else 1.0))

    def survival(self, corridor: Corridor, expiry: float) -> Floats:
        return self._survival(corridor, expiry, self.bump)

    def touches(self, corridor: Corridor, expiry: float) -> tuple[Floats, Floats]:
        if corridor.breached_today(self.bump * self.timeline.curves.spot):
            return np.zeros(1), np.ones((1, self.size))
        steps, chances = self.step_survivals(corridor, expiry)
        alive = np.cumprod(chances, axis=0)
        return self.touch_times(corridor, steps), -np.diff(alive, axis=0, prepend=1.0)

    def touch_times(self, corridor: Corridor, steps: Ints) -> Floats:
        """Return the time of a touch that is found at each of these steps."""
        years = self.timeline.years
        return 0.5 * (years[steps - 1] + years[steps]) if corridor.continuous else years[steps]

    def step_survivals(self, corridor: Corridor, expiry: float) -> tuple[Ints, Floats]:
        """Return the steps at which a touch may be found, and the chances of passing each."""
        if not corridor.continuous:
            spots = self.spots(corridor.monitoring)
            inside = (corridor.lower < spots) & (spots < corridor.upper)
            return self.timeline.dates(corridor.monitoring)[0], inside.astype(float)
        first, last = self.window(corridor, expiry)
        levels = corridor.lower, corridor.upper
        rows = [self._bridged(*levels, step, step + 1, last) for step in range(first, last)]
        return np.arange(first + 1, last + 1), np.reshape(rows, (-1, self.size))

    @_remembered
    def _average(self, times: tuple[float, ...]) -> Floats:
        steps, forwards, escrows = self.timeline.dates(times)
        mean = kernels.weighted_exponentials(self.log_moneyness, steps, forwards / len(times))
        return mean + escrows.mean() if self.timeline.curves.dividends else mean

    @_remembered
    def _assets(self) -> Floats:
        if self.paths.assets is None:
            raise UnsupportedContractError("the model has no paths for the members of a basket")
        return self.paths.assets()

    @_remembered
    def _survival(self, corridor: Corridor, expiry: float, bump: float) -> Floats:
        curves = self.timeline.curves.bumped(bump)
        if corridor.breached_today(curves.spot):
            return np.zeros(self.size)
        if not corridor.continuous:
            steps, forwards, escrows = self.timeline.dates(corridor.monitoring)
            forwards = forwards * self.timeline.curves.risky_factor(bump)
            edges = np.maximum(np.array([[corridor.lower], [corridor.upper]]) - escrows, 0.0)
            with np.errstate(divide="ignore"):
                lower, upper = np.log(edges / forwards)
            return kernels.monitored_survival(self.log_moneyness, steps, lower, upper)
        first, last = self.window(corridor, expiry)
        lower, upper, alive = corridor.lower, corridor.upper, np.ones(self.size)
        if not first and not curves.dividends:  # A sampled extreme beats a bridge.
            if self.paths.log_maximum is not None:
                alive, upper = (
                    alive * (self.paths.log_maximum[last] < log(upper / curves.spot)),
                    inf,
                )
            if self.paths.log_minimum is not None and lower:
                alive, lower = (
                    alive * (self.paths.log_minimum[last] > log(lower / curves.spot)),
                    0.0,
                )
        return alive * self._bridged(lower, upper, first, last, last)

    def window(self, corridor: Corridor, expiry: float) -> tuple[int, int]:
        """Return the steps at which a continuous barrier begins and ends."""
        step = self.timeline.step
        return step(max(corridor.start, 0.0)), step(min(corridor.end, expiry))

    def _bridged(self, lower: float, upper: float, first: int, last: int, steps: int) -> Floats:
        """Each step is taken as a Brownian bridge (Beaglehole, Dybvig and Zhou 1997)."""
        barriers = [
            np.ascontiguousarray(self.timeline.barrier(level, steps, self.bump)[:, first:last])
            for level in (lower, upper)
            if 0 < level < inf
        ]
        if not barriers:
            return np.ones(self.size)
        starts, ends, precision = (part[first:last] for part in self._bridges())
        if len(barriers) == 2:
            return kernels.double_survival(starts, ends, precision, barriers[0], barriers[1])
        return kernels.single_survival(starts, ends, precision, barriers[0], -1.0 if lower else 1.0)

    @_remembered
    def _bridges(self) -> tuple[Floats, Floats, Floats]:
        paths = self.paths
        starts, ends = (
            paths.step_states() if paths.step_states else (paths.state[:-1], paths.state[1:])
        )
        precision = np.maximum(paths.step_variance, 1e-100, out=np.empty(starts.shape))
        return _plain(starts), _plain(ends), np.divide(2.0, precision, out=precision)


def _plain(array: Floats) -> Floats:
    """Return the array in the one layout that the kernels are compiled for."""
    return np.require(array, float, ["C", "W"])
