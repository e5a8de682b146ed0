"""The `lmv` model: local maximum vol (Bain, Mariapragassam and Reisinger 2019, section 4.1).

The variance of spot is  local variance(t, S) * shape(t, S, M) / E[shape | S],  with M the running
maximum. The division keeps every vanilla, so the shape is free to meet the touches. To meet lower
touches, M is the running minimum instead.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from volmill.engines.base import Engines
from volmill.engines.mc.maximum_paths import MaximumSimulator
from volmill.engines.pide.layers import Layers, Span
from volmill.engines.pide.march import Leg
from volmill.engines.pide.shape import Shape
from volmill.engines.pide.solver import MaximumSolver
from volmill.engines.pide.sweep import up_and_out_calls
from volmill.engines.pide.true_spot import Side
from volmill.engines.pricer import Pricer
from volmill.engines.two_factor import TwoFactor
from volmill.errors import VolmillWarning
from volmill.kernels.jit import Floats
from volmill.models import caveats
from volmill.models.base import Context, Job, Model
from volmill.models.check import Check
from volmill.models.maximum.check import check_touches
from volmill.models.maximum.lmv_fit import fit_shapes
from volmill.models.maximum.lmv_march import mean_shapes
from volmill.models.maximum.lmv_stored import SCHEMA
from volmill.models.maximum.settings import LmvSettings
from volmill.models.maximum.spot_local_vol import SpotLocalVol
from volmill.models.maximum.targets import Selection
from volmill.models.repricing import reprice_vanillas
from volmill.models.settings import Settings
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.mean_factor import MeanFactor
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract
from volmill.schema import Schema

_COEFFICIENT_LIMITS = 4.0, 2.5, 1.5, 0.75
_MOST_SLIP_BP = 5.0
_FLAT = Shape.flat()
_CONSTANT = SquareRoot(v0=1.0, kappa=1.0, theta=1.0, xi=0.0, rho=0.0)


@dataclass(frozen=True, eq=False)
class Lmv(Model):
    name: ClassVar[str] = "lmv"
    settings_type: ClassVar[type[Settings]] = LmvSettings
    schema: ClassVar[Schema] = SCHEMA

    context: Context
    expiries: Floats
    shapes: tuple[Shape, ...]
    smoothing: Floats
    times: Floats
    levels: Floats
    means: Floats
    side: Side = "upper"

    @classmethod
    def fit(cls, job: Job[LmvSettings]) -> Self:
        """A shape can be too steep for any grid to find its mean, and the vanillas then slip.

        They come first: the fit is repeated with a gentler shape, and the check names its misses.
        """
        selection = Selection.of(job.market, job.context.surface, job.settings.side)
        for limit in _COEFFICIENT_LIMITS:
            model = cls._fit_within(job, selection, limit)
            steepest = max(np.abs(shape.coefficients).max() for shape in model.shapes)
            if steepest < 0.6 * limit or model._worst_slip_bp(job) < _MOST_SLIP_BP:
                break
        if limit < _COEFFICIENT_LIMITS[0]:
            message = "the touches ask for a steeper shape than keeps the vanillas; it was limited"
            warnings.warn(message, VolmillWarning, stacklevel=2)
        return model

    def _worst_slip_bp(self, job: Job[LmvSettings]) -> float:
        pricer = Pricer(self.engines(), self.context.curves, solver_level=2)
        check = reprice_vanillas(pricer, self.surface, job.market.vanillas, job.settings)
        return check.metrics["worst_error_bp"]

    @classmethod
    def _fit_within(cls, job: Job[LmvSettings], selection: Selection, limit: float) -> Self:
        groups = selection.by_expiry(cls.name, job.settings.side or "upper or lower")
        local_vol, expiries = SpotLocalVol.of(job.context, selection.side), [*groups]
        shapes, smoothing = fit_shapes(
            local_vol, groups, job.settings.smoothing, limit, job.fan_out
        )
        # Past the last touch its shape is held, growing with the spread of spot.
        for expiry in _later_expiries(expiries[-1], job.settings.last_time(job, expiries[-1])):
            expiries.append(expiry)
            shapes.append(replace(shapes[-1], width=local_vol.width(expiry)))
            smoothing.append(smoothing[-1])
        return cls.of(job.context, np.array(expiries), shapes, np.array(smoothing), selection.side)

    @classmethod
    def of(
        cls,
        context: Context,
        expiries: Floats,
        shapes: Sequence[Shape],
        smoothing: Floats,
        side: Side,
    ) -> Self:
        """Return the model that has these shapes and the vanillas of the context's surface."""
        table = mean_shapes(SpotLocalVol.of(context, side), expiries.tolist(), shapes)
        return cls(context, expiries, tuple(shapes), smoothing, *table, side)

    def on_surface(self, surface: Surface) -> Self:
        context = replace(self.context, models={"surface": surface})
        return self.of(context, self.expiries, self.shapes, self.smoothing, self.side)

    def check(self, job: Job[Any]) -> Check:
        check = check_touches(self, job, self.side)
        loosened = self.smoothing < job.settings.smoothing
        if not loosened.any():
            return check
        first = self.context.curves.variance_time.years(self.expiries[loosened][0])
        warning = (
            f"smoothing was lowered from {job.settings.smoothing:g} to {self.smoothing.min():g} to "
            f"bring quotes inside bid-ask, first at {first:.4g} years"
        )
        return replace(check, warnings=(*check.warnings, warning))

    def up_and_out_calls(
        self, expiries: ArrayLike, strikes: ArrayLike, barriers: ArrayLike
    ) -> Floats:
        """Return today's values by expiry, strike and barrier, all at once from the forward PIDE.

        A strike of 0 gives the foreign no-touch, and an infinite barrier the vanilla.
        """
        return up_and_out_calls(self, self.context.curves, expiries, strikes, barriers)

    def vol(self, expiry: float, strikes: ArrayLike, maxima: ArrayLike | None = None) -> Floats:
        """Return the vol of spot at a time, level and running maximum; the last two broadcast.

        A maximum under the strike or under today's spot is raised to it. On the lower side `maxima`
        are running minima, and are lowered likewise.
        """
        curves, local_vol = self.context.curves, self.surface.local_vol(expiry, strikes)
        levels, times = curves.log_moneyness(expiry, strikes), curves.variance_time.of([expiry])
        mean = self.mean_shape(times, levels.reshape(1, -1)).reshape(levels.shape)
        shape = self.shape(times[0]).of_spots(curves.spot, strikes, maxima, self.side)
        return local_vol * np.sqrt(shape / mean)

    def shape(self, time: float) -> Shape:
        return (*self.shapes, _FLAT)[int(np.searchsorted(self.expiries, time))]

    @cached_property
    def local_vol(self) -> SpotLocalVol:
        return SpotLocalVol.of(self.context, self.side, self.expiries)

    @cached_property
    def _means(self) -> MeanFactor:
        knots = np.broadcast_to(self.levels, self.means.shape)
        return MeanFactor(self.times, np.stack([knots, np.log(self.means)], axis=1))

    def mean_shape(self, times: Floats, log_moneyness: Floats) -> Floats:
        """Return E[shape | spot] as a `Field`; at an expiry, the value just before."""
        curves = self.local_vol.curves
        levels = np.log(curves.spot_at(times[:, None], log_moneyness) / curves.spot)
        means = self._means(times * (1.0 - 1e-12), levels)
        return np.where(times[:, None] <= self.expiries[-1], means, 1.0)

    @property
    def breaks(self) -> Floats:
        return self.local_vol.breaks

    def span(self, expiry: float) -> Span:
        return self.local_vol.span(expiry)

    def leg(self, layers: Layers, times: Floats) -> Leg:
        middles = 0.5 * (times[1:] + times[:-1])
        scales = self.local_vol.variance(middles, layers, self.mean_shape)
        shape = self.shape(middles[0]).on(layers)
        return Leg(layers, times, scales, lambda _: shape)

    def engines(self) -> Engines:
        curves = self.context.curves
        dynamics = TwoFactor(self.local_vol.diffusion, _CONSTANT, self.mean_shape)
        simulator = MaximumSimulator(
            dynamics, lambda time: self.shape(time).table, curves, drivers=2, side=self.side
        )
        caveat = caveats.joined(
            self._past_horizon, caveats.unquoted_side(self.name, [self.side], curves)
        )
        return Engines((MaximumSolver(self, curves),), simulator, caveat, check_level=2)

    def _past_horizon(self, contract: Contract) -> str | None:
        curves = self.context.curves
        years = curves.variance_time.years(self.expiries[-1])
        if contract.expiry <= caveats.GRACE * years or not caveats.depends_on_path(
            contract, curves
        ):
            return None
        return (
            f"beyond {years:.3g} years lmv is plain local vol; "
            "set `horizon` to hold its last shape for longer"
        )

    def to_dataset(self) -> xr.Dataset:
        return self.schema.dataset(
            expiry=self.expiries,
            log_shape=[shape.coefficients for shape in self.shapes],
            width=[shape.width for shape in self.shapes],
            smoothing=self.smoothing,
            time=self.times,
            log_spot=self.levels,
            mean_shape=self.means,
            side=self.side,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        expiries, coefficients, widths, smoothing, times, levels, means = (
            np.array(dataset[name]) for name in cls.schema.arrays
        )
        shapes, side = tuple(map(Shape, coefficients, widths.tolist())), dataset.attrs.get("side")
        return cls(context, expiries, shapes, smoothing, times, levels, means, side or "upper")


def _later_expiries(last: float, horizon: float) -> list[float]:
    """Return the ends of periods from `last` to `horizon`, each at most twice its start."""
    count = max(int(np.ceil(np.log2(horizon / last) - 1e-6)), 0)
    return [float(expiry) for expiry in np.geomspace(last, horizon, count + 1)[1:]]
