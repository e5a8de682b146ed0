"""Fits a kernel to the exotics: a grid of candidates, then least squares from the best of them.

The grid is that of van der Stoep, Grzelak and Oosterlee (2020), section 4.3. Every candidate is
priced on the same random numbers, so that their differences are not noise.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from volmill.errors import FitError, InputError
from volmill.kernels.jit import Bools, Floats
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.models.base import Job
from volmill.models.clv.dynamics import clv_engines
from volmill.models.clv.maps import Collocation, Maps, Marginals
from volmill.models.clv.process import Process
from volmill.pricing.contracts import Contract, European
from volmill.pricing.engines import Engines
from volmill.pricing.monte_carlo import simulate
from volmill.pricing.products import contract_from
from volmill.pricing.refinement import can_solve, solve

_CANDIDATES_PER_TASK = 5
_GRID_TOLERANCE = 1e-2  # each gap is halved once more, so maps are far better than this
_REFINING_TOLERANCE = 1e-3
_PDE_LEVEL = 1
_ROUGH_LEVEL, _FINE_LEVEL = 1, 3  # of Monte Carlo; the grid's is 0
_FINE_PATHS = 8  # times the grid's
_MOST_EVALUATIONS = 25


@dataclass(frozen=True)
class Search:
    """A parameter's default candidates, and the range within which it is refined."""

    candidates: tuple[float, ...]
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class CandidateGrid:
    axes: Mapping[str, Floats]
    """Candidates by parameter; the leading dimensions of the arrays, in this order."""
    ids: tuple[str, ...]
    prices: Floats
    """By cell and quote."""
    inside: Bools
    errors: Floats
    """Root mean square miss of the mids in each cell, in the units of `Quotes.scales`."""

    @property
    def best(self) -> dict[str, float]:
        cell = np.unravel_index(np.nanargmin(self.errors), self.errors.shape)
        pairs = zip(self.axes.items(), cell, strict=True)
        return {name: float(values[index]) for (name, values), index in pairs}


@dataclass(frozen=True, eq=False)
class Quotes:
    """The exotics whose price depends on the kernel."""

    ids: tuple[str, ...]
    contracts: tuple[Contract, ...]
    bids: Floats
    asks: Floats
    curves: Curves

    @classmethod
    def of(cls, market: Market) -> "Quotes":
        pairs = [(quote, contract_from(quote.terms, market.clock)) for quote in market.exotics]
        pairs = [pair for pair in pairs if not isinstance(pair[1], European)]
        return cls(
            tuple(quote.terms.id for quote, _ in pairs),
            tuple(contract for _, contract in pairs),
            np.array([quote.bid for quote, _ in pairs]),
            np.array([quote.ask for quote, _ in pairs]),
            market.curves,
        )

    @property
    def scales(self) -> Floats:
        """Half of each spread if all have one; otherwise 1 bp of spot, or of a cash payout."""
        if (self.asks > self.bids).all():
            return 0.5 * (self.asks - self.bids)
        on_spot = [c.payoff.units and not getattr(c, "on_ratio", False) for c in self.contracts]
        return 1e-4 * np.where(on_spot, self.curves.spot, 1.0)

    def misses(self, prices: Floats) -> Floats:
        return (prices - 0.5 * (self.bids + self.asks)) / self.scales


@dataclass(frozen=True, eq=False)
class _Trial:
    """Prices the quotes under any values of the parameters."""

    quotes: Quotes
    process: Callable[[Mapping[str, float]], Process]
    marginals: Marginals
    rule: Collocation
    seed: int

    def engines(self, values: Mapping[str, float], tolerance: float) -> Engines:
        rule = self.rule.model_copy(update={"tolerance": max(self.rule.tolerance, tolerance)})
        engines = clv_engines(Maps(self.marginals, self.process(values), rule), self.quotes.curves)
        for name, contract in zip(self.quotes.ids, self.quotes.contracts, strict=True):
            if reason := engines.refusal(contract):
                raise FitError(f"exotic '{name}': {reason}")
        return engines

    def simulated(self, engines: Engines, paths: int, level: int) -> Floats:
        assert engines.simulator is not None
        contracts, curves = self.quotes.contracts, self.quotes.curves
        options = {"paths": paths, "seed": self.seed, "level": level}
        return simulate(engines.simulator, contracts, curves, **options).value

    def solvable(self, engines: Engines) -> bool:
        spot = self.quotes.curves.spot
        return all(can_solve(engines, contract, spot) for contract in self.quotes.contracts)

    def smooth(self, values: Mapping[str, float], paths: int) -> Floats:
        """Smooth in the parameters, because grids and random numbers stand still."""
        engines = self.engines(values, _REFINING_TOLERANCE)
        if not self.solvable(engines):
            return self.simulated(engines, paths, _ROUGH_LEVEL)
        levels = np.full(len(self.quotes.ids), _PDE_LEVEL)
        return solve(engines, self.quotes.contracts, self.quotes.curves, levels).value

    def shortfall(self, values: Mapping[str, float], paths: int) -> Floats | None:
        """What more paths and shorter steps add to `smooth`; None where that is a PDE."""
        engines = self.engines(values, _REFINING_TOLERANCE)
        if self.solvable(engines):
            return None
        fine = self.simulated(engines, _FINE_PATHS * paths, _FINE_LEVEL)
        return fine - self.simulated(engines, paths, _ROUGH_LEVEL)


@dataclass(frozen=True, eq=False)
class Calibration:
    job: Job[Any]
    trial: _Trial

    @classmethod
    def of(
        cls, job: Job[Any], quotes: Quotes, process: Callable[[Mapping[str, float]], Process]
    ) -> "Calibration":
        rule: Collocation = job.settings.collocation
        marginals = Marginals(job.context.surface, max(rule.tolerance, _REFINING_TOLERANCE))
        return cls(job, _Trial(quotes, process, marginals, rule, job.settings.seed))

    def grid(self, axes: Mapping[str, Sequence[float]]) -> CandidateGrid:
        """A cell whose model cannot be built holds NaN."""
        cells = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        shared = self.trial, self.job.settings.paths
        results = self.job.fan_out(_price_candidate, cells, *shared, batch=_CANDIDATES_PER_TASK)
        if all(isinstance(result, str) for result in results):
            raise FitError(f"no candidate can be priced: {results[0]}")
        quotes = self.trial.quotes
        failed = np.full(len(quotes.ids), np.nan)
        prices = np.array([failed if isinstance(result, str) else result for result in results])
        prices = prices.reshape(*map(len, axes.values()), -1)
        return CandidateGrid(
            {name: np.array(values, float) for name, values in axes.items()},
            quotes.ids,
            prices,
            (quotes.bids <= prices) & (prices <= quotes.asks),
            np.sqrt(np.mean(quotes.misses(prices) ** 2, axis=-1)),
        )

    def refined(
        self, start: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]
    ) -> dict[str, float]:
        """Move the parameters named in `ranges` to the least squared miss.

        Monte Carlo's noise and bias barely change near the solution, so one costly run measures
        them and a second cheap search allows for them.
        """
        found = self._least_squares(start, ranges, np.zeros(len(self.trial.quotes.ids)))
        shortfall = self.trial.shortfall(found, self.job.settings.paths)
        return found if shortfall is None else self._least_squares(found, ranges, shortfall)

    def _least_squares(
        self, start: Mapping[str, float], ranges: Mapping[str, tuple[float, float]], offset: Floats
    ) -> dict[str, float]:
        from scipy.optimize import least_squares

        low, high = np.array([*ranges.values()]).T

        def values_at(point: Floats) -> dict[str, float]:
            moved = low + (point - 1.0) * (high - low)
            return {**start, **dict(zip(ranges, moved.tolist(), strict=True))}

        def misses(point: Floats) -> Floats:
            try:
                prices = offset + self.trial.smooth(values_at(point), self.job.settings.paths)
            except FitError:  # a wall that turns the search back
                return np.full(len(self.trial.quotes.ids), 1e6)
            return self.trial.quotes.misses(prices)

        # On [1, 2], relative steps and tolerances mean the same for every parameter.
        first = 1.0 + (np.array([start[name] for name in ranges]) - low) / (high - low)
        fit = least_squares(
            misses,
            first,
            bounds=(1.0, 2.0),
            method="dogbox",
            diff_step=2e-3,
            xtol=1e-4,
            ftol=1e-3,
            max_nfev=_MOST_EVALUATIONS,
        )
        return values_at(fit.x)


def _price_candidate(values: Mapping[str, float], trial: _Trial, paths: int) -> Floats | str:
    """The quotes' prices, or why there are none."""
    try:
        return trial.simulated(trial.engines(values, _GRID_TOLERANCE), paths, level=0)
    except (FitError, InputError) as error:
        return str(error)
