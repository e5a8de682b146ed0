"""`clv-heston`: the kernel is the forward moneyness of Heston's model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from volmill.engines.base import Solver
from volmill.engines.dynamics import Diffusion
from volmill.engines.pde.adi import AdiSolver
from volmill.engines.two_factor import TwoFactor
from volmill.kernels.jit import Floats
from volmill.kernels.math import heston
from volmill.kernels.mc import qe
from volmill.market.curves import Curves
from volmill.models.base import Job
from volmill.models.clv.calibration import Search, Values
from volmill.models.clv.cubic import Cubic
from volmill.models.clv.model import Clv, ClvSettings
from volmill.models.clv.points import gauss_points
from volmill.models.clv.process import Process, Walk
from volmill.models.clv.quantiles import quantile_curve
from volmill.models.clv.stored import clv_schema
from volmill.models.heston_fit import fit_heston
from volmill.models.local_vol import LocalVolDiffusion
from volmill.models.settings import Settings
from volmill.models.slv.factors import SquareRoot
from volmill.models.surfaces.heston import HestonParameters, HestonSmile, HestonSurface
from volmill.products.base import Form
from volmill.schema import Schema

VolOfVol = Annotated[float, Field(ge=1e-3, le=5.0)]
Correlation = Annotated[float, Field(ge=-0.99, le=0.99)]

_CIRCLE_POINTS = 256
_USUAL_VOLS = (0.08, 0.3)
_STEEPEST = 10.0


@dataclass(frozen=True)
class HestonProcess(HestonParameters, Process):
    """The state is ln X; the variance over its mean is a second factor."""

    exact: ClassVar[bool] = False

    @property
    def drivers(self) -> int:
        return 2

    @property
    def _factor(self) -> SquareRoot:
        return SquareRoot(*self.values)

    @cached_property
    def _unmapped(self) -> LocalVolDiffusion:
        return LocalVolDiffusion(HestonSurface(Curves.flat(1.0), self))

    def walker(self, times: Floats) -> Callable[[Floats], Walk]:
        means = self._factor.mean(times)

        def walk(normals: Floats) -> Walk:
            states, variances, integrals = qe.paths(
                self.values, times, np.ascontiguousarray(normals)
            )
            variances /= means[:, None]
            return Walk(states, integrals, {"variance": variances}, {"variance": means})

        return walk

    def quantiles(self, time: float, tolerance: float) -> Cubic:
        law = HestonSmile(time, self, digits=3.0 - math.log10(tolerance)).scores_and_density
        variance = self.total_variance(time)
        return quantile_curve(law, 0.0, math.sqrt(variance), tolerance)

    def density(self, time: float, states: Floats) -> Floats:
        return HestonSmile(time, self, digits=10.0).density(states)

    def transition(self, start: float, end: float, state: float, tolerance: float) -> Cubic:
        """Return the quantiles at `end`, from the variance that is expected at that state."""
        variance = HestonSmile(start, self).law(np.array([state]))[heston.LOCAL_VARIANCE, 0]
        step = replace(self, v0=float(variance)).quantiles(end - start, tolerance)
        return replace(step, y=state + step.y)

    def gauss_points(self, time: float, count: int) -> Floats:
        """Return the Gauss points of ln X, whose moments exist when those of X have exploded.

        Its cumulants are Taylor coefficients, read off a circle by Cauchy's formula.
        """
        limits = (abs(heston.critical_moment(side, self.values, time)) for side in (-1.0, 1.0))
        radius = 0.8 * min(*limits, 5.0 / math.sqrt(self.total_variance(time)))
        angles = 2.0 * math.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS
        circle = radius * np.exp(1j * angles)
        values = np.array([heston.cumulant(z, self.values, time)[0] for z in circle.tolist()])
        orders = np.arange(1, 2 * count + 1)
        coefficients = (values / circle ** orders[:, None]).mean(axis=1).real
        return gauss_points(coefficients * np.cumprod(orders, dtype=float))

    def grid(self, expiry: float, scores: Floats) -> Floats:
        return self._unmapped.quantiles(expiry, scores)

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        variance = self._factor.mean(times)[:, None] * np.ones(states.shape)
        return -0.5 * variance, variance

    def solvers(self, diffusion: Diffusion, curves: Curves) -> tuple[Solver, ...]:
        return (_MildKernelSolver(diffusion, curves, TwoFactor(diffusion, self._factor), self),)

    def variable(self, states: Floats) -> Floats:
        return np.exp(states)


@dataclass(frozen=True, eq=False)
class _MildKernelSolver(AdiSolver):
    """A wild variance, or a correlation near 1 in size, gives the state a density with a cliff.

    The map is then too steep for the finest grid, and Monte Carlo is the more accurate.
    """

    kernel: HestonProcess

    def can_price(self, contract: Form) -> bool:
        kernel, expiry = self.kernel, contract.expiry
        memory = -math.expm1(-kernel.kappa * expiry) / kernel.kappa
        spread = kernel.xi**2 * memory * expiry
        most = _STEEPEST * (1.0 - kernel.rho**2) * kernel.total_variance(expiry)
        return super().can_price(contract) and spread <= most


class ClvHestonSettings(ClvSettings):
    xi: VolOfVol | Annotated[tuple[VolOfVol, ...], Field(min_length=2)] | None = Field(
        None, description="Vol of vol, or its candidates"
    )
    rho: Correlation | Annotated[tuple[Correlation, ...], Field(min_length=2)] | None = Field(
        None, description="Correlation, or its candidates"
    )
    kappa: float = Field(0.3, gt=0.0, le=20.0, description="Speed of mean reversion")
    v0: float | None = Field(
        None, gt=0.0, le=25.0, description="Today's variance; by default fitted to the surface"
    )
    theta: float | None = Field(
        None, gt=0.0, le=25.0, description="Long-run variance; by default fitted too"
    )


class ClvHeston(Clv):
    name: ClassVar[str] = "clv-heston"
    settings_type: ClassVar[type[Settings]] = ClvHestonSettings
    process_type: ClassVar[type[Process]] = HestonProcess
    searches: ClassVar[Mapping[str, Search]] = {
        "xi": Search((0.1, 0.325, 0.55, 0.775, 1.0), 0.01, 2.0),
        "rho": Search((-0.95, -0.75, -0.5, -0.25, 0.0), -0.95, 0.95),
    }
    schema: ClassVar[Schema] = clv_schema(searches)

    @classmethod
    def searches_for(cls, parameters: Values) -> Mapping[str, Search]:
        """The smile depends on xi / vol, so the paper's candidates follow an unusual vol."""
        vol = math.sqrt(HestonParameters(**parameters).total_variance(1.0))
        factor = vol / float(np.clip(vol, *_USUAL_VOLS))
        return {**cls.searches, "xi": cls.searches["xi"].scaled(factor)}

    @classmethod
    def defaults(cls, job: Job[ClvHestonSettings]) -> dict[str, float]:
        """Return the kernel nearest to the surface, whose map is straightest and drifts least."""
        held = job.settings.model_dump(include={"kappa", "v0", "theta"}, exclude_none=True)
        fit = fit_heston(job.context.surface, job.market.model_quotes, held, leveraged=False)
        return asdict(fit.parameters)
