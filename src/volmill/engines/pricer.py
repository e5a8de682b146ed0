"""Sends each contract of a book to its engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from volmill.engines import refinement
from volmill.engines.base import Engines
from volmill.engines.dynamics import Simulator, members_of
from volmill.engines.mc.book import Estimate
from volmill.engines.mc.estimator import DEFAULT_PATHS, simulate, simulate_to
from volmill.engines.mc.sampling import REPLICATES
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.market import black
from volmill.market.curves import Curves
from volmill.products.base import Contract

Engine = Literal["pde", "mc"]

_UNSETTLED = 100.0  # default tolerances


@dataclass(frozen=True, eq=False)
class Prices:
    value: Floats
    stderr: Floats
    """Monte Carlo's standard error; 0 from a solver."""
    grid_error: Floats
    """A solver's estimate of its error; 0 from Monte Carlo."""
    replicates: Floats
    """Independent estimates of each value, a column each; a solver's are all alike."""
    level: Ints
    settled: Bools
    """False where the finest grid or time step was still too coarse."""
    simulated: Bools
    """True where Monte Carlo gave the price."""
    duality_gap: Floats
    """The most that a better rule of early exercise would add to Monte Carlo's value."""
    paths: int = 0
    """The number that Monte Carlo took."""

    def part(self, which: slice | Bools) -> Self:
        """Return the prices of some of the contracts."""
        columns = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: each[which] for name, each in columns.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Pricer:
    engines: Engines
    curves: Curves
    engine: Engine | None = None
    """None takes a solver where there is one, and Monte Carlo elsewhere."""
    paths: int = DEFAULT_PATHS
    """The number of paths; with a `tolerance`, the most that may be taken."""
    seed: int = 0
    solver_level: int | None = None
    """None refines each price until it settles."""
    tolerance: float | None = None
    """The error to aim for, as a share of each contract's notional."""
    like: "Pricer | None" = None
    """A pricer on another variance clock. If each names the other, given levels share paths."""

    def engine_for(self, contract: Contract) -> Engine | None:
        simulator = self.engines.simulator
        if self.engines.refusal(contract) or (contract.needs_members and not members_of(simulator)):
            return None
        if self.engine != "mc" and refinement.can_solve(self.engines, contract, self.curves):
            return "pde"
        return "mc" if self.engine != "pde" and simulator else None

    def prices(
        self, contracts: Sequence[Contract], levels: Ints | None = None, bumps: Floats | None = None
    ) -> Prices:
        """Given the `levels` of an earlier result on the same dates, grids and paths repeat.

        With those, `bumps` may multiply today's spot for each contract; the model of X is held.
        """
        count, spot, paths = len(contracts), self.curves.spot, 0
        value, stderr, grid_error, gap = np.zeros((4, count))
        replicates = np.empty((count, REPLICATES))
        level, settled = np.zeros(count, np.int64), np.ones(count, bool)
        bumps = np.ones(count) if bumps is None else bumps
        simulated = np.array([self.engine_for(contract) == "mc" for contract in contracts], bool)
        if (which := np.flatnonzero(~simulated)).size:
            book = [contracts[position] for position in which.tolist()]
            fixed = None if self.solver_level is None else np.full(which.size, self.solver_level)
            fixed, errors = fixed if levels is None else levels[which], self._errors(book)
            solved = refinement.solve(
                self.engines, book, self.curves, fixed, bumps[which].tolist(), errors
            )
            value[which], grid_error[which], level[which] = solved.value, solved.error, solved.level
            replicates[which] = solved.value[:, None]
            if errors is None:
                errors = _UNSETTLED * np.array([refinement.tolerance(c, spot) for c in book])
            settled[which] = solved.error <= errors
        if self.engines.simulator and (which := np.flatnonzero(simulated)).size:
            book = [contracts[position] for position in which.tolist()]
            given = None if levels is None else int(levels[which].max())
            estimate = self._simulate(self.engines.simulator, book, given, bumps[which].tolist())
            value[which], stderr[which] = estimate.value, estimate.stderr
            replicates[which], paths = estimate.means, estimate.paths
            gap[which] = estimate.duality_gap
            level[which], settled[which] = estimate.level, estimate.resolved
        return Prices(value, stderr, grid_error, replicates, level, settled, simulated, gap, paths)

    def _errors(self, contracts: Sequence[Contract]) -> Floats | None:
        if self.tolerance is None:
            return None
        sizes = np.array([contract.notional(self.curves.spot) for contract in contracts])
        return self.tolerance * np.where(sizes > 0.0, sizes, 1.0)

    def _simulate(
        self, simulator: Simulator, book: list[Contract], level: int | None, bumps: list[float]
    ) -> Estimate:
        curves, paths, seed = self.curves, self.paths, self.seed
        if level is None and (errors := self._errors(book)) is not None:
            return simulate_to(simulator, book, curves, errors=errors, most_paths=paths, seed=seed)
        earlier = self.like.engines.simulator if self.like else None
        like = (earlier, self.like.curves) if self.like and earlier else None
        return simulate(
            simulator, book, curves, paths=paths, seed=seed, level=level, bumps=bumps, like=like
        )


def implied_vols(contracts: Sequence[Contract], values: Floats, curves: Curves) -> Floats:
    """Return the Black vols of European and forward-start calls and puts; NaN for all else."""
    vols = np.full(len(contracts), np.nan)
    rows = [
        (
            position,
            c.expiry,
            terms.start is not None,
            terms.start or 0.0,
            *terms[:2],
            terms.on_ratio,
        )
        for position, c in enumerate(contracts)
        if (terms := c.black_terms)
    ]
    if not rows:
        return vols
    positions, expiry, relative, start, strike, sign, on_ratio = np.array(rows).T
    which = positions.astype(int)
    forward, fixing = curves.forward(expiry), np.where(relative, curves.forward(start), 1.0)
    notional = curves.discount(expiry) * forward / np.where(on_ratio, fixing, 1.0)
    moneyness = strike * fixing / forward
    time_value = values[which] / notional - np.maximum(sign * (1.0 - moneyness), 0.0)
    with np.errstate(divide="ignore"):
        implied = black.implied_vol(expiry - start, np.log(moneyness), time_value)
    vols[which] = np.where(time_value > 0.0, implied, np.nan)
    return vols
