"""The `surface` model: the smoothest arbitrage-free surface through the day's quotes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from volmill.errors import InputError, UnusableStart
from volmill.kernels.jit import Floats
from volmill.market.clock import YEAR, Clock
from volmill.market.market import Market
from volmill.market.quotes import Rejection
from volmill.market.strikes import DeltaConvention
from volmill.models.base import Context, Job, Model
from volmill.models.check import Check
from volmill.models.settings import Settings
from volmill.models.surface_fit import stored
from volmill.models.surface_fit.futures import unpacked
from volmill.models.surface_fit.marks import NO_MARKS, Marks
from volmill.models.surface_fit.reach import Reach
from volmill.models.surface_fit.sabr import PARAMETERS, SabrSmiles
from volmill.models.surface_fit.settings import SurfaceSettings
from volmill.models.surface_fit.start import SearchState, Start
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.models.surfaces.smile import Smile
from volmill.schema import Schema

if TYPE_CHECKING:
    from volmill.engines.base import Engines
    from volmill.models.surface_fit.refit import Refit


@dataclass(frozen=True, eq=False)
class FittedSurface(DiffusionSurface, Model):
    name: ClassVar[str] = "surface"
    needs: ClassVar[tuple[str, ...]] = ()
    settings_type: ClassVar[type[Settings]] = SurfaceSettings
    schema: ClassVar[Schema] = stored.SCHEMA
    refits_intraday: ClassVar[bool] = True

    context: Context
    arbitrage: tuple[Rejection, ...] = ()
    """The quotes left out of the fit because they contradict the others."""
    marks: Marks = field(default=NO_MARKS, kw_only=True)
    reach: Reach | None = field(default=None, kw_only=True)
    separate_futures: bool = field(default=False, kw_only=True)
    """Whether each expiry has a law of its own, which also serves the times just before it."""
    sabr: SabrSmiles | None = field(default=None, kw_only=True)
    """With `form = "sabr"`, the smiles that stand for the quotes. The marks are then of those."""
    search: SearchState | None = field(default=None, kw_only=True)
    """Where the fit's search ended, for a warm start."""

    @classmethod
    def fit(cls, job: Job[SurfaceSettings]) -> Self:
        from volmill.models.surface_fit.fitting import fit_market
        from volmill.models.surface_fit.sabr_fitting import fit_through_sabr

        if job.settings.form == "sabr":
            if job.previous:
                raise UnusableStart("SABR's smiles take no first guess")
            fit, sabr = fit_through_sabr(job.market, job.settings)
            return cls._of(job, fit.surface, fit.marks, fit.left_out, sabr)
        fit = fit_market(job.market, job.settings, job.previous and job.previous._start(job.market))
        return replace(cls._of(job, fit.surface, fit.marks, fit.left_out), search=fit.state)

    def _start(self, market: Market) -> Start:
        """Return this surface as a first guess at that of a later market."""
        state = self.search
        if state is None or market.separate_futures:
            raise UnusableStart("its surface was not found by a search that can be resumed")
        if state.coefficients.size != state.trend.features.size:
            raise UnusableStart("its surface is of another version of volmill")
        years = (market.clock.asof - self.clock.asof) / YEAR
        return Start(self, state, float(np.sign(years) * self.curves.variance_time.of(abs(years))))

    @classmethod
    def _of(
        cls,
        job: Job[Any],
        own: DiffusionSurface,
        marks: Marks,
        left_out: tuple[Rejection, ...],
        sabr: SabrSmiles | None = None,
    ) -> Self:
        marked = sabr.as_quotes(job.market) if sabr else job.market
        curves, fitted = job.market.curves, marked.model_quotes.select(marks.tolerance > 0.0)
        fields = curves, own.chain, own.expiries, own.vols, job.context, left_out
        reach = Reach.of(fitted, marked.curves.on_variance_time)
        return cls(
            *fields,
            ramps=own.ramps,
            marks=marks,
            reach=reach,
            separate_futures=job.market.separate_futures,
            sabr=sabr,
        )

    def refitted(self, market: Market) -> Self:
        """Return the fit to the same quotes with other vols, strikes or curves.

        It holds the noise and the quotes left out, and so is smooth in the quotes. Where it cannot
        follow them, or the run is of format 1, the market is fitted afresh.
        """
        from volmill.models.surface_fit.refit import Refit

        job = Job(market, SurfaceSettings(**market.settings.get("surface", {})))
        sabr = self.sabr.refitted(market) if self.sabr else None
        refit = Refit.of(self, self.marks, sabr.as_quotes(market) if sabr else market)
        if refit is None or (self.sabr and not sabr) or (own := refit.surface()) is None:
            return self.fit(job)
        return self._of(job, own, self.marks, self.arbitrage, sabr)

    def quote_gradient(
        self, market: Market, times: Floats, levels: Floats, weights: Floats
    ) -> Floats | None:
        """Return each trade's derivative in the vol of each of `market.model_quotes`.

        `weights[trade, i, j]` is its derivative in the local variance at `times[i]` and
        `levels[i, j]`. The quotes move as in `refitted`. A run of format 1 gives None.
        """
        from volmill.models.surface_fit.refit import Refit

        if market not in self._refit:
            marked = self.sabr.as_quotes(market) if self.sabr else market
            self._refit.clear()
            self._refit[market] = Refit.of(self, self.marks, marked)
        if (refit := self._refit[market]) is None:
            return None
        gradient = refit.gradient(times, levels, weights)
        return gradient @ self.sabr.jacobian(market) if self.sabr else gradient

    @cached_property
    def _refit(self) -> "dict[Market, Refit | None]":
        """That of the last market that gradients were asked of, with its tangents."""
        return {}

    def check(self, job: Job[SurfaceSettings]) -> Check:
        from volmill.models.surface_fit.check import judge

        check = judge(self, self.arbitrage, self.marks.noise, job.market, job.settings)
        return self.sabr.judged(check, self, job.market) if self.sabr else check

    def sabr_parameters(self) -> pd.DataFrame:
        """Return SABR's alpha, beta, rho and nu, indexed by expiry in years."""
        if self.sabr is None:
            raise InputError('this surface has none: fit it with form = "sabr"')
        years = self.curves.variance_time.years(self.sabr.expiries)
        return pd.DataFrame(self.sabr.parameters, pd.Index(years, name="expiry"), [*PARAMETERS])

    def smile(self, expiry: float) -> Smile:
        if not self.separate_futures:
            return super().smile(expiry)
        return self._futures[int(np.searchsorted(self.expiries[:-1], expiry))].smile(expiry)

    @cached_property
    def _futures(self) -> list[DiffusionSurface]:
        return unpacked(self)

    def quoted_strikes(self, expiry: float) -> tuple[float, float]:
        if self.reach is None:
            return super().quoted_strikes(expiry)
        levels = self.reach.at(float(self.curves.variance_time.of(expiry)), self.expiries)
        low, high = self.curves.spot_at(expiry, levels).tolist()
        return low, high

    @property
    def clock(self) -> Clock:
        return self.context.clock

    @property
    def deltas(self) -> DeltaConvention:
        return self.context.deltas

    @property
    def surface(self) -> Surface:
        return self

    def engines(self) -> "Engines":
        from volmill.engines.base import Engines
        from volmill.models.surface_solver import SurfaceSolver

        return Engines(solvers=(SurfaceSolver(self),))

    def shifted(self, shift: float) -> Self:
        moved = super().shifted(shift)
        unmarked = replace(self, arbitrage=(), marks=NO_MARKS, sabr=None, search=None)
        return replace(unmarked, vols=moved.vols, ramps=moved.ramps)

    def on_surface(self, surface: Surface) -> Self:
        if not isinstance(surface, type(self)):
            raise TypeError("a fitted surface can only be replaced by another")
        return surface

    def to_dataset(self) -> xr.Dataset:
        return stored.to_dataset(self)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        return cls(context.curves, context=context, **stored.fields_of(dataset))
