"""Fits a kernel to the exotics: a grid of candidates, then least squares from the best of them.

The grid is that of van der Stoep, Grzelak and Oosterlee (2020), section 4.3. Every candidate is
priced on the same random numbers, so that their differences are not noise.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, Self

import numpy as np

from volmill.engines.base import Engines
from volmill.engines.mc.estimator import simulate
from volmill.engines.refinement import can_solve, solve
from volmill.errors import FitError, InputError
from volmill.kernels.jit import Floats
from volmill.models.base import Job
from volmill.models.candidates import CandidateGrid, ExoticQuotes
from volmill.models.clv.dynamics import ClvSimulator, clv_engines
from volmill.models.clv.maps import Collocation, Maps, Marginals
from volmill.models.clv.process import Process
from volmill.models.fan_out import FanOut

Values = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]

_GRID_TOLERANCE = 1e-2  # each gap is halved once more, so maps are far better than this
_REFINING_TOLERANCE = 1e-3
_SEARCH_LEVEL = 1  # of either engine; the grid's is 0
_FINE_PDE_LEVEL, _FINE_MONTE_CARLO_LEVEL = 2, 3
_FINE_PATHS = 8  # times the grid's
_MOST_EVALUATIONS = 25
_BUMP, _SAME_SLOPES = 2.5e-3, 1e-2  # of a parameter's range
_WALL = 1e6  # the miss of a kernel that has no prices, which turns the search back


@dataclass(frozen=True)
class Search:
    """A parameter's default candidates, and the range within which it is refined."""

    candidates: tuple[float, ...]
    low: float
    high: float

    def scaled(self, factor: float) -> "Search":
        candidates = tuple(factor * value for value in self.candidates)
        return Search(candidates, factor * self.low, factor * self.high)

    def range_around(self, candidates: Sequence[float]) -> tuple[float, float]:
        return min(self.low, *candidates), max(self.high, *candidates)


@dataclass(frozen=True, eq=False)
class KernelFit:
    """Prices the quotes under any values of the parameters, on grids and paths that stand still."""

    quotes: ExoticQuotes
    process: Callable[[Values], Process]
    marginals: Marginals
    rule: Collocation
    paths: int
    seed: int

    @classmethod
    def of(cls, job: Job[Any], quotes: ExoticQuotes, process: Callable[[Values], Process]) -> Self:
        rule: Collocation = job.settings.collocation
        marginals = Marginals(job.context.surface, max(rule.tolerance, _REFINING_TOLERANCE))
        return cls(quotes, process, marginals, rule, job.settings.paths, job.settings.seed)

    def grid(self, axes: Mapping[str, Sequence[float]], fan_out: FanOut) -> CandidateGrid:
        """Return the quotes' prices under each candidate; NaN where its model cannot be built."""
        results = fan_out(_price_candidate, _cells(axes), self, kind="candidates")
        if all(isinstance(result, str) for result in results):
            raise FitError(f"no candidate can be priced: {results[0]}")
        failed = np.full(len(self.quotes.ids), np.nan)
        prices = np.array([failed if isinstance(result, str) else result for result in results])
        return CandidateGrid.of(axes, self.quotes, prices.reshape(*map(len, axes.values()), -1))

    def candidate(self, values: Values) -> Floats | str:
        """Return the quotes' rough prices under these parameters, or why there are none."""
        try:
            return self._simulated(values, self.paths, 0, _GRID_TOLERANCE)
        except (FitError, InputError) as error:
            return str(error)

    def refined(self, start: Values, ranges: Ranges) -> Values:
        """Move the parameters named in `ranges` to the least squared miss.

        The search is by PDE if one holds all over the ranges. Otherwise it is by Monte Carlo,
        whose noise and bias barely change near the solution: one costly pricing measures them,
        and a second search allows for them.
        """
        if all(self._solvable({**start, **corner}) for corner in _cells(ranges)):
            solved = partial(self._solved, level=_SEARCH_LEVEL)
            return _Descent(self.quotes, solved, ranges).best(start)
        rough = partial(self._simulated, paths=self.paths, level=_SEARCH_LEVEL)
        descent = _Descent(self.quotes, rough, ranges)
        found = descent.best(start)
        if self._solvable(found):
            fine = self._solved(found, _FINE_PDE_LEVEL)
        else:
            fine = self._simulated(found, _FINE_PATHS * self.paths, _FINE_MONTE_CARLO_LEVEL)
        return descent.best(found, fine)

    def _maps(self, values: Values, tolerance: float) -> Maps:
        process = self.process(values)
        for name, contract in zip(self.quotes.ids, self.quotes.contracts, strict=True):
            if reason := process.refusal(contract):
                raise FitError(f"exotic '{name}': {reason}")
        rule = self.rule.model_copy(update={"tolerance": max(self.rule.tolerance, tolerance)})
        return Maps(self.marginals, process, rule)

    def _engines(self, values: Values) -> Engines:
        return clv_engines(self._maps(values, _REFINING_TOLERANCE), self.quotes.curves)

    def _simulated(
        self, values: Values, paths: int, level: int, tolerance: float = _REFINING_TOLERANCE
    ) -> Floats:
        simulator, quotes = ClvSimulator(self._maps(values, tolerance)), self.quotes
        return simulate(
            simulator, quotes.contracts, quotes.curves, paths=paths, seed=self.seed, level=level
        ).value

    def _solvable(self, values: Values) -> bool:
        try:
            engines = self._engines(values)
        except (FitError, InputError):
            return False
        curves = self.quotes.curves
        return all(can_solve(engines, contract, curves) for contract in self.quotes.contracts)

    def _solved(self, values: Values, level: int) -> Floats:
        levels = np.full(len(self.quotes.ids), level)
        return solve(self._engines(values), self.quotes.contracts, self.quotes.curves, levels).value


@dataclass(eq=False)
class _Descent:
    """Least squares that never prices a point twice, and keeps its slopes over a short move."""

    quotes: ExoticQuotes
    prices: Callable[[Values], Floats]
    ranges: Ranges
    _known: dict[bytes, Floats] = field(default_factory=dict)
    _slopes: tuple[Floats, Floats] | None = None
    """Where the last differences were taken, and the Jacobian there."""

    def best(self, start: Values, true_prices: Floats | None = None) -> Values:
        """Return the best values, allowing for the error that `true_prices` show at `start`."""
        from scipy.optimize import least_squares

        low, high = np.array([*self.ranges.values()]).T

        def values_at(point: Floats) -> Values:
            moved = low + (point - 1.0) * (high - low)
            return {**start, **dict(zip(self.ranges, moved.tolist(), strict=True))}

        def misses(point: Floats) -> Floats:
            if (key := point.round(12).tobytes()) not in self._known:
                try:
                    self._known[key] = self.quotes.misses(self.prices(values_at(point)))
                except (FitError, InputError):
                    self._known[key] = np.full(len(self.quotes.ids), _WALL)
            return self._known[key]

        # On [1, 2], relative steps and tolerances mean the same for every parameter.
        first = 1.0 + (np.array([start[name] for name in self.ranges]) - low) / (high - low)
        first = first.clip(1.0, 2.0)
        errors = 0.0 if true_prices is None else self.quotes.misses(true_prices) - misses(first)
        fit = least_squares(
            lambda point: misses(point) + errors,
            first,
            partial(self._jacobian, misses),
            bounds=(1.0, 2.0),
            method="dogbox",
            xtol=1e-4,
            ftol=1e-3,
            max_nfev=_MOST_EVALUATIONS,
        )
        return values_at(fit.x)

    def _jacobian(self, misses: Callable[[Floats], Floats], point: Floats) -> Floats:
        if self._slopes is None or np.abs(point - self._slopes[0]).max() > _SAME_SLOPES:
            bumps = np.where(point + _BUMP > 2.0, -_BUMP, _BUMP)
            changes = [misses(point + move) - misses(point) for move in np.diag(bumps)]
            self._slopes = point.copy(), np.transpose(changes) / bumps
        return self._slopes[1]


def _cells(axes: Mapping[str, Sequence[float]]) -> list[Values]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _price_candidate(values: Values, calibration: KernelFit) -> Floats | str:
    return calibration.candidate(values)
