"""`clv-cir`: the Cox-Ingersoll-Ross kernel, dX = kappa (theta - X) dt + gamma sqrt(X) dW."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from volmill.engines.base import Solver
from volmill.engines.dynamics import Diffusion
from volmill.errors import FitError, InputError
from volmill.kernels.fit.halving import REACH
from volmill.kernels.jit import Floats
from volmill.kernels.mc import exact_steps
from volmill.market.curves import Curves
from volmill.models.base import Job
from volmill.models.clv.calibration import Search, Values
from volmill.models.clv.chi_square import LogChiSquare
from volmill.models.clv.cubic import Cubic
from volmill.models.clv.model import Clv, ClvSettings
from volmill.models.clv.points import gauss_points
from volmill.models.clv.process import Process, Walk
from volmill.models.clv.stored import clv_schema
from volmill.models.settings import Settings
from volmill.products.base import Contract
from volmill.schema import Schema

Vol = Annotated[float, Field(ge=0.01, le=5.0)]

_DRAW_TOLERANCE = 1e-5
_FEWEST_DEGREES, _MOST_DEGREES = 0.01, 1e5


@dataclass(frozen=True)
class CirProcess(Process):
    """X starts at 1, since the map undoes any scale, and the state is ln X."""

    kappa: float
    theta: float
    gamma: float

    def __post_init__(self) -> None:
        if not (
            min(self.kappa, self.gamma) > 0 and _FEWEST_DEGREES <= self.degrees <= _MOST_DEGREES
        ):
            raise InputError(
                "the CIR kernel needs a positive kappa and gamma, with 4 kappa theta / gamma^2 "
                f"from {_FEWEST_DEGREES:g} to {_MOST_DEGREES:g}; got kappa = {self.kappa:g}, "
                f"theta = {self.theta:g} and gamma = {self.gamma:g}"
            )

    @property
    def degrees(self) -> float:
        return 4.0 * self.kappa * self.theta / self.gamma**2

    @property
    def _avoids_zero(self) -> bool:
        """Feller's condition. Without it X reaches zero, and takes spot there with it."""
        return self.degrees >= 2.0 - 1e-9

    @property
    def drivers(self) -> int:
        return 2 if self._splits else 4

    @property
    def _splits(self) -> bool:
        """Whether a step is a squared normal plus a central chi-square."""
        return self.degrees >= 1.0 + _FEWEST_DEGREES

    def _step(self, length: ArrayLike) -> tuple[Floats, Floats]:
        """Return the decay and the scale in X' = scale chi2(degrees, decay X / scale)."""
        rate = self.kappa * np.asarray(length, float)
        return np.exp(-rate), -np.expm1(-rate) * self.gamma**2 / (4.0 * self.kappa)

    def _law(self, length: float, state: float = 0.0) -> LogChiSquare:
        decay, scale = map(float, self._step(length))
        return LogChiSquare(self.degrees, decay * math.exp(state) / scale, scale)

    def walker(self, times: Floats) -> Callable[[Floats], Walk]:
        from scipy.special import log_ndtr

        steps = self._step(np.diff(times))
        central = LogChiSquare(self.degrees - self._splits).quantiles(_DRAW_TOLERANCE)
        bridge = 2.0 * np.sinh(np.minimum(0.5 * self.kappa * np.diff(times), 100.0)) / self.kappa

        def walk(normals: Floats) -> Walk:
            if self._splits:
                first = np.ascontiguousarray(normals[0])
                states = exact_steps.square_root(*steps, first, central(normals[1]))
            else:
                draws = (
                    np.ascontiguousarray(normals[::3]),
                    central(normals[1]),
                    log_ndtr(normals[2]),
                )
                states = exact_steps.square_root_of_low_degree(*steps, *draws)
            return Walk(states, np.broadcast_to(bridge[:, None], normals.shape[1:]))

        return walk

    def quantiles(self, time: float, tolerance: float) -> Cubic:
        return self._law(time).quantiles(tolerance)

    def density(self, time: float, states: Floats) -> Floats:
        return self._law(time).scores_and_density(states)[1]

    def transition(self, start: float, end: float, state: float, tolerance: float) -> Cubic:
        return self._law(end - start, state).quantiles(tolerance)

    def gauss_points(self, time: float, count: int) -> Floats:
        points = gauss_points(self._law(time).cumulants(2 * count))
        if points[0] <= 0.0:
            raise FitError(
                f'rounding puts one of {count} Gauss points below zero; use points = "normal"'
            )
        return np.log(points)

    def variable(self, states: Floats) -> Floats:
        return np.exp(states)

    def bridge_coordinate(self, states: Floats) -> Floats:
        """Return 2 sqrt(X) / gamma, whose vol is 1."""
        return np.exp(0.5 * states + math.log(2.0 / self.gamma))

    def grid(self, expiry: float, scores: Floats) -> Floats:
        """Return nodes even in sqrt(X), where the vol is constant, but geometric towards zero."""
        unit = 0.5 * math.sqrt(self._step(expiry)[1])
        roots = np.exp(0.5 * np.insert(_extent(self, expiry), 1, 0.0)) / unit
        low, centre, high = roots + np.log(-np.expm1(-roots))
        # An exponential through the three, so that cells are finest on the way that X starts out.
        bend = math.log((high - centre) / (centre - low))
        shares = np.expm1(bend * scores / REACH) / math.expm1(bend) if bend else scores / REACH
        return np.asarray(2.0 * np.log(unit * np.logaddexp(0.0, centre + (high - centre) * shares)))

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        variance = self.gamma**2 * np.exp(-states)
        return 0.25 * (self.degrees - 2.0) * variance - self.kappa, variance

    def solvers(self, diffusion: Diffusion, curves: Curves) -> tuple[Solver, ...]:
        """At Feller's bound itself, nothing would turn X back from the grid's lowest node."""
        return super().solvers(diffusion, curves) if self.degrees > 2.01 else ()

    def refusal(self, contract: Contract) -> str | None:
        looks_down = any(each.continuous and each.lower > 0.0 for each in contract.corridors)
        american = contract.exercise_right is not None and contract.exercise_right.american
        if self._avoids_zero or not (looks_down or american):
            return None
        return (
            "the CIR kernel reaches zero, and spot with it, because 2 kappa theta < gamma^2; "
            "raise theta, or use clv-ou"
        )


@lru_cache(maxsize=256)
def _extent(process: CirProcess, expiry: float) -> tuple[float, float]:
    """Return the lowest and highest state that matter up to `expiry`. Every grid to it asks."""
    reach = np.array([-REACH, REACH])
    ends = [process.quantiles(expiry * share, 1e-2)(reach) for share in (0.05, 0.25, 1.0)]
    return float(np.min(ends)), float(np.max(ends))


class ClvCirSettings(ClvSettings):
    gamma: Vol | Annotated[tuple[Vol, ...], Field(min_length=2)] | None = Field(
        None, description="The kernel's vol, or its candidates"
    )
    kappa: float = Field(0.01, gt=0.0, le=20.0, description="Speed of mean reversion")
    theta: float | None = Field(
        None, gt=0.0, description="Long-run level, where X starts at 1; by default gamma^2 / kappa"
    )

    @model_validator(mode="after")
    def _make_a_kernel(self) -> Self:
        if self.theta is not None and isinstance(self.gamma, float):
            try:
                CirProcess(self.kappa, self.theta, self.gamma)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self


class ClvCir(Clv):
    name: ClassVar[str] = "clv-cir"
    settings_type: ClassVar[type[Settings]] = ClvCirSettings
    process_type: ClassVar[type[Process]] = CirProcess
    searches: ClassVar[Mapping[str, Search]] = {
        "gamma": Search(tuple(np.linspace(0.1, 1.0, 20).tolist()), 0.05, 1.5)
    }
    schema: ClassVar[Schema] = clv_schema(searches)

    @classmethod
    def defaults(cls, job: Job[ClvCirSettings]) -> dict[str, float]:
        held = job.settings.model_dump(include={"kappa", "theta"}, exclude_none=True)
        return {**held, "gamma": 0.2}

    @classmethod
    def process_from(cls, defaults: Values, values: Values) -> Process:
        """Unless theta is given, X has four degrees of freedom, which keep it clear of zero."""
        known = {**defaults, **values}
        return CirProcess(**{"theta": known["gamma"] ** 2 / known["kappa"], **known})
