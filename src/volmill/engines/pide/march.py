"""The forward PIDE over a run of time steps, and its adjoint.

Variance is scale(t, S) * shape(S, M). A `Leg` with `keeps_vanillas` divides it by E[shape | S] as
it goes. By Gyongy (1986) spot then has the law that `scale` alone gives it, whatever the shape.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from volmill.engines.pide import true_spot
from volmill.engines.pide.layers import Layers, Span
from volmill.engines.pide.step import LayerStep
from volmill.kernels.jit import Floats
from volmill.kernels.pde import layers as kernels


class MaximumDiffusion(Protocol):
    """Spot whose variance is a function of time, spot and running maximum."""

    @property
    def breaks(self) -> Floats:
        """The variance times at which the variance, the carry or spot jumps."""

    def span(self, expiry: float) -> Span: ...

    def leg(self, layers: Layers, times: Floats) -> "Leg":
        """Return the variance over the steps between `times`, which hold no break inside."""


@dataclass(frozen=True, eq=False)
class Leg:
    """A run of time steps, with the variance at the middle of each.

    A dividend is paid at the end of the step that ends on its ex-date.
    """

    layers: Layers
    times: Floats
    scales: Floats
    """It has a row per step."""
    shape: Callable[[int], Floats]
    """It gives the shape in a step, by the step's number."""
    keeps_vanillas: bool = False

    def __len__(self) -> int:
        return self.times.size - 1

    def step(
        self, index: int, divisor: Floats | float = 1.0, room: Floats | None = None
    ) -> LayerStep:
        """Return one step, with its variance divided by `divisor`. `room` takes its pivots."""
        shape, (dt, carry, _) = self.shape(index), self._pace[index]
        inverse = np.empty(shape.shape) if room is None else room
        return LayerStep.of(self.layers, dt, carry, self.scales[index] / divisor, shape, inverse)

    def history(self, masses: Floats) -> Iterator[Floats]:
        """Yield the masses given, and those at the end of each step before any dividend.

        Later ones overwrite earlier ones.
        """
        earlier, (pivots, stage, *results) = masses, np.empty((5, *masses.shape))
        yield masses
        for index in range(len(self)):
            after = results[index % 3]
            self._take(index, earlier, masses, (pivots, stage, after))
            yield after
            earlier, masses = masses, self.ex_dividend(index, after)

    def advance(self, masses: Floats) -> Floats:
        """Return the masses at the last time."""
        return self.ex_dividend(len(self) - 1, deque(self.history(masses), maxlen=1).pop()).copy()

    def record(self, masses: Floats, room: Floats | None = None) -> "Recording":
        """Advance, keeping what the gradient needs in `room`, which comes from `room_for`."""
        room = room_for(self.layers, len(self)) if room is None else room
        history, steps = [masses], []
        for index in range(len(self)):
            steps.append(self._take(index, history[max(index - 1, 0)], history[-1], [*room[index]]))
            history.append(self.ex_dividend(index, steps[-1].after))
        return Recording(self, history, steps)

    def ex_dividend(self, index: int, masses: Floats) -> Floats:
        """Carry masses over any dividend at the end of a step."""
        drop = self._drops.get(index)
        return masses if drop is None else self.layers.folded(drop.T @ masses)

    def cum_dividend(self, index: int, values: Floats) -> Floats:
        """Carry values back over any dividend at the end of a step."""
        drop = self._drops.get(index)
        return values if drop is None else drop @ self.layers.continued(values)

    def lead(self, index: int) -> float:
        """Return how far past its start a step's middle lies, in lengths of the step before."""
        return self._pace[index][2]

    @cached_property
    def _drops(self) -> dict[int, Any]:
        due = true_spot.dividends_due(self.layers.curves, self.times)
        return {index: self.layers.drop(dividends) for index, dividends in due.items()}

    @cached_property
    def _pace(self) -> list[list[float]]:
        """Each step's length, carry and lead. Masses cannot be foreseen across a dividend."""
        dt = np.diff(self.times)
        carries = np.diff(true_spot.carried(self.layers.curves, self.times)) / dt
        leads = np.r_[0.0, 0.5 * dt[1:] / dt[:-1], 0.0]
        leads[[index + 1 for index in self._drops]] = 0.0
        return [*np.c_[dt, carries, leads[:-1]].tolist()]

    def _take(
        self, index: int, earlier: Floats, masses: Floats, room: Sequence[Floats]
    ) -> "TakenStep":
        projection = None
        if self.keeps_vanillas:
            projection = project(masses, self.shape(index), earlier, self.lead(index))
        step = self.step(index, 1.0 if projection is None else projection[1], room[0])
        step.forward(masses, room[1], room[2])
        return TakenStep(step, projection, room[1], room[2])


class TakenStep(NamedTuple):
    """What the adjoint needs to know of one forward step."""

    step: LayerStep
    projection: Floats | None
    """What its variance was divided by."""
    stage: Floats
    after: Floats
    """The masses at its end, before any dividend."""


def room_for(layers: Layers, steps: int) -> Floats:
    """Return memory for each step's pivots, stage and result.

    It is one block, because mapping many small ones would cost more than the arithmetic.
    """
    return np.empty((steps, 3, layers.levels.size, layers.maxima.size))


def project(
    masses: Floats, shape: Floats, earlier: Floats | None = None, lead: float = 0.0
) -> Floats:
    """Return rows of each spot's probability and of E[shape | spot], `lead` of a step ahead."""
    result = np.empty((2, len(shape)))
    kernels.project(masses, masses if earlier is None else earlier, lead, shape, *result)
    return result


@dataclass(frozen=True, eq=False)
class Recording:
    """A leg's forward march, kept step by step for its adjoint."""

    leg: Leg
    masses: list[Floats]
    steps: list[TakenStep]

    def pull_back(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of values . (last masses): in the first masses, and in ln(shape).

        This is the adjoint of the discrete scheme, so it is exact to rounding. Its cost does not
        depend on how many parameters the shape has.
        """
        values, gradient, owed = values.copy(), np.zeros(values.shape), np.zeros(values.shape)
        ones = np.ones(values.shape[1])
        for index, (step, projection, stage, after) in reversed([*enumerate(self.steps)]):
            values = self.leg.cum_dividend(index, values)
            step.pull_back(values, stage, after, gradient)
            if projection is not None:
                # Scaling a row of the shape changes nothing, so later steps left its sum at 0.
                totals, means = projection
                pushes = -(gradient @ ones) / totals
                kernels.pull_projection(
                    self.masses[index], self.masses[max(index - 1, 0)], self.leg.lead(index),
                    step.shape, pushes, means, values, owed, gradient,
                )  # fmt: skip
        return values, gradient
