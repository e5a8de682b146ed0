"""A netting set's values and payments by date and path, in today's money."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from volmill.analytics.exposure.simulation import SampledBlock, Simulation, by_replicate, has_step
from volmill.engines import grids
from volmill.engines.mc.knock_outs import nearer_barrier
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.mc.stopping import NEVER
from volmill.products.base import Contract, ExerciseRight

ERROR_STRIDE = 15
"""The valuation's error is measured on one path in so many. Odd, for Sobol points' sake."""

Payment = tuple[Floats | float, Floats]
"""When it is paid, in calendar years for all paths or for each, and today's value on each."""


@dataclass(frozen=True, eq=False)
class Values:
    """Arrays have a row per date. Paths run through one replicate after another."""

    held: Floats
    """The value of all that is paid after the date."""
    due: Floats
    """The value of what is paid on the date."""
    errors: Floats
    """Estimates of the error of `held`, on a sample of the paths."""

    @classmethod
    def none(cls, dates: int, paths: int) -> Self:
        """Return the values of a netting set that pays nothing."""
        held, due = np.zeros((2, dates, paths))
        return cls(held, due, held[:, ::ERROR_STRIDE].copy())

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        held, due = (by_replicate([getattr(b, name) for b in blocks]) for name in ("held", "due"))
        sample = held[:, ::ERROR_STRIDE].shape[1]  # Each block rounds its own share up.
        return cls(held, due, np.hstack([block.errors for block in blocks])[:, :sample])

    def add(self, other: Self) -> None:
        for own, added in zip(vars(self).values(), vars(other).values(), strict=True):
            own += added


class Ledger:
    """The values and payments of one block of paths, by date and path.

    `read` holds values that were read off grids, and `owed` amounts that are known and not yet
    paid. `due` is what is paid on the date, and `paid` all that has been since the date before.
    """

    def __init__(self, simulation: Simulation, paths: int) -> None:
        self._simulation = simulation
        self.read, self.owed, self.due, self.paid = np.zeros((4, simulation.dates.size, paths))

    def enter(self, years: Floats | float, amounts: Floats, known: float = inf) -> None:
        """Enter a payment. From the time when it is `known` until it is made, it is owed."""
        dates = self._simulation.dates
        rows = np.minimum(self._simulation.rows(years), dates.size - 1)
        cells = (rows, np.arange(amounts.size)) if rows.ndim else rows
        self.paid[cells] += amounts
        self.due[cells] += amounts * (dates[rows] - years < 2.0 * grids.SAME_TIME)
        if known < inf and not rows.ndim:
            self.owed[int(self._simulation.rows(known)) : int(rows)] += amounts


def payments(contract: Contract, block: SampledBlock, chosen: Ints | None) -> Iterator[Payment]:
    """Yield what one unit pays, if its holder would exercise at the steps `chosen`."""
    timeline, right = block.timeline, contract.exercise_right
    exercised: Floats | float = inf
    if right and chosen is not None:
        exercised, amounts = exercise_of(right, block, chosen)
        yield exercised, amounts
    # Between the dates, paths have a step at an expiry only if what it pays is needed.
    if has_step(timeline, contract.expiry):
        for time, amount in contract.cash_flows(block):
            yield time, block.discount(time) * amount * np.full(block.size, time < exercised)


def exercise_of(right: ExerciseRight, block: SampledBlock, chosen: Ints) -> tuple[Floats, Floats]:
    """Return when each path is exercised, or infinity, and today's value of what that pays.

    An American's holder also exercises just before a touch, if that pays more than the rebate.
    """
    timeline, curves, corridor = block.timeline, block.timeline.curves, right.corridor
    touches = block.first_touch(corridor, right.expiry) if corridor else np.full(block.size, NEVER)
    stops = np.minimum(chosen, touches)
    steps = np.minimum(stops, timeline.times.size - 1)
    years, touched, exercised = timeline.years[steps], touches <= chosen, chosen < touches

    def spots(at: Ints, before: bool) -> Floats:
        moments = timeline.years[at] + (-grids.JUST_BEFORE if before else grids.JUST_BEFORE)
        return curves.spot_at(moments, block.log_moneyness[at, np.arange(block.size)])

    if right.underlying:
        levels = right.underlying(block.members_at(steps))
    else:  # A call is exercised just before a dividend, and a put just after.
        levels = spots(steps, before=right.american and right.payoff.units > 0.0)
    if corridor and corridor.continuous:
        levels = np.where(touched, nearer_barrier(corridor, levels), levels)
        if curves.dividends:  # A drop through the barrier leaves only the spot before it.
            at = np.maximum(steps - touched, 0)
            before, after = spots(at, before=True), spots(at, before=False)
            dropped = (after <= corridor.lower) & (before > corridor.lower)
            levels = np.where(dropped & (years >= corridor.start), before, levels)
    discounts = curves.discount(years)
    amounts = discounts * right.payoff.line(levels)
    if right.american:
        rebates = right.rebate * (
            discounts if right.rebate_at_hit else block.discount(right.expiry)
        )
        exercised |= touched & (stops < NEVER) & (amounts > np.maximum(rebates, 0.0))
        years = 0.5 * (years + timeline.years[np.maximum(steps - 1, 0)])
    return np.where(exercised, years, inf), np.where(exercised, amounts, 0.0)
