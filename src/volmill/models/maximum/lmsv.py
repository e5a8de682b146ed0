"""The `lmsv` model: local maximum stochastic vol (Bain et al. 2019, section 4.3).

The variance of spot is that of `lmv` times  V / E[V | S, M],  with V Heston's. By Brunick and
Shreve (2013) spot and its maximum then have `lmv`'s joint law, and so its vanillas and touches.
"""

from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from volmill.engines.base import Engines
from volmill.engines.mc.maximum_paths import MaximumSimulator
from volmill.engines.pide.shape import Shape, ShapeTable
from volmill.engines.two_factor import TwoFactor
from volmill.kernels.jit import Floats
from volmill.models import caveats
from volmill.models.base import Context, Job, Model
from volmill.models.check import Check
from volmill.models.fan_out import FanOut, in_process
from volmill.models.maximum.check import check_touches
from volmill.models.maximum.cloud import CloudSteps, MaximumCloud
from volmill.models.maximum.lmv import Lmv
from volmill.models.maximum.settings import FactorSettings
from volmill.models.settings import Settings
from volmill.models.slv.cloud import expiry_slices, step_times
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.mean_factor import leads
from volmill.models.surfaces.base import Surface
from volmill.schema import Array, Schema

_CLOUD_SIZE = 1 << 17


class LmsvSettings(FactorSettings):
    mixing: float | None = Field(
        None, ge=0.0, le=2.0, description="Multiplies xi; by default 0.5, or 1 if xi is given"
    )
    particles: int = Field(1 << 19, ge=1 << 12, le=1 << 26, description="Particles in all")


@dataclass(frozen=True, eq=False)
class Lmsv(Model):
    name: ClassVar[str] = "lmsv"
    needs: ClassVar[tuple[str, ...]] = ("surface", "lmv")
    settings_type: ClassVar[type[Settings]] = LmsvSettings
    schema: ClassVar[Schema] = Schema(
        {
            "time": Array(("time",), "Variance time at which each step ends; the last never does"),
            "log_mean_factor": Array(
                ("time", "maximum_spline", "drawdown_spline"),
                "ln(E[V given spot, maximum] / E[V]) in the step, as splines like lmv's log_shape",
            ),
            "width": Array(("time",), "The width in `log_mean_factor`"),
        },
        {
            "heston": "v0, kappa, theta, xi and rho of V, with the mixing factor in xi",
            "particles": "Number of particles",
            "seed": "Keys their random numbers",
            "mixing_is_default": "Whether neither the mixing nor xi was given",
        },
    )

    context: Context
    factor: SquareRoot
    particles: int
    seed: int
    times: Floats
    means: tuple[Shape, ...]
    mixing_is_default: bool = False

    @classmethod
    def fit(cls, job: Job[LmsvSettings]) -> Self:
        settings = job.settings
        unmixed, usual = settings.factor(job)
        factor = unmixed.mixed(usual if settings.mixing is None else settings.mixing)
        horizon = settings.last_time(job, job.models["lmv"].expiries[-1])
        model = cls.of(job.context, factor, horizon, settings.particles, settings.seed, job.fan_out)
        default = settings.mixing is None and settings.heston.xi is None
        return replace(model, mixing_is_default=default)

    @classmethod
    def of(
        cls,
        context: Context,
        factor: SquareRoot,
        horizon: float,
        particles: int,
        seed: int,
        fan_out: FanOut = in_process,
    ) -> Self:
        """Return the model on the context's `lmv`, from the mean estimate of independent clouds."""
        lmv: Lmv = context.models["lmv"]
        times = step_times(factor, lmv.local_vol.diffusion.breaks, horizon)
        steps = CloudSteps.of(lmv.local_vol, factor, times)
        middles, count = steps.schedule.middles, -(-particles // _CLOUD_SIZE)
        mean_shapes, lead = lmv.mean_shape(middles, steps.schedule.log_moneyness), leads(times)
        segments = [
            _Segment(
                steps.part(part),
                lead[part],
                mean_shapes[part],
                [*map(lmv.shape, middles[part])],
                is_last=part.stop == middles.size,
            )
            for part in expiry_slices(times, lmv.local_vol.diffusion.breaks)
        ]
        starts = [MaximumCloud(particles // count, seed, number) for number in range(count)]
        clouds = fan_out.chains(_advance, starts, segments, kind="leverage")
        means = (
            Shape(np.mean([shape.coefficients for shape in step], axis=0), step[0].width)
            for step in zip(*map(MaximumCloud.midway, clouds), strict=True)
        )
        return cls(context, factor, particles, seed, times[1:], tuple(means))

    @property
    def lmv(self) -> Lmv:
        model: Lmv = self.context.models["lmv"]
        return model

    def on_surface(self, surface: Surface) -> Self:
        models = {"surface": surface, "lmv": self.lmv.on_surface(surface)}
        context = replace(self.context, models=models)
        model = self.of(context, self.factor, float(self.times[-1]), self.particles, self.seed)
        return replace(model, mixing_is_default=self.mixing_is_default)

    def check(self, job: Job[Any]) -> Check:
        return check_touches(self, job, self.lmv.side)

    def leverage(
        self, expiry: float, strikes: ArrayLike, maxima: ArrayLike | None = None
    ) -> Floats:
        """Return L in vol = L sqrt(V), with the arguments of `Lmv.vol`."""
        curves = self.context.curves
        time = curves.variance_time.of(expiry)
        mean = self._mean(float(time)).of_spots(curves.spot, strikes, maxima, self.lmv.side)
        variance = mean * self.factor.mean(time)
        return self.lmv.vol(expiry, strikes, maxima) / np.sqrt(variance)

    def engines(self) -> Engines:
        lmv, quotient = self.lmv, cache(Shape.table_over)

        def shape(time: float) -> ShapeTable:
            return quotient(lmv.shape(time), self._mean(time))

        dynamics = TwoFactor(lmv.local_vol.diffusion, self.factor, lmv.mean_shape)
        name, curves = self.name, self.context.curves
        found = [
            caveats.past_horizon(name, float(self.times[-1]), curves),
            caveats.unquoted_side(name, [lmv.side], curves),
        ]
        if self.mixing_is_default:
            found.append(caveats.unfitted_mixing(name, "a rule of thumb", curves, barriers=False))
        simulator = MaximumSimulator(dynamics, shape, curves, side=lmv.side)
        return Engines(simulator=simulator, caveat=caveats.joined(*found))

    def to_dataset(self) -> xr.Dataset:
        return self.schema.dataset(
            time=self.times,
            log_mean_factor=[mean.coefficients for mean in self.means],
            width=[mean.width for mean in self.means],
            heston=asdict(self.factor),
            particles=self.particles,
            seed=self.seed,
            mixing_is_default=self.mixing_is_default,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        times, coefficients, widths = (np.array(dataset[name]) for name in cls.schema.arrays)
        heston, particles, seed = (dataset.attrs[name] for name in ("heston", "particles", "seed"))
        means = tuple(map(Shape, coefficients, widths.tolist()))
        default = dataset.attrs.get("mixing_is_default", False)
        return cls(context, SquareRoot(**heston), particles, seed, times, means, default)

    def _mean(self, time: float) -> Shape:
        return self.means[int(np.searchsorted(self.times[:-1], time))]


@dataclass(frozen=True, eq=False)
class _Segment:
    """The steps that one task takes, with `lmv` at the middle of each."""

    steps: CloudSteps
    leads: Floats
    mean_shapes: Floats
    shapes: list[Shape]
    is_last: bool


def _advance(start: MaximumCloud, segment: _Segment) -> MaximumCloud:
    """Take a cloud through a segment. After the last, only its estimates are kept."""
    cloud, steps = start.copy(), segment.steps
    for step, lead in enumerate(segment.leads.tolist()):
        if cloud.steps_taken:
            foreseen = cloud.means[-2].towards(cloud.means[-1], 1.0 + lead)
        else:
            foreseen = replace(cloud.means[0], width=steps.widths[0])
        fields = np.array([segment.mean_shapes[step], np.ones(segment.mean_shapes.shape[1])])
        cloud.move(steps, step, fields, segment.shapes[step].table_over(foreseen))
    return replace(cloud, particles=None) if segment.is_last else cloud
