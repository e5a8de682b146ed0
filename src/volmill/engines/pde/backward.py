"""Marches values back under barriers, rebates and early exercise, a column for each payoff.

A contract's life is cut into periods at the ends of its barrier's window and at dividends, where a
barrier jumps in moneyness. Each period has a lattice of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from math import ceil, sqrt

import numpy as np
from numpy.typing import ArrayLike

from volmill.engines import grids
from volmill.engines.dynamics import Diffusion
from volmill.engines.pde.lattice import Lattice, plain_array
from volmill.kernels.jit import Floats
from volmill.kernels.math.spline import spline_at
from volmill.kernels.pde.cells import soft_steps
from volmill.market.curves import Curves
from volmill.products.barrier import Barrier
from volmill.products.base import Form
from volmill.products.early_exercise import EarlyExercise
from volmill.products.european import European
from volmill.products.knock_out import KnockOut
from volmill.products.payoff import Payoff
from volmill.products.view import Corridor

STEPS = 16
"""The number of time steps at level 0."""
_FEWEST_STEPS = 4  # of one period

Visitor = Callable[[int, Lattice, int, Floats], Floats]
"""Takes the number of a visit, a lattice, a step and the values there, and returns new values."""


def as_knock_out(form: Form) -> KnockOut | None:
    """Return the form as a knock-out, perhaps with no barrier; None if it remembers a level."""
    if isinstance(form, KnockOut):
        return form
    if not isinstance(form, European | Barrier | EarlyExercise):
        return None
    corridor, right = (*form.corridors, Corridor())[0], form.exercise_right
    return KnockOut(form.expiry, form.payoff, corridor, exercise=right.dates if right else None)


@dataclass(frozen=True, eq=False)
class BackwardProblem:
    """Values are discounted to today throughout. Times are variance times."""

    contract: KnockOut
    diffusion: Diffusion
    curves: Curves
    stops: Floats = field(default_factory=lambda: np.empty(0))
    """Further times at which values are wanted. With any, every lattice can be `coarsened`."""

    @property
    def is_well_posed(self) -> bool:
        """False where the forward drags every path over a barrier and it matters when."""
        timeless = self.contract.exercise is None and not self.contract.rebate_at_hit
        return timeless or len(self.lattices(0)) > 0

    def lattices(
        self, level: int, adapted: Callable[[Lattice, int], Lattice] = lambda plain, _: plain
    ) -> list[Lattice]:
        """Return a lattice for each period, or none if no path stays between the barriers."""
        corridor, parts = self.contract.corridor, (self.diffusion, self.curves)
        periods = [self._times(start, end, level) for start, end in pairwise(self._edges)]
        if corridor.continuous:
            whole = adapted(Lattice.free(*parts, periods[-1], level), level)
        else:
            whole = adapted(Lattice.watched(corridor, *parts, periods[-1], level), level)
        lattices = []
        for times in periods:
            if not (self._is_walled and corridor.start <= times.mean() <= corridor.end):
                lattices.append(whole if times is whole.times else replace(whole, times=times))
                continue
            (own,) = Lattice.between([corridor], *parts, times, level)
            if own is None:
                return []
            shape = {"nodes": own.nodes, "ends": own.ends, "killing": own.killing}
            lattices.append(replace(whole, times=times, **shape))  # type: ignore[arg-type]
        return lattices

    def solve(self, lattices: Sequence[Lattice], payoffs: Sequence[Payoff]) -> Floats:
        """Return today's value of the contract with each of these payoffs."""
        if not lattices:
            return np.full(len(payoffs), self.rebate(self.contract.expiry))
        values = self.at_expiry(lattices[-1], payoffs)
        return lattices[0].today(self.march(lattices, values, payoffs))

    def march(
        self,
        lattices: Sequence[Lattice],
        values: Floats,
        payoffs: Sequence[Payoff],
        times: ArrayLike = (),
        visit: Visitor = lambda number, lattice, step, values: values,
    ) -> Floats:
        """Carry columns of values from expiry back to today.

        `visit` meets the values at each of `times`, before any barrier or exercise of that date.
        """
        times, values = np.asarray(times, float), lattices[-1].terminal(values)
        starts = [lattice.times[0] - 0.5 * grids.JUST_BEFORE for lattice in lattices]
        periods = np.searchsorted(starts, times) - 1
        for period, lattice in reversed([*enumerate(lattices)]):
            visits: dict[int, list[Callable[[Floats], Floats]]] = {}
            own = np.flatnonzero(periods == period).tolist()
            for n, step in zip(
                own, grids.positions(lattice.times, times[own]).tolist(), strict=True
            ):
                visits.setdefault(step, []).append(partial(visit, n, lattice, step))
            if lattice is not lattices[-1]:
                values = self._carried(values, lattices[period + 1], lattice)
                for each in visits.get(lattice.last, ()):
                    values = each(values)
                if self.contract.exercise == ():  # A call is exercised just before a dividend.
                    values = grids.best_of(values, self._gains(lattice, lattice.last, payoffs))
                values = self._on_date(lattice, lattice.last, values, payoffs)
            values = self._over(lattice, values, payoffs, visits)
        return values

    @cached_property
    def _is_walled(self) -> bool:
        return self.contract.corridor.continuous and self.contract.corridor != Corridor()

    @cached_property
    def _edges(self) -> list[float]:
        corridor, cuts = self.contract.corridor, np.empty(0)
        if self._is_walled or self.contract.exercise == ():
            cuts = np.concatenate(([corridor.start, corridor.end], self.curves.ex_times))
        edges: list[float] = grids.knots([self.contract.expiry], cuts).tolist()
        return edges

    def _times(self, start: float, end: float, level: int) -> Floats:
        # A barrier's path in moneyness has a kink wherever the carry changes.
        kinks = self.curves.kinks if self._is_walled else ()
        events = np.concatenate((self.contract.dates, self.stops, self.diffusion.breaks, kinks))
        knots = grids.knots([end - start], events[events > start] - start)
        steps = max(ceil(STEPS * sqrt((end - start) / self.contract.expiry)), _FEWEST_STEPS)
        cuts = len(self.contract.dates) > 1 and not self.stops.size
        level = max(level, 1) if self.stops.size else level
        times = start + grids.graded_times(knots, steps, level, fewest=1 + cuts)
        if end < self.contract.expiry:
            times[-1] = end - grids.JUST_BEFORE
        return times

    def at_expiry(self, lattice: Lattice, payoffs: Sequence[Payoff]) -> Floats:
        """Return today's value of what is paid at expiry, by node and payoff."""
        contract, log_spot = self.contract, lattice.log_spot(lattice.last)
        corridor, discount = contract.corridor, self.curves.discount(contract.expiry)
        if contract.expiry in corridor.monitoring and contract.exercise != ():
            payoffs = [payoff.within(corridor.lower, corridor.upper) for payoff in payoffs]
        values = np.column_stack([grids.payoff_on_nodes(payoff, log_spot) for payoff in payoffs])
        if contract.expiry in corridor.monitoring and contract.rebate:
            outside = 1.0 - grids.inside(log_spot, corridor.lower, corridor.upper)[:, None]
            forgone = values if contract.exercise == () else 0.0
            values = values + outside * np.maximum(contract.rebate - forgone, 0.0)
        return np.asarray(discount * values)

    def _over(
        self,
        lattice: Lattice,
        values: Floats,
        payoffs: Sequence[Payoff],
        visits: Mapping[int, Sequence[Callable[[Floats], Floats]]],
    ) -> Floats:
        """Carry values from the end of a period to its start."""
        contract, times, lift = self.contract, lattice.times, np.zeros_like(values)
        dates = np.array(contract.dates)
        dates = dates[(dates > times[0] + grids.SAME_TIME) & (dates < times[-1] - grids.SAME_TIME)]
        dated = {*grids.positions(times, dates).tolist()} - {0, lattice.last}
        stops = {0, lattice.last, *dated, *visits}
        if lattice.killing and (contract.exercise == () or contract.rebate_at_hit):
            stops = set(range(times.size))  # What a touch pays changes with every step.
        for last, first in pairwise(sorted(stops, reverse=True)):
            values = np.ascontiguousarray(values)
            if lattice.killing:
                values[lattice.killing, :] = self._touch(lattice, first, last, payoffs)
            if contract.exercise == ():
                lattice.backward_exercising(values, payoffs, first, last, lift)
            else:
                lattice.backward(values, first, last)
            for each in visits.get(first, ()):
                values = each(values)
            if first in dated:
                values = self._on_date(lattice, first, values, payoffs)
        return values

    def _on_date(
        self, lattice: Lattice, step: int, values: Floats, payoffs: Sequence[Payoff]
    ) -> Floats:
        """Return the values just before a date. A barrier is looked at before one may exercise."""
        contract, corridor, time = self.contract, self.contract.corridor, lattice.times[step]

        def among(dates: tuple[float, ...] | None) -> bool:
            return bool(dates and np.abs(np.array(dates) - time).min() < 2.0 * grids.SAME_TIME)

        if among(contract.exercise):
            values = grids.best_of(values, self._gains(lattice, step, payoffs))
        if among(corridor.monitoring):
            knocked_out: Floats | float = self.rebate(time)
            if contract.exercise == ():
                knocked_out = np.maximum(knocked_out, self._gains(lattice, step, payoffs))
            inside = grids.inside(lattice.log_spot(step), corridor.lower, corridor.upper)
            values = knocked_out + inside[:, None] * (values - knocked_out)
        return values

    def _carried(self, values: Floats, later: Lattice, earlier: Lattice) -> Floats:
        """Move values from the first nodes of a period to the last of the one before."""
        if later.ends is None and earlier.ends is None:
            return values
        nodes, states = later.states(0, 1)[0], earlier.states(earlier.last, earlier.last + 1)[0]
        points = np.concatenate([states, *(2.0 * nodes[side] - states for side in later.killing)])
        read = spline_at(nodes, plain_array(values), points.clip(nodes[0], nodes[-1]))
        carried, *mirrors = read.reshape(-1, states.size, read.shape[1])
        rebate = self.rebate(later.times[0])
        # Values are mirrored in a barrier and cut smoothly, so that it may lie between nodes.
        for side, mirrored in zip(later.killing, mirrors, strict=True):
            distances = (states - nodes[side])[:, None] * (-1.0 if side else 1.0)
            carried = np.where(distances < 0.0, 2.0 * values[side] - mirrored, carried)
            carried = rebate + soft_steps(distances) * (carried - rebate)
        return np.asarray(carried)

    def _touch(
        self, lattice: Lattice, first: int, last: int, payoffs: Sequence[Payoff]
    ) -> Floats | float:
        """Return what the barrier nodes are worth over these steps."""
        rebate = self.rebate(0.5 * (lattice.times[first] + lattice.times[last]))
        if self.contract.exercise != ():
            return rebate
        return np.maximum(rebate, self._gains(lattice, last, payoffs)[lattice.killing, :])

    def rebate(self, time: float) -> float:
        """Return today's value of the rebate for a touch at this time."""
        paid = time if self.contract.rebate_at_hit else self.contract.expiry
        return self.contract.rebate and self.contract.rebate * float(self.curves.discount(paid))

    def _gains(self, lattice: Lattice, step: int, payoffs: Sequence[Payoff]) -> Floats:
        spot, discount = np.exp(lattice.log_spot(step)), self.curves.discount(lattice.times[step])
        return np.column_stack([discount * payoff.line(spot) for payoff in payoffs])
