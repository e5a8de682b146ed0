"""A claim's values on a mesh at each date, and reading them off along paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from volmill.kernels import lagrange
from volmill.kernels.jit import Floats, Ints
from volmill.pricing import grids
from volmill.pricing.exposure.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Reading:
    """Where a block of paths stands in a table. Arrays have a row per date."""

    states: Floats
    factors: Floats
    memories: Floats
    weights: Floats
    """One per date."""
    lives: Ints
    """For each path, the number of dates after which the claim still runs."""


@dataclass(frozen=True, eq=False)
class Table:
    runs: Sequence[Floats]
    """Values by date, state, factor and memory: a run of dates for each shape."""
    nodes: tuple[Floats, Floats, Floats]
    lines: Floats
    """At each date, the offset and slope that carry a state on to the nodes."""

    @classmethod
    def of(cls, mesh: Mesh, dates: Floats, memories: Floats, values: Sequence[Floats]) -> Self:
        nodes, ends = mesh.lattice.nodes, mesh.lattice.ends
        lines = np.tile([0.0, 1.0], (dates.size, 1))
        if ends is not None:
            low, high = ends[grids.positions(mesh.times, dates)].T
            slopes = (nodes[-1] - nodes[0]) / (high - low)
            lines = np.column_stack([nodes[0] - slopes * low, slopes])
        runs = [np.array([*run]) for _, run in groupby(values, np.shape)]
        return cls(runs, (nodes, mesh.factors, memories), lines)

    def extrapolate(self, coarse: "Table") -> None:
        """Richardson's correction, in place, from the same on a mesh half as fine."""
        for run, rough in zip(self.runs, coarse.runs, strict=True):
            correction = (run[:, ::2, ::2, ::2] - rough) / 3.0
            for axis in (3, 2, 1):
                correction = _with_midpoints(correction, axis)
            run += correction

    def add_to(self, out: Floats, reading: Reading, scale: float = 1.0, stride: int = 1) -> None:
        """Add `scale` times the value of every `stride`-th path to `out`, a row per date."""
        for dates, run in self._dated_runs():
            points = reading.states[dates], reading.factors[dates], reading.memories[dates]
            lines = np.column_stack([self.lines[dates], scale * reading.weights[dates]])
            lives = reading.lives - dates.start
            lagrange.add_values(run, self.nodes, points, lines, lives, stride, out[dates])

    def _dated_runs(self) -> Iterator[tuple[slice, Floats]]:
        first = 0
        for run in self.runs:
            yield slice(first, first + len(run)), run
            first += len(run)


def _with_midpoints(values: Floats, axis: int) -> Floats:
    if values.shape[axis] == 1:
        return values
    shape = list(values.shape)
    shape[axis] = 2 * shape[axis] - 1
    result = np.empty(shape)
    given, filled = values.swapaxes(0, axis), result.swapaxes(0, axis)
    filled[::2], filled[1::2] = given, 0.5 * (given[1:] + given[:-1])
    return result
