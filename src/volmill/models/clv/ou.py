"""`clv-ou`: the Ornstein-Uhlenbeck kernel, dX = kappa (theta - X) dt + gamma dW."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from volmill.kernels.jit import Floats
from volmill.kernels.mc import exact_steps
from volmill.models.base import Job
from volmill.models.clv.calibration import Search
from volmill.models.clv.cubic import Cubic
from volmill.models.clv.model import Clv, ClvSettings
from volmill.models.clv.points import normal_points
from volmill.models.clv.process import Process, Walk
from volmill.models.clv.quantiles import normal_density
from volmill.models.clv.stored import clv_schema
from volmill.models.settings import Settings
from volmill.schema import Schema

Speed = Annotated[float, Field(ge=-5.0, le=20.0)]


@dataclass(frozen=True)
class OuProcess(Process):
    """The state is (X - E[X]) / gamma: the map undoes theta, gamma and X(0), so only kappa counts.

    A negative kappa would spread that out exponentially, so the state is then shrunk by
    exp(kappa t). Either way dz = -max(kappa, 0) z dt + exp(min(kappa, 0) t) dW.
    """

    kappa: float

    @property
    def drivers(self) -> int:
        return 1

    def variance(self, time: ArrayLike) -> Floats:
        rate = 2.0 * max(abs(self.kappa), 1e-100)
        return np.asarray(-np.expm1(-rate * np.asarray(time, float)) / rate)

    def step(self, start: ArrayLike, end: ArrayLike) -> tuple[Floats, Floats]:
        """Return the factor by which the state decays, and the variance that is added."""
        length = np.subtract(end, start)
        added = self.variance(length) * np.exp(2.0 * min(self.kappa, 0.0) * np.asarray(start))
        return np.exp(-max(self.kappa, 0.0) * length), added

    def walker(self, times: Floats) -> Callable[[Floats], Walk]:
        decays, added = self.step(times[:-1], times[1:])
        # In its own clock the process is Brownian; this is that bridge's variance, seen from here.
        bridge = (added / np.maximum(decays, 1e-100))[:, None]

        def walk(normals: Floats) -> Walk:
            states = exact_steps.gaussian(decays, np.sqrt(added), np.ascontiguousarray(normals[0]))
            return Walk(states, np.broadcast_to(bridge, normals.shape[1:]))

        return walk

    def quantiles(self, time: float, tolerance: float) -> Cubic:
        return Cubic.line(0.0, math.sqrt(self.variance(time)))

    def density(self, time: float, states: Floats) -> Floats:
        deviation = math.sqrt(self.variance(time))
        return normal_density(states / deviation) / deviation

    def transition(self, start: float, end: float, state: float, tolerance: float) -> Cubic:
        decay, added = self.step(start, end)
        return Cubic.line(float(decay) * state, math.sqrt(added))

    def gauss_points(self, time: float, count: int) -> Floats:
        return self.grid(time, normal_points(count))

    def grid(self, expiry: float, scores: Floats) -> Floats:
        return math.sqrt(self.variance(expiry)) * scores

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        variance = np.exp(2.0 * min(self.kappa, 0.0) * times)[:, None]
        return -max(self.kappa, 0.0) * states, np.broadcast_to(variance, states.shape)


class ClvOuSettings(ClvSettings):
    kappa: Speed | Annotated[tuple[Speed, ...], Field(min_length=2)] | None = Field(
        None, description="Speed of mean reversion, of either sign, or its candidates"
    )


class ClvOu(Clv):
    name: ClassVar[str] = "clv-ou"
    settings_type: ClassVar[type[Settings]] = ClvOuSettings
    process_type: ClassVar[type[Process]] = OuProcess
    searches: ClassVar[Mapping[str, Search]] = {
        "kappa": Search(tuple(tenths / 10 for tenths in range(-10, 11) if tenths), -2.0, 5.0)
    }
    schema: ClassVar[Schema] = clv_schema(searches)

    @classmethod
    def defaults(cls, job: Job[Any]) -> dict[str, float]:
        """A Brownian kernel, which on a flat surface is Black and Scholes's model."""
        return {"kappa": 0.0}
