"""The forward PIDE: up-and-out prices for all strikes, barriers and expiries, and their gradient.

Variance is scale(t, S) * shape(S, M). A `Leg` with `keeps_vanillas` divides it by E[shape | S] as
it goes. By Gyongy (1986) spot then has the law that `scale` alone gives it, whatever the shape.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from volmill.kernels.jit import Floats
from volmill.pricing.contracts import Barrier, Contract, Corridor
from volmill.pricing.grids import SAME_TIME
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
    shapes: Sequence[Floats]
    keeps_vanillas: bool = False

    def step(self, index: int, divisor: Floats | float = 1.0) -> Step:
        start, end = self.times[index : index + 2].tolist()
        return Step.of(self.layers, start, end, self.scales[index] / divisor, self.shapes[index])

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
        projection = Projection.of(self.layers, midway, self.shapes[index])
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


def payout(layers: Layers, contract: Contract) -> Floats:
    """A European's or a continuous knock-out's discounted payout in each state."""
    corridor = contract.corridor if isinstance(contract, Barrier) else Corridor()
    return layers.curves.discount(contract.expiry) * layers.payout(contract.payoff, corridor)


def values(layers: Layers, contracts: Sequence[Contract], masses: Floats) -> Floats:
    """Today's values, from the masses at the contracts' expiry."""
    return np.array([np.vdot(payout(layers, contract), masses) for contract in contracts])


def prices(legs: Sequence[Leg], contracts: Sequence[Contract]) -> Floats:
    """Europeans and up-and-outs in one solve. Each must expire where one of the legs ends."""
    layers = legs[0].layers
    masses, result = layers.start_masses(), np.full(len(contracts), np.nan)
    for leg in legs:
        masses = leg.advance(masses)
        due = _due(leg, contracts)
        result[due] = values(layers, [contracts[position] for position in due], masses)
    return result


def gradients(
    legs: Sequence[Leg], contracts: Sequence[Contract], weights: Floats
) -> tuple[float, list[Floats]]:
    """The weighted sum of `prices`, and its gradient in the logarithm of each leg's shape."""
    layers = legs[0].layers
    masses, recordings = layers.start_masses(), []
    for leg in legs:
        recordings.append(leg.record(masses))
        masses = recordings[-1].masses[-1]
    total, values, result = 0.0, layers.zeros(), []
    for recording in reversed(recordings):
        for position in _due(recording.leg, contracts):
            paid = weights[position] * payout(layers, contracts[position])
            total += np.vdot(paid, recording.masses[-1])
            values += paid
        values, gradient = recording.pull_back(values)
        result.append(gradient)
    return total, result[::-1]


def _due(leg: Leg, contracts: Sequence[Contract]) -> list[int]:
    end = leg.times[-1]
    return [n for n, contract in enumerate(contracts) if abs(contract.expiry - end) < SAME_TIME]
