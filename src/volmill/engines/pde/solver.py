"""Prices contracts under any one-dimensional diffusion, to second order in space and time.

Probabilities march forward wherever no decision is taken on the way, so that one solve serves
every strike. Early exercise, rebates, windows and barriers over dividends march values back.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import ceil, log, sqrt
from typing import Any, ClassVar, cast

import numpy as np

from volmill.engines import grids
from volmill.engines.dynamics import Diffusion
from volmill.engines.pde.backward import STEPS, BackwardProblem, as_knock_out
from volmill.engines.pde.lattice import CELLS, REACH, Lattice, spread_scores
from volmill.kernels.jit import Floats
from volmill.kernels.pde.cells import add_fixing, regrid
from volmill.market.curves import Curves
from volmill.products.asian import Asian
from volmill.products.barrier import Barrier
from volmill.products.base import Form
from volmill.products.early_exercise import EarlyExercise
from volmill.products.european import European
from volmill.products.forward_start import ForwardStart
from volmill.products.knock_out import KnockOut
from volmill.products.payoff import Payoff

_FINEST = 6
_MOST_WORK = 5e8  # node updates of one solve
_FIXINGS, _AVERAGES = 32, 48  # columns at level 0, of a forward start and of an Asian


@dataclass(frozen=True, eq=False)
class DiffusionSolver:
    diffusion: Diffusion
    curves: Curves
    most_columns: ClassVar[int] = 64
    """At most so many contracts are marched back at once."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "curves", self.curves.on_variance_time)

    def can_price(self, contract: Form) -> bool:
        if isinstance(contract, KnockOut):
            return BackwardProblem(contract, self.diffusion, self.curves).is_well_posed
        return type(contract) in _METHODS

    def finest(self, contract: Form) -> int:
        work, growth = CELLS * (STEPS + 2 * len(contract.dates)), 4
        if isinstance(contract, ForwardStart | Asian):
            work, growth = work * CELLS // 2, 8
        return int(min(max(log(_MOST_WORK / work, growth), 2), _FINEST))

    def values(self, contracts: Sequence[Form], level: int) -> Floats:
        result = np.empty(len(contracts))
        for group in grids.groups(contracts, self._shared):
            alike = [contracts[position] for position in group]
            if self._has_smooth_barriers(alike[0]):
                result[group] = self._knock_outs(cast(list[Barrier], alike), level)
            else:
                payoffs = [contract.payoff for contract in alike]
                result[group] = _METHODS[type(alike[0])](self, alike[0], payoffs, level)
        return result

    def _shared(self, contract: Form) -> Hashable:
        """Return a key for the contracts that share a solve, or at least its times."""
        return (
            contract.expiry
            if self._has_smooth_barriers(contract)
            else grids.all_but_payoff(contract)
        )

    def _has_smooth_barriers(self, contract: Form) -> bool:
        """Say whether it has continuous barriers, and no dividend makes them jump."""
        if not (isinstance(contract, Barrier) and contract.corridor.continuous):
            return False
        return contract.expiry < self._first_dividend

    @cached_property
    def _first_dividend(self) -> float:
        return float(self.curves.ex_times.min(initial=np.inf))

    @cached_property
    def _barrier_breaks(self) -> Floats:
        """A barrier's path in forward moneyness has a kink wherever the carry changes."""
        return np.concatenate([self.diffusion.breaks, self.curves.kinks])

    def lattice(self, contract: Form, level: int) -> tuple[Lattice, list[int]]:
        """Return the grid, and the steps at which the contract's dates fall."""
        knots = grids.knots(contract.dates, self.diffusion.breaks)
        cuts = bool(contract.corridors) and len(contract.dates) > 1
        times = grids.graded_times(knots, STEPS, level, fewest=2 if cuts else 1)
        if corridors := contract.corridors:
            lattice = Lattice.watched(corridors[0], self.diffusion, self.curves, times, level)
        else:
            lattice = Lattice.free(self.diffusion, self.curves, times, level)
        return self.adapted(lattice, level), grids.positions(times, contract.dates).tolist()

    def adapted(self, lattice: Lattice, level: int) -> Lattice:
        """Return the lattice with any second state of the model in its columns."""
        return lattice

    def _expected(
        self, expiry: float, payoffs: list[Payoff], log_levels: Floats, masses: Floats
    ) -> Floats:
        return _discount(self.curves, expiry) * grids.expected_payoffs(payoffs, log_levels, masses)

    def _european(self, contract: European, payoffs: list[Payoff], level: int) -> Floats:
        return self._at_expiry(self.lattice(contract, level)[0], payoffs)

    def _at_expiry(self, lattice: Lattice, payoffs: list[Payoff]) -> Floats:
        masses = lattice.start_masses()
        lattice.forward(masses, 0, lattice.last)
        return self._expected(lattice.times[-1], payoffs, lattice.log_spot(lattice.last), masses)

    def _knock_outs(self, contracts: list[Barrier], level: int) -> Floats:
        """Price continuous barriers of one expiry, with a solve for each corridor."""
        knots = grids.knots([contracts[0].expiry], self._barrier_breaks)
        times, result = grids.graded_times(knots, STEPS, level), np.zeros(len(contracts))
        groups = [*grids.groups(contracts, lambda contract: contract.corridor)]
        corridors = [contracts[group[0]].corridor for group in groups]
        lattices = Lattice.between(corridors, self.diffusion, self.curves, times, level)
        for group, lattice in zip(groups, lattices, strict=True):
            if lattice is not None:
                payoffs = [contracts[position].payoff for position in group]
                result[group] = self._at_expiry(self.adapted(lattice, level), payoffs)
        return result

    def _barrier(self, contract: Barrier, payoffs: list[Payoff], level: int) -> Floats:
        """Price one that is looked at on dates, or is continuous and jumps at a dividend."""
        if contract.corridor.continuous:
            return self._backward(contract, payoffs, level)
        lattice, steps = self.lattice(contract, level)
        lower, upper = contract.corridor.lower, contract.corridor.upper
        masses = lattice.start_masses()
        for first, last in pairwise([0, *steps]):
            lattice.forward(masses, first, last)
            if last < lattice.last:
                masses *= grids.inside(lattice.log_spot(last), lower, upper)[:, None]
        payoffs = [payoff.within(lower, upper) for payoff in payoffs]
        return self._expected(contract.expiry, payoffs, lattice.log_spot(lattice.last), masses)

    def _backward(self, contract: Form, payoffs: list[Payoff], level: int) -> Floats:
        problem = BackwardProblem(
            cast(KnockOut, as_knock_out(contract)), self.diffusion, self.curves
        )
        lattices = problem.lattices(level, self.adapted)
        parts = np.array_split(np.arange(len(payoffs)), -(-len(payoffs) // self.most_columns))
        return np.concatenate(
            [problem.solve(lattices, [payoffs[n] for n in part]) for part in parts]
        )

    def _forward_start(self, contract: ForwardStart, payoffs: list[Payoff], level: int) -> Floats:
        """Each of some values of spot at the start sets off a column of its own."""
        lattice, (start, end) = self.lattice(contract, level)
        masses = lattice.start_masses()
        lattice.forward(masses, 0, start)
        log_spot = lattice.log_spot(start)
        weights = masses[:, 0] if contract.on_ratio else masses[:, 0] * np.exp(log_spot)
        # The price is smooth in that spot, on the scale of the move from there to expiry.
        moves = sqrt(max(contract.start / (contract.expiry - contract.start), 1.0))
        count = ceil(moves * _columns(_FIXINGS, level))
        joint, log_fixings = _as_columns(weights, log_spot, count)
        lattice.forward(joint, start, end)
        means = grids.expected_payoffs(payoffs, lattice.log_spot(end), joint, log_fixings)
        return _discount(self.curves, contract.expiry) * means

    def _asian(self, contract: Asian, payoffs: list[Payoff], level: int) -> Floats:
        """Each value of the running sum over its mean has a column; fixings move mass across."""
        lattice, steps = self.lattice(contract, level)
        mean_sums = np.cumsum(self.curves.forward(contract.fixings))
        shape = np.exp(self.average_nodes(contract.expiry, _columns(_AVERAGES, level) - 1))
        joint, sums = lattice.start_masses(), np.zeros(1)
        spots = np.exp(lattice.log_spots_at(np.array(steps)))
        for step, spot, mean_sum in zip(pairwise([0, *steps]), spots, mean_sums, strict=True):
            lattice.forward(joint, *step)
            joint, sums = add_fixing(spot, sums, joint, mean_sum * shape)
        return self._expected(
            contract.expiry, payoffs, np.log(sums / len(steps)), joint.sum(axis=0)
        )

    def average_nodes(self, expiry: float, cells: int) -> Floats:
        """Return logs of moneyness that reach as far as spot's, and lie closer near the money."""
        states = self.diffusion.quantiles(expiry, np.array([-REACH, -1.0, 1.0, REACH]))
        low, below, above, high = self.diffusion.log_moneyness(np.array([expiry]), states[None])[0]
        unit = 0.15 * float(above - below)
        return unit * spread_scores(low / unit, high / unit, cells)


@lru_cache(maxsize=64)
def _discount(curves: Curves, expiry: float) -> float:
    """The solves of one expiry all ask for the same."""
    return float(curves.discount(expiry))


def _as_columns(weights: Floats, log_spot: Floats, count: int) -> tuple[Floats, Floats]:
    """Gather weights on nodes into at most `count` point masses, a column each.

    Return them, and the ln(spot) at which each stands.
    """
    reached = np.flatnonzero(np.abs(weights) > 1e-12 * weights.max())
    if count >= reached.size:
        return np.ascontiguousarray(np.diag(weights)[:, reached]), log_spot[reached]
    nodes, points = np.arange(float(weights.size)), np.linspace(reached[0], reached[-1], count)
    shares = regrid(points[:, None], np.ones((count, 1)), nodes)
    masses = regrid(nodes[None], weights[None], points)
    return np.ascontiguousarray(shares.T * masses), shares @ log_spot


def _columns(coarsest: int, level: int) -> int:
    """Return the size of a second dimension.

    Its error is of fourth order, so it falls in step with the rest if the size grows by root two.
    """
    return round(coarsest * sqrt(1 << level))


_METHODS: dict[type[Form], Any] = {
    European: DiffusionSolver._european,
    Barrier: DiffusionSolver._barrier,
    EarlyExercise: DiffusionSolver._backward,
    KnockOut: DiffusionSolver._backward,
    ForwardStart: DiffusionSolver._forward_start,
    Asian: DiffusionSolver._asian,
}
