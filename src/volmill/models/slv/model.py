"""What the stochastic-local models share: fitting, storing and pricing."""

from abc import abstractmethod
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from volmill.engines.base import Engines
from volmill.engines.stochastic_vol import stochastic_vol_engines
from volmill.engines.two_factor import TwoFactor
from volmill.errors import FitError, UnusableStart
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.models import caveats
from volmill.models.base import Context, Job, Model
from volmill.models.candidates import CandidateGrid, ExoticQuotes, grid_arrays, read_grid
from volmill.models.check import Check
from volmill.models.exotic_misses import LooseMissGate, with_misses
from volmill.models.fan_out import FanOut, in_process
from volmill.models.local_vol import LocalVol
from volmill.models.settings import Settings
from volmill.models.slv import cloud, stored, warm_leverage
from volmill.models.slv.expiry_sweep import reprice_by_sweeps
from volmill.models.slv.factors import Lognormal, SquareRoot
from volmill.models.slv.leverage import LeverageScheme, Method, leverage_at
from volmill.models.slv.mean_factor import MeanFactor
from volmill.models.slv.mixing import MixingProblem, fit_mixing
from volmill.models.surfaces.base import Surface
from volmill.schema import Array, Schema

Mixing = Annotated[float, Field(ge=0.0, le=3.0)]
_MOST_EXTENSION = 1.01  # of the horizon, by a warm start
_MOVED = Array(
    ("moved_time", "moved_knot"),
    "After a warm start: samples of the change in `log_mean_factor` since the last cold fit",
    optional=True,
)


class SchemeSettings(Settings):
    method: Method = Field("auto", description="How E[V | S] is found")
    particles: int = Field(1 << 17, ge=1 << 12, le=1 << 24, description="Number of particles")
    fineness: float = Field(1.0, ge=0.25, le=8.0, description="Multiplies the number of steps")
    horizon: float | None = Field(
        None, gt=0.0, le=50.0, description="Years to calibrate, if beyond the last quote"
    )

    def scheme(self, market: Market, quotes: ExoticQuotes) -> LeverageScheme:
        """Return the scheme for a leverage that outlasts every quote."""
        asked = market.curves.variance_time.of(self.horizon or 0.0)
        horizon = float(max(market.model_quotes.expiry.max(), *quotes.expiries, asked))
        return LeverageScheme(self.method, horizon, self.particles, self.fineness, self.seed)


class LeverageSettings(SchemeSettings, LooseMissGate):
    mixing: Mixing | Annotated[tuple[Mixing, ...], Field(min_length=2, max_length=64)] | None = (
        Field(None, description="Multiplies the vol-of-vol; or its candidates")
    )


@dataclass(frozen=True, eq=False)
class StochasticLocal(Model):
    """Spot has the vol L(t, S) sqrt(V), where L^2 E[V | S] is the surface's local variance."""

    factor_type: ClassVar[type[SquareRoot | Lognormal]]
    schema: ClassVar[Schema] = Schema(
        {**stored.SCHEMA.arrays, "moved": _MOVED},
        {**stored.SCHEMA.attrs, "warm_refits": "How many there have been since the last cold fit"},
    )
    refits_intraday: ClassVar[bool] = True

    context: Context
    unmixed: SquareRoot | Lognormal
    mixing: float
    recipe: LeverageScheme
    mean_factor: MeanFactor
    grid: CandidateGrid | None = None
    fitted_sides: list[str] | None = None
    """The sides of the barriers that the mixing was fitted to, if it was."""
    mixing_is_default: bool = False
    carried: warm_leverage.Carried | None = None
    """None if `mean_factor` is from a cold fit."""

    @classmethod
    @abstractmethod
    def choose_factor(cls, job: Job[Any]) -> SquareRoot | Lognormal:
        """Return the factor at a mixing of one."""

    @classmethod
    def fit(cls, job: Job[Any]) -> Self:
        settings: LeverageSettings = job.settings
        unmixed, quotes = cls.choose_factor(job), ExoticQuotes.of(job.market)
        recipe, mixing, grid = settings.scheme(job.market, quotes), settings.mixing, None
        if not isinstance(mixing, float):
            if quotes.ids:
                problem = MixingProblem(LocalVol.of(job.context), unmixed, recipe.rough(), quotes)
                mixing, grid = fit_mixing(problem, mixing, job.fan_out)
            elif mixing is None:
                mixing = 1.0
            else:
                raise FitError("mixing lists candidates, but no exotics can decide between them")
        if job.previous is None:
            model = cls.of(job.context, unmixed, mixing, recipe, job.fan_out)
        else:
            model = job.previous._followed(job.context, unmixed, mixing, recipe, job.fan_out)
        default, sides = settings.mixing is None and not grid, quotes.sides if grid else None
        return replace(model, grid=grid, fitted_sides=sides, mixing_is_default=default)

    @classmethod
    def of(
        cls,
        context: Context,
        unmixed: SquareRoot | Lognormal,
        mixing: float,
        recipe: LeverageScheme,
        fan_out: FanOut = in_process,
    ) -> Self:
        """Return the model with this factor. It needs a surface and no market."""
        local, factor = LocalVol.of(context).diffusion, unmixed.mixed(mixing)
        recipe = recipe.settled(local, factor)
        return cls(context, unmixed, mixing, recipe, recipe.mean_factor(local, factor, fan_out))

    def on_surface(self, surface: Surface) -> Self:
        context = replace(self.context, models={"surface": surface})
        refitted = self.of(context, self.unmixed, self.mixing, self.recipe)
        found, times = refitted.mean_factor, refitted.mean_factor.times
        if self.carried:  # What a warm start differs by must not be taken for risk.
            found = warm_leverage.changed(found, self._warm_error.at(times), times)
        return replace(self, context=context, mean_factor=found, grid=None)

    def _followed(
        self,
        context: Context,
        unmixed: SquareRoot | Lognormal,
        mixing: float,
        recipe: LeverageScheme,
        fan_out: FanOut,
    ) -> "StochasticLocal":
        """Return what `of` would, from this model's leverage. Particles gain nothing from that."""
        local, factor = LocalVol.of(context).diffusion, unmixed.mixed(mixing)
        recipe, own = recipe.settled(local, factor), self.recipe
        if recipe.method == "particles" or factor.is_constant:
            return self.of(context, unmixed, mixing, recipe, fan_out)
        if (
            self.dynamics.factor.is_constant
            or own.method != "density"
            or own.fineness != recipe.fineness
        ):
            raise UnusableStart("its leverage was calibrated in another way")
        if recipe.horizon > _MOST_EXTENSION * own.horizon:
            raise UnusableStart("its leverage ends before the last expiry")
        times = cloud.step_times(factor, local.breaks, recipe.horizon, recipe.fineness)
        found, carried = warm_leverage.follow(
            self.dynamics, self.mean_factor, self.carried, TwoFactor(local, factor), times
        )
        return type(self)(context, unmixed, mixing, recipe, found, carried=carried)

    @cached_property
    def _warm_error(self) -> MeanFactor:
        """This model's slices less those of a cold fit."""
        cold = self.of(self.context, self.unmixed, self.mixing, self.recipe).mean_factor
        return MeanFactor(cold.times, self.mean_factor.at(cold.times) - cold.slices)

    def check(self, job: Job[Any]) -> Check:
        check = reprice_by_sweeps(self, job)
        return check if self.fitted_sides is None else with_misses(check, job)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self.unmixed).items()}

    @cached_property
    def _local_vol(self) -> LocalVol:
        return LocalVol.of(self.context)

    @cached_property
    def dynamics(self) -> TwoFactor:
        factor = self.unmixed.mixed(self.mixing)
        return TwoFactor(self._local_vol.diffusion, factor, self.mean_factor)

    def leverage(self, expiry: ArrayLike, strikes: ArrayLike) -> Floats:
        """Return L at calendar times and spots that broadcast; at an expiry, that just before."""
        return leverage_at(self.context, self.dynamics, expiry, strikes)

    def engines(self) -> Engines:
        if self.dynamics.factor.is_constant:
            return self._local_vol.engines()
        return replace(
            stochastic_vol_engines(self.dynamics, self.context.curves), caveat=self._caveat
        )

    @property
    def _caveat(self) -> caveats.Caveat:
        name, curves = self.name, self.context.curves
        found = [
            caveats.past_horizon(name, self.recipe.horizon, curves),
            caveats.unquoted_side(name, self.fitted_sides, curves),
        ]
        if self.mixing_is_default:
            found.append(caveats.unfitted_mixing(name, f"{self.mixing:g}", curves))
        return caveats.joined(*found)

    def to_dataset(self) -> xr.Dataset:
        return self.schema.dataset(
            **stored.arrays(self.dynamics, self.mean_factor, self.context.curves, self.recipe),
            parameters=self.parameters,
            mixing=self.mixing,
            mixing_is_default=self.mixing_is_default,
            fitted_sides=self.fitted_sides,
            moved=self.carried.moved if self.carried else None,
            warm_refits=self.carried.refits if self.carried else 0,
            **grid_arrays(self.grid),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        refits = dataset.attrs.get("warm_refits", 0)
        return cls(
            context,
            stored.known(cls.factor_type, dataset.attrs["parameters"]),
            float(dataset.attrs["mixing"]),
            *stored.read_leverage(dataset),
            read_grid(dataset, ["mixing"]),
            dataset.attrs.get("fitted_sides"),
            dataset.attrs.get("mixing_is_default", False),
            warm_leverage.Carried(refits, np.array(dataset["moved"])) if refits else None,
        )
