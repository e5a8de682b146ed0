"""The `lv` model: Dupire's (1994) local vol, the one diffusion that has the surface's prices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from volmill.engines.base import Engines
from volmill.engines.mc.local_vol_paths import LocalVolSimulator
from volmill.engines.pde.lattice import REACH, spread_scores
from volmill.engines.pde.solver import DiffusionSolver
from volmill.kernels.jit import Floats
from volmill.kernels.pde.hats import HatTable
from volmill.models.base import Context, Job, Model
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.models.surfaces.ramps import Ramps
from volmill.schema import Array, Schema

_SAMPLED_EXPIRIES = np.geomspace(1.0 / 365.0, 10.0, 41)


@dataclass(frozen=True, eq=False)
class VolTable:
    """Local vol by period and log-moneyness.

    A row holds up to its expiry, and the last for ever. Between levels 1 / vol^2 is linear, and
    beyond them flat.
    """

    expiries: Floats
    log_moneyness: Floats
    vols: Floats
    ramps: Ramps | None = None
    """The local vol, if it varies within periods. `vols` then holds each period's mean."""

    @cached_property
    def _inverse_variance(self) -> HatTable:
        return HatTable.of(self.log_moneyness, (self.ramps or self).vols ** -2.0)

    def cell_variance(self, times: Floats, nodes: Floats) -> Floats:
        """The harmonic mean under each node's hat function.

        It gives a walk on the nodes the diffusion's own mean exit times, so a coarse grid still
        feels a narrow spike or dip correctly.
        """
        if self.ramps:
            _, rows, shares = self.ramps.around(times)
        else:
            rows, shares = np.searchsorted(self.expiries[:-1], times), np.zeros(times.size)
        return self._inverse_variance.inverse_averages(rows, shares, nodes)

    def in_steps(self) -> "VolTable":
        """Return a table that is constant between the knots of the ramps, for plain readers."""
        if not self.ramps:
            return self
        ends = np.unique(self.ramps.times)[1:]
        return VolTable(ends, self.log_moneyness, self.ramps.means(ends))


class LocalVolDiffusion:
    """Log-moneyness under a surface's local vol, read from `table` if there is one."""

    start = 0.0

    def __init__(self, surface: Surface, table: VolTable | None = None) -> None:
        self.surface, self.table = surface, table
        self._shapes: dict[float, tuple[float, ...]] = {}

    @property
    def breaks(self) -> Floats:
        return self.surface.breaks

    def quantiles(self, expiry: float, scores: Floats) -> Floats:
        """As wide as the smile at its centre and in both tails, with none of its ripples."""
        if expiry not in self._shapes:
            probes = np.array([-REACH, -1.5, 1.5, REACH])
            low, below, above, high = self.surface.smile(expiry).quantiles(probes)
            deviation = (above - below) / 3.0
            tails = np.maximum(np.array([-low, high]) - REACH * deviation, 0.0) / np.expm1(REACH)
            self._shapes[expiry] = deviation, *tails
        deviation, left, right = self._shapes[expiry]
        return np.asarray(deviation * scores + right * np.expm1(scores) - left * np.expm1(-scores))

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        read = self.surface.local_variance if self.table is None else self.table.cell_variance
        variance = read(times, states)
        return -0.5 * variance, variance

    def log_moneyness(self, times: Floats, states: Floats) -> Floats:
        return states

    def state(self, times: Floats, log_moneyness: Floats) -> Floats:
        return log_moneyness


@dataclass(frozen=True, eq=False)
class LocalVol(Model):
    name: ClassVar[str] = "lv"
    schema: ClassVar[Schema] = Schema(
        {
            "expiry": Array(("expiry",), "End of each step of the table, in variance years"),
            "log_moneyness": Array(("log_moneyness",), "ln(spot / forward) at the time"),
            "local_vol": Array(
                ("expiry", "log_moneyness"),
                "Mean local vol up to each expiry, the last row for ever; 1 / vol^2 is piecewise "
                "linear. Prices use the surface's `ramp_vol`, where it has one",
            ),
        }
    )

    context: Context
    table: VolTable | None
    """None on an analytic surface, whose local vol changes all the time and is read directly."""

    @classmethod
    def fit(cls, job: Job[Any]) -> Self:
        return cls.of(job.context)

    @classmethod
    def of(cls, context: Context) -> Self:
        surface = context.surface
        if not isinstance(surface, DiffusionSurface):
            return cls(context, None)
        levels = surface.chain.log_states
        return cls(context, VolTable(surface.expiries, levels, surface.vols, surface.ramps))

    def on_surface(self, surface: Surface) -> Self:
        return self.of(replace(self.context, models={"surface": surface}))

    @cached_property
    def diffusion(self) -> LocalVolDiffusion:
        return LocalVolDiffusion(self.surface, self.table)

    def engines(self) -> Engines:
        solver = DiffusionSolver(self.diffusion, self.context.curves)
        return Engines((solver,), LocalVolSimulator(self.diffusion))

    def to_dataset(self) -> xr.Dataset:
        table = self.table.in_steps() if self.table else self._sampled()
        return self.schema.dataset(
            expiry=table.expiries, log_moneyness=table.log_moneyness, local_vol=table.vols
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        if not isinstance(context.surface, DiffusionSurface) or context.surface.ramps:
            return cls.of(context)
        expiries, levels, vols = (np.array(dataset[name]) for name in LocalVol.schema.arrays)
        return cls(context, VolTable(expiries, levels, vols))

    def _sampled(self) -> VolTable:
        levels = self.diffusion.quantiles(1.0, spread_scores(-REACH, REACH, 200))
        middles = 0.5 * (np.r_[0.0, _SAMPLED_EXPIRIES[:-1]] + _SAMPLED_EXPIRIES)
        variance = self.surface.local_variance(middles, np.tile(levels, (middles.size, 1)))
        return VolTable(_SAMPLED_EXPIRIES, levels, np.sqrt(variance))
