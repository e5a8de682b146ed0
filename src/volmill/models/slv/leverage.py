"""Calibrates the leverage for a given factor, by particles or on a grid."""

from dataclasses import dataclass, replace
from typing import Literal

from volmill.models.fan_out import FanOut, in_process
from volmill.models.slv import cloud, density
from volmill.models.slv.mean_factor import MeanFactor
from volmill.pricing.dynamics import Diffusion
from volmill.pricing.two_factor import Factor, TwoFactor
from volmill.pricing.two_factor_paths import Schedule

Method = Literal["particles", "density"]


@dataclass(frozen=True)
class Recipe:
    """How a leverage is calibrated. It is stored, so that a refit repeats it."""

    method: Method
    horizon: float
    particles: int = 1 << 16
    fineness: float = 1.0
    seed: int = 0

    def rough(self) -> "Recipe":
        """Enough to compare candidates."""
        return replace(self, particles=self.particles // 8, fineness=0.5 * self.fineness)

    def mean_factor(
        self, local: Diffusion, factor: Factor, fan_out: FanOut = in_process
    ) -> MeanFactor:
        if factor.is_constant:
            return MeanFactor.one(self.horizon)
        times = cloud.step_times(factor, local.breaks, self.horizon, self.fineness)
        if self.method == "density":
            return density.calibrate(TwoFactor(local, factor), times, self.fineness)
        schedule = Schedule.of(local, times)
        return cloud.calibrate(schedule, factor, self.particles, self.seed, fan_out=fan_out)
