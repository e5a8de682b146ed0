"""The forward PIDE over a run of time steps, and its adjoint.

Variance is scale(t, S) * shape(S, M). A `Leg` with `keeps_vanillas` divides it by E[shape | S] as
it goes. By Gyongy (1986) spot then has the law that `scale` alone gives it, whatever the shape.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from volmill.kernels.jit import Floats
from volmill.pricing.maximum.layers import Layers, Span, Step

_UNREACHED = 1e-30  # a node with less mass counts as reached by the most direct path


class MaximumDiffusion(Protocol):
    """Spot whose variance is a function of time, spot and running maximum."""

    @property
    def breaks(self) -> Floats:
        """Times at which the variance or the carry jumps."""

    def span(self, expiry: float) -> Span: ...

    def leg(self, layers: Layers, times: Floats) -> "Leg":
        """The variance over the steps between `times`, which hold no break inside."""


@dataclass(frozen=True, eq=False)
class Leg:
    """A run of time steps, with the variance at the middle of each."""

    layers: Layers
    times: Floats
    scales: Floats
    """A row per step."""
    shape: Callable[[int], Floats]
    """Of a step, by its number."""
    keeps_vanillas: bool = False

    def step(self, index: int, divisor: Floats | float = 1.0) -> Step:
        start, end = self.times[index : index + 2].tolist()
        return Step.of(self.layers, start, end, self.scales[index] / divisor, self.shape(index))

    def history(self, masses: Floats) -> Iterator[Floats]:
        """The masses at each time, from those at the first."""
        earlier = masses
        yield masses
        for index in range(self.times.size - 1):
            step, _ = self._step_from(index, earlier, masses)
            earlier, masses = masses, step.forward(masses)[1]
            yield masses

    def advance(self, masses: Floats) -> Floats:
        """The masses at the last time."""
        return deque(self.history(masses), maxlen=1).pop()

    def record(self, masses: Floats) -> "Recording":
        """Advance, keeping what the gradient needs."""
        recording = Recording(self, [masses], [], [], [])
        for index in range(self.times.size - 1):
            earlier, masses = recording.masses[max(index - 1, 0)], recording.masses[index]
            step, projection = self._step_from(index, earlier, masses)
            stage, after = step.forward(masses)
            recording.steps.append(step)
            recording.projections.append(projection)
            recording.stages.append(stage)
            recording.masses.append(after)
        return recording

    def lead(self, index: int) -> float:
        """How far past its start the middle of a step lies, in lengths of the step before."""
        if index == 0:
            return 0.0
        before, here = np.diff(self.times[index - 1 : index + 2])
        return float(0.5 * here / before)

    def _step_from(
        self, index: int, earlier: Floats, masses: Floats
    ) -> "tuple[Step, Projection | None]":
        if not self.keeps_vanillas:
            return self.step(index), None
        midway = masses - earlier
        midway *= self.lead(index)
        midway += masses
        projection = Projection.of(self.layers, midway, self.shape(index))
        return self.step(index, projection.means), projection


@dataclass(frozen=True, eq=False)
class Projection:
    """E[shape | spot] under some masses."""

    weights: Floats
    totals: Floats
    means: Floats

    @staticmethod
    def of(layers: Layers, masses: Floats, shape: Floats) -> "Projection":
        weights = np.maximum(masses, 0.0)  # a second-order step can undershoot next to the start
        weights[layers.newest] += _UNREACHED
        totals = weights.sum(axis=1)
        return Projection(weights, totals, np.vecdot(weights, shape) / totals)


@dataclass(frozen=True, eq=False)
class Recording:
    leg: Leg
    masses: list[Floats]
    stages: list[Floats]
    steps: list[Step]
    projections: list[Projection | None]

    def pull_back(self, values: Floats) -> tuple[Floats, Floats]:
        """Derivatives of values . (last masses): in the first masses, and in ln(shape).

        This is the adjoint of the discrete scheme, so it is exact to rounding. Its cost does not
        depend on how many parameters the shape has.
        """
        values, gradient = values.copy(), np.zeros(values.shape)
        owed: Floats | float = 0.0
        for index in reversed(range(len(self.steps))):
            step, projection = self.steps[index], self.projections[index]
            before = gradient.sum(axis=1) if projection else 0.0
            step.pull_back(values, self.stages[index], self.masses[index + 1], gradient)
            if projection:
                # The mean divides a whole row's variance; it moves with the shape and the masses.
                push = ((before - gradient.sum(axis=1)) / projection.totals)[:, None]
                change = step.shape * (push / projection.means[:, None])
                gradient += change * projection.weights
                change -= push
                change *= projection.weights > _UNREACHED
                lead = self.leg.lead(index)
                values += owed
                owed = -lead * change
                values += change
                values -= owed
        return values, gradient
