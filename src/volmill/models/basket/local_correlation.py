"""`local-correlation`: `multi-lv` with a correlation that gives the basket its index's smile."""

import warnings
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field

from volmill.engines.base import Engines
from volmill.errors import FitError, VolmillWarning
from volmill.kernels.jit import Floats
from volmill.models.base import Context, Job, Model
from volmill.models.basket.correlation import tilted
from volmill.models.basket.joint_check import BASKET, MEMBERS, reprice_jointly
from volmill.models.basket.joint_paths import JointSimulator, fine_times
from volmill.models.basket.multi_lv import unchecked_exotics
from volmill.models.basket.particles import SCORES, TiltTable, fit_tilts
from volmill.models.basket.surface import basket_surface
from volmill.models.check import Check
from volmill.models.fan_out import FanOut, in_process
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.schema import Array, Schema

_NUMBERS, _PARTICLES = 1 << 19, (1 << 13, 1 << 16)  # particles times members; fewest and most
_STEPS = 64
_BODY = np.abs(SCORES) <= 2.0
_EXCESS_WORTH_A_WARNING = 20e-4
_TABLE = ("time", "level")


class LocalCorrelationSettings(Settings):
    particles: int | None = Field(
        None, ge=1 << 10, le=1 << 22, description="By default fewer, the more members there are"
    )
    fineness: float = Field(1.0, ge=0.25, le=8.0, description="Multiplies the number of steps")


@dataclass(frozen=True)
class _ParticleChoices:
    particles: int
    fineness: float
    seed: int


@dataclass(frozen=True, eq=False)
class LocalCorrelation(Model):
    name: ClassVar[str] = "local-correlation"
    settings_type: ClassVar[type[Settings]] = LocalCorrelationSettings
    schema: ClassVar[Schema] = Schema(
        {
            "time": Array(("time",), "End of each period, in variance years; the last holds on"),
            "log_moneyness": Array(_TABLE, "The basket's levels in that period"),
            "tilt": Array(
                _TABLE,
                "The share of all ones in the matrix; if negative, of the lowest uniform matrix",
            ),
            "mean_correlation": Array(_TABLE, "The mean over pairs, by their shares of the basket"),
            "local_vol_excess": Array(_TABLE, "The nearest attainable local vol less the index's"),
        },
        {"choices": "`particles`, `fineness` and `seed`"},
    )

    context: Context
    table: TiltTable
    excess: Floats
    choices: _ParticleChoices

    @classmethod
    def fit(cls, job: Job[LocalCorrelationSettings]) -> Self:
        surface, settings = basket_surface(job.context), job.settings
        if not surface.has_index:
            raise FitError("it needs the smile of an index: set index under [basket]")
        usual = np.clip(_NUMBERS >> (len(surface.members.surfaces) - 1).bit_length(), *_PARTICLES)
        choices = _ParticleChoices(
            settings.particles or int(usual), settings.fineness, settings.seed
        )
        model = cls._fitted(job.context, choices, job.fan_out)
        for message in model._out_of_reach():
            warnings.warn(message, VolmillWarning, stacklevel=2)
        return model

    @classmethod
    def _fitted(cls, context: Context, choices: _ParticleChoices, fan_out: FanOut) -> Self:
        surface = basket_surface(context)
        simulator = JointSimulator(context, surface.members)
        times = fine_times(simulator.breaks, surface.expiries, _STEPS * choices.fineness)
        fit = fit_tilts(simulator, times, choices.particles, choices.seed, fan_out)
        return cls(context, *fit, choices)

    def on_surface(self, surface: Surface) -> Self:
        context = replace(self.context, models={"surface": surface})
        return self._fitted(context, self.choices, in_process)

    @cached_property
    def simulator(self) -> JointSimulator:
        return JointSimulator(self.context, basket_surface(self.context).members, self.table)

    def engines(self) -> Engines:
        return Engines(simulator=self.simulator)

    def check(self, job: Job[Any]) -> Check:
        repricing = reprice_jointly(self.simulator, job.settings.seed)
        return Check(
            repricing.metrics(BASKET) | repricing.metrics(MEMBERS, "members_"),
            repricing.details(with_basket=True),
            unchecked_exotics(job),
            tuple(repricing.failures(slice(None), job.settings)),
        )

    def _out_of_reach(self) -> list[str]:
        """Say where even the highest correlation falls short, and where the lowest is too high."""
        curves, table, messages = self.context.curves.on_variance_time, self.table, []
        most, least = ("highest", "lowest")[:: basket_surface(self.context).members.direction]
        for sign, cause in ((-1.0, f"{most} gives too little"), (1.0, f"{least} gives too much")):
            sizes = sign * self.excess * _BODY
            rows, columns = np.nonzero(sizes > _EXCESS_WORTH_A_WARNING)
            if rows.size:
                times = table.times[rows]
                levels = curves.spot_at(times, table.log_moneyness[rows, columns]) / curves.spot
                first, last = curves.years([np.r_[0.0, table.times][rows[0]], times[-1]])
                messages.append(
                    f"no correlation reaches the index's smile from {first:.3g} to {last:.3g} years"
                    f" and from {levels.min():.0%} to {levels.max():.0%} of spot: the {cause}"
                    f" local vol, by up to {1e4 * sizes.max():.0f} bp"
                )
        return messages

    def with_correlation_moved(self, shift: float) -> Self:
        """Return the model whose mean correlation is higher everywhere, as far as it can be."""
        limits = self._correlation_limits
        tilts = np.interp(tilted(limits, self.table.tilts) + shift, limits, [-1.0, 0.0, 1.0])
        return replace(self, table=replace(self.table, tilts=tilts))

    @cached_property
    def _correlation_limits(self) -> Floats:
        """The mean over pairs, by their shares of the basket, at tilts of -1, 0 and 1."""
        basket = basket_surface(self.context).members.basket
        if (given := basket.mean_correlation) is None:
            return np.ones(3)
        return np.array([-1.0 / (len(basket.members) - 1), given, 1.0])

    def to_dataset(self) -> xr.Dataset:
        return self.schema.dataset(
            time=self.table.times,
            log_moneyness=self.table.log_moneyness,
            tilt=self.table.tilts,
            mean_correlation=tilted(self._correlation_limits, self.table.tilts),
            local_vol_excess=self.excess,
            choices=asdict(self.choices),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        table = TiltTable(*(np.array(dataset[name]) for name in ("time", "log_moneyness", "tilt")))
        choices = _ParticleChoices(**dataset.attrs["choices"])
        return cls(context, table, np.array(dataset["local_vol_excess"]), choices)
