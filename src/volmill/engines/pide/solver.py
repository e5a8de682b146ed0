"""Prices contracts when variance depends on the running maximum, to second order.

Probabilities march forward, so one solve serves every strike. Early exercise marches values back
through the running-maximum PDE of Hambly, Mariapragassam and Reisinger (2016).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from volmill.engines import grids
from volmill.engines.pide.layers import Layers
from volmill.engines.pide.march import Leg, MaximumDiffusion
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.products.barrier import Barrier
from volmill.products.base import Corridor, Form
from volmill.products.early_exercise import EarlyExercise
from volmill.products.european import European
from volmill.products.payoff import Payoff

_CELLS = 56  # at level 0
_STEPS = 8
_MOST_WORK = 6e8  # state updates of one solve


@dataclass(frozen=True, eq=False)
class MaximumSolver:
    """The `Solver` of Europeans, knock-outs and early exercise under a `MaximumDiffusion`."""

    diffusion: MaximumDiffusion
    curves: Curves

    def __post_init__(self) -> None:
        object.__setattr__(self, "curves", self.curves.on_variance_time)

    def can_price(self, contract: Form) -> bool:
        return type(contract) in (European, Barrier, EarlyExercise)

    def finest(self, contract: Form) -> int:
        span = self.diffusion.span(contract.expiry)
        work = 0.4 * span.cells(_CELLS) ** 2 * (span.steps(_STEPS) + 2 * self._knots(contract).size)
        work *= 4.0 if isinstance(contract, EarlyExercise) else 1.0
        return int(np.clip(np.log(_MOST_WORK / work) / np.log(8.0), 2, 4))

    def values(self, contracts: Sequence[Form], level: int) -> Floats:
        result = np.empty(len(contracts))
        for group in grids.groups(contracts, grids.all_but_payoff):
            members = [contracts[position] for position in group]
            if isinstance(members[0], EarlyExercise):
                result[group] = [self._exercisable(member, level) for member in members]
            else:
                result[group] = self._held(members[0], [m.payoff for m in members], level)
        return result

    def _held(self, contract: Form, payoffs: list[Payoff], level: int) -> Floats:
        """Return the values of payoffs that share a contract's dates and barrier, by one march."""
        corridor = contract.corridor if isinstance(contract, Barrier) else Corridor()
        walls = corridor if corridor.continuous else Corridor()
        layers = self._layers(contract.expiry, walls, level)
        masses = layers.start_masses()
        for leg, on_date in self._legs(contract, layers, level):
            masses = leg.advance(masses)
            if on_date and leg.times[-1] < contract.expiry:
                masses *= layers.inside(corridor)[:, None]
        if not corridor.continuous:
            payoffs = [payoff.within(corridor.lower, corridor.upper) for payoff in payoffs]
        survivors = masses @ layers.alive(walls)
        means = [layers.paid(payoff, walls) @ survivors for payoff in payoffs]
        return self.curves.discount(contract.expiry) * np.array(means)

    def _exercisable(self, contract: Form, level: int) -> float:
        """Return the value of an American or a Bermudan, by a march backwards."""
        layers = self._layers(contract.expiry, Corridor(), level)
        line = contract.payoff.line(np.exp(layers.log_spots))[:, None]
        american = isinstance(contract, EarlyExercise) and contract.american
        lift = layers.zeros()
        values = (
            lift + self.curves.discount(contract.expiry) * layers.paid(contract.payoff)[:, None]
        )
        for leg, on_date in reversed([*self._legs(contract, layers, level)]):
            if on_date and leg.times[-1] < contract.expiry:
                exercised = self.curves.discount(leg.times[-1]) * line
                values = grids.best_of(layers.continued(values), exercised)
            for index in reversed(range(len(leg))):
                step, held = leg.step(index), leg.cum_dividend(index, values)
                if american and held is not values:
                    exercised = self.curves.discount(leg.times[index + 1]) * line
                    held, lift = np.maximum(held, exercised), layers.zeros()
                values = step.backward(held, lift)
                if american:  # the operator splitting of Ikonen and Toivanen (2004)
                    held = values - step.dt * lift
                    values = np.maximum(held, self.curves.discount(leg.times[index]) * line)
                    lift = (values - held) / step.dt
        return float(values[layers.start, -1])

    def _layers(self, expiry: float, walls: Corridor, level: int) -> Layers:
        span = self.diffusion.span(expiry)
        return Layers.over(
            self.curves, span.within(walls, self.curves.spot), span.cells(_CELLS), level
        )

    def _knots(self, contract: Form) -> Floats:
        return grids.knots(contract.dates, self.diffusion.breaks)

    def _legs(self, contract: Form, layers: Layers, level: int) -> Iterator[tuple[Leg, bool]]:
        """Yield each leg, and whether it ends on one of the contract's dates."""
        knots, steps = self._knots(contract), self.diffusion.span(contract.expiry).steps(_STEPS)
        times = grids.graded_times(knots, steps, level, fewest=1 + (len(contract.dates) > 1))
        dates = set(grids.positions(times, contract.dates).tolist())
        for first, last in pairwise(grids.positions(times, knots).tolist()):
            yield self.diffusion.leg(layers, times[first : last + 1]), last in dates
