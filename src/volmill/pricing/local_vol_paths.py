"""Monte Carlo for any driftless spot whose log-moneyness is a diffusion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volmill.kernels import local_vol as kernels
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.stepping import jump_rates
from volmill.pricing.dynamics import Diffusion, Paths

_NODES = 511
_SCALE_RATIO = 2.0  # steps whose spreads are within this ratio share their nodes


@dataclass(frozen=True, eq=False)
class LocalVolSimulator:
    """Weak second order or better. The diffusion's state must be log-moneyness itself."""

    diffusion: Diffusion
    drivers: ClassVar[int] = 1
    exact: ClassVar[bool] = False

    @property
    def breaks(self) -> Floats:
        return self.diffusion.breaks

    def on(self, times: Floats) -> "_Stepper":
        dt = np.diff(times)
        scales = self._scales(times)
        even = np.linspace(-1.0, 1.0, _NODES + 2)[1:-1]
        nodes = scales[:, None] * (even / (1.0 - np.abs(even)))
        drift, variance = self.diffusion.coefficients(times[:-1] + 0.5 * dt, nodes)
        repeated = (variance[1:] == variance[:-1]).all(axis=1) & (scales[1:] == scales[:-1])
        new = np.r_[True, ~(repeated & np.isclose(dt[1:], dt[:-1], rtol=1e-9, atol=0.0))]
        nodes, drift, variance = nodes[new], drift[new], variance[new]
        down, up = jump_rates(nodes, drift, variance)
        down[:, -1] = 0.0
        tables = kernels.step_tables(nodes, variance, down, up, dt[new])
        slowness = variance**-0.5
        lengths = 0.5 * (slowness[:, 1:] + slowness[:, :-1]) * np.diff(nodes)
        distances = np.cumsum(np.c_[np.zeros(len(nodes)), lengths], axis=1)
        return _Stepper(dt, np.cumsum(new) - 1, scales[new], nodes, tables, distances)

    def _scales(self, times: Floats) -> Floats:
        """For each step, about two standard deviations of log-moneyness at its end."""
        samples = np.geomspace(times[1], times[-1], 4)
        spreads = [
            np.ptp(self.diffusion.quantiles(time, np.array([-1.0, 1.0]))) for time in samples
        ]
        powers = np.interp(np.log(times[1:]), np.log(samples), np.log(spreads)) / np.log(
            _SCALE_RATIO
        )
        return np.asarray(_SCALE_RATIO ** np.round(powers))


@dataclass(frozen=True, eq=False)
class _Stepper:
    dt: Floats
    rows: Ints
    """Each step's row in the arrays below."""
    scales: Floats
    nodes: Floats
    tables: Floats
    distances: Floats
    """The integral of 1 / vol, in which the path has unit variance and so makes a true bridge."""

    def paths(self, normals: Floats) -> Paths:
        levels = kernels.paths(
            self.tables, self.scales, self.rows, np.ascontiguousarray(normals[0])
        )
        variance = np.broadcast_to(self.dt[:, None], normals[0].shape)
        return Paths(levels, levels, variance, step_states=lambda: self._step_states(levels))

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        starts, ends = self._step_states(np.array(log_moneyness[:, None]))
        return starts[:, 0], ends[:, 0]

    def _step_states(self, levels: Floats) -> tuple[Floats, Floats]:
        table = self.nodes, self.distances, self.scales, self.rows
        return kernels.look_up(*table, levels[:-1]), kernels.look_up(*table, levels[1:])
