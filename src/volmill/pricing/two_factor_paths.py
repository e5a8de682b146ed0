"""Monte Carlo for stochastic-vol dynamics."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from volmill.kernels import slv_steps
from volmill.kernels.jit import Floats
from volmill.kernels.ripples import homogenised
from volmill.kernels.slv_steps import CELLS, EDGE, Move
from volmill.pricing.dynamics import Diffusion, Paths
from volmill.pricing.two_factor import TwoFactor

_SAMPLED_SPREADS = 6
_MOST_BLUR = 1e-3


def cell_levels(positions: Floats) -> Floats:
    """Inverse of `cell_position` at a scale of one."""
    even = EDGE * (2.0 * positions / CELLS - 1.0)
    return even / (1.0 - np.abs(even))


def spreads(local: Diffusion, times: Floats) -> Floats:
    """About two deviations of log-moneyness at each of many rising times."""
    samples = np.geomspace(times[0], times[-1], _SAMPLED_SPREADS)
    widths = [np.ptp(local.quantiles(time, np.array([-1.0, 1.0]))) for time in samples]
    return np.exp(np.interp(np.log(times), np.log(samples), np.log(widths)))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Time steps, each with cells that fit the spread of spot and the local variance on them."""

    times: Floats
    breaks: Floats
    scales: list[float]
    nodes: Floats
    local_variance: Floats
    correlation: Floats
    """The share of the factor's correlation that ripples in the local vol leave."""

    @classmethod
    def of(cls, local: Diffusion, times: Floats) -> Self:
        middles = 0.5 * (times[1:] + times[:-1])
        scales = spreads(local, times[1:])
        nodes = scales[:, None] * cell_levels(np.arange(CELLS) + 0.5)
        variance = np.ascontiguousarray(local.coefficients(middles, nodes)[1])
        return cls(
            times,
            local.breaks,
            scales.tolist(),
            nodes,
            *homogenised(nodes, variance, np.diff(times)),
        )

    @property
    def middles(self) -> Floats:
        return 0.5 * (self.times[1:] + self.times[:-1])

    @property
    def resolved(self) -> bool:
        """Whether the steps are short against the ripples, judged by the correlation they lose."""
        core = np.abs(cell_levels(np.arange(CELLS) + 0.5)) < 1.0
        return bool(1.0 - self.correlation[:, core].mean() < _MOST_BLUR)

    def part(self, steps: slice) -> Self:
        times = self.times[steps.start : steps.stop + 1]
        rows = (
            self.scales[steps],
            self.nodes[steps],
            self.local_variance[steps],
            self.correlation[steps],
        )
        return type(self)(times, self.breaks, *rows)

    def table(self, step: int, mean_factor: Floats, vol_of_vol: Floats) -> Floats:
        """The kernels' table for one step, from values at its nodes."""
        dt = float(self.times[step + 1] - self.times[step])
        rows = [
            self.nodes[step],
            self.local_variance[step],
            mean_factor,
            vol_of_vol,
            self.correlation[step],
        ]
        return slv_steps.step_table(np.array(rows), dt)


@dataclass(frozen=True, eq=False)
class TwoFactorSimulator:
    """Weak second order where the leverage is smooth."""

    dynamics: TwoFactor
    drivers: ClassVar[int] = 2
    exact: ClassVar[bool] = False

    @property
    def breaks(self) -> Floats:
        return self.dynamics.local.breaks

    def on(self, times: Floats) -> "_Stepper":
        dynamics = self.dynamics
        schedule = Schedule.of(dynamics.local, times)
        fields = (dynamics.mean_factor, dynamics.vol_of_vol)
        rows = zip(*(field(schedule.middles, schedule.nodes) for field in fields), strict=True)
        tables = [schedule.table(step, *row) for step, row in enumerate(rows)]
        return _Stepper(
            list(zip(schedule.scales, tables, dynamics.factor.moves(times), strict=True))
        )


@dataclass(frozen=True, eq=False)
class _Stepper:
    steps: list[tuple[float, Floats, Move]]

    def paths(self, normals: Floats) -> Paths:
        normals = np.ascontiguousarray(normals)
        paths = np.empty((3, normals.shape[1] + 1, normals.shape[2]))
        levels, factors, variances = paths
        levels[0], factors[0] = 0.0, 1.0
        for number, step in enumerate(self.steps):
            slv_steps.step_paths(paths, normals, number, *step)
        return Paths(levels, levels, variances[:-1], (factors,))

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        return log_moneyness[:-1], log_moneyness[1:]
