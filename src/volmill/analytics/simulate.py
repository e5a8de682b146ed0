"""A model's paths on given dates, as xarray."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, overload

import numpy as np
import xarray as xr

from volmill.analytics.positions import require_model
from volmill.engines import grids
from volmill.engines.dynamics import Simulator, members_of
from volmill.engines.mc.estimator import DEFAULT_PATHS, MOST_DATES, MOST_PATHS, MOST_SEED
from volmill.engines.mc.sampling import REPLICATES, Sampler
from volmill.engines.mc.scenarios import Timeline
from volmill.errors import InputError, VolmillError, VolmillWarning
from volmill.io.coordinates import Expiries, read_years
from volmill.io.limits import MAX_YEARS
from volmill.kernels.jit import Floats
from volmill.models.base import Model
from volmill.products.base import Contract
from volmill.products.view import PathView

Normals = Callable[[tuple[int, int, int], Floats], Floats]
Arrays = dict[str, Floats]

_STEPS_TO_A_DATE = 32
_LONGEST_STEP = 1.0 / 48.0  # years
_MOST_STEPS = 4096  # up to which steps are halved for a vol that ripples
_NORMALS_AT_ONCE = 1 << 20
_MOST_VALUES = 1 << 28  # of spot in one dataset, which is 2 GB


@overload
def simulate(
    model: Model,
    dates: Expiries,
    paths: int = ...,
    seed: int = ...,
    *,
    fineness: float = ...,
    normals: Normals | None = ...,
    block: None = ...,
) -> xr.Dataset: ...
@overload
def simulate(
    model: Model,
    dates: Expiries,
    paths: int = ...,
    seed: int = ...,
    *,
    fineness: float = ...,
    normals: Normals | None = ...,
    block: int,
) -> Iterator[xr.Dataset]: ...
def simulate(
    model: Model,
    dates: Expiries,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    *,
    fineness: float = 1.0,
    normals: Normals | None = None,
    block: int | None = None,
) -> xr.Dataset | Iterator[xr.Dataset]:
    """Return risk-neutral paths of a model such as `run["slv"]`.

    Parameters
    ----------
    dates
        Tenors, dates or years, in any order. The model takes shorter steps between them.
    paths, seed
        The number of paths, 65,536 by default. The same seed gives the same paths.
    fineness
        Multiplies the number of those steps.
    normals
        Your own random numbers, in place of scrambled Sobol points: `normals(shape, times)` returns
        independent standard normals by driver, step and path, for the steps between `times`.
    block
        Yield datasets of so many paths each. Together they are the paths of a call without it.

    Returns
    -------
    xarray.Dataset
        `spot` and each of the model's factors on (path, date), and `forward` and `discount` on
        date. Under a model with paths for a basket's members, `spot` and `forward` also have an
        `asset`, and `basket` is the basket's value.
    """
    require_model(model)
    _require_whole("paths", paths, 1, MOST_PATHS)
    _require_whole("seed", seed, 0, MOST_SEED)
    _require_whole("block", paths if block is None else block, 1, MOST_PATHS)
    if not 0.1 <= fineness <= 64.0:
        raise InputError(f"fineness must be from 0.1 to 64, got {fineness}")
    engines, years = model.engines(), _years(dates, model)
    if engines.simulator is None:
        market = model.context.market
        advice = (market and market.path_refusal) or "model 'lv' has"
        raise InputError(f"model '{model.name}' has no paths; {advice}")
    members = members_of(engines.simulator)
    if min(paths, block or paths) * years.size * (1 + len(members)) > _MOST_VALUES:
        raise InputError(
            "so many paths and dates take over 2 GB; ask for them with a smaller block"
        )
    timeline = _timeline(engines.simulator, model, years, fineness)
    for message in _caveats(model, engines.caveat, years, timeline):
        warnings.warn(message, VolmillWarning, stacklevel=2)
    simulation = _Simulation(model, engines.simulator, timeline, years, int(seed), normals)
    datasets = simulation.datasets(int(paths), int(block or paths))
    return next(datasets) if block is None else datasets


@dataclass(frozen=True, eq=False)
class _Simulation:
    model: Model
    simulator: Simulator
    timeline: Timeline
    years: Floats
    seed: int
    normals: Normals | None

    def datasets(self, paths: int, size: int) -> Iterator[xr.Dataset]:
        """Regroup the engine's own blocks into datasets of `size` paths."""
        pieces = map(self._arrays, self._normals(paths))
        left = next(pieces)
        for first in range(0, paths, size):
            count, filled = min(size, paths - first), 0
            whole = {name: np.empty((count, *array.shape[1:])) for name, array in left.items()}
            while filled < count:
                left = left if len(left["spot"]) else next(pieces)
                taken = min(count - filled, len(left["spot"]))
                for name, array in left.items():
                    whole[name][filled : filled + taken] = array[:taken]
                left, filled = {name: array[taken:] for name, array in left.items()}, filled + taken
            yield self._dataset(whole, np.arange(first, first + count))

    def _normals(self, paths: int) -> Iterator[Floats]:
        timeline, drivers = self.timeline, self.simulator.drivers
        if self.normals is None:
            steps = np.unique(timeline.dates(tuple(self.years[self.years > 0.0].tolist()))[0])
            yield from Sampler(timeline.times, drivers, self.seed, steps).blocks(paths)
            return
        size = max(_NORMALS_AT_ONCE // (drivers * timeline.times.size), 256)
        for first in range(0, paths, size):
            shape = drivers, timeline.times.size - 1, min(size, paths - first)
            drawn = np.require(self.normals(shape, timeline.years.copy()), float, ["C", "W"])
            if drawn.shape != shape or not np.isfinite(drawn).all():
                raise InputError(f"normals must return finite numbers of shape {shape}")
            yield drawn

    def _arrays(self, normals: Floats) -> Arrays:
        """Return each variable by path and date. Path i is of replicate i modulo their number."""
        view, times = self.timeline.block(normals), tuple(self.years.tolist())
        steps, forwards, escrows = self.timeline.dates(times)
        by_date = {name: np.array([view.factor(name, t) for t in times]) for name in view.factors}
        by_date["spot"] = forwards[:, None] * np.exp(view.log_moneyness[steps]) + escrows[:, None]
        if members_of(self.simulator):
            by_date |= {"basket": by_date["spot"], "spot": np.array([*map(view.members, times)])}
        if not np.isfinite(by_date["spot"]).all():
            raise VolmillError("the model's paths left the range of floating point")
        order = np.arange(view.size)
        if self.normals is None:
            order = order.reshape(REPLICATES, -1).T.ravel()
        return {name: np.moveaxis(array, -1, 0)[order] for name, array in by_date.items()}

    def _dataset(self, arrays: Arrays, numbers: Any) -> xr.Dataset:
        context, years, dims = self.model.context, self.years, ("path", "date", "asset")
        days = np.array([context.clock.day(time) for time in years.tolist()], "datetime64[s]")
        coords: dict[str, Any] = {"path": numbers, "date": days, "time": ("date", years)}
        if self.normals is None:
            coords["replicate"] = "path", numbers % REPLICATES
        forward = context.curves.forward(years)
        if context.basket and (members := members_of(self.simulator)):
            coords["asset"], forward = list(members), context.basket.forwards(years)
        variables = {name: (dims[: array.ndim], array) for name, array in arrays.items()}
        variables["forward"] = dims[1 : 1 + forward.ndim], forward
        variables["discount"] = ("date",), context.curves.discount(years)
        attrs = {"model": self.model.name, "asof": context.clock.asof.isoformat()}
        attrs |= {"underlying": context.underlying, "run": context.run_id}
        return xr.Dataset(variables, coords, attrs | {"seed": self.seed})


def _require_whole(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")


def _years(dates: Expiries, model: Model) -> Floats:
    years = np.atleast_1d(read_years(dates, model.context.clock))
    if years.ndim > 1 or not 0 < years.size <= MOST_DATES:
        raise InputError(f"dates must be a list of 1 to {MOST_DATES:,} tenors, dates or years")
    if (wrong := years[~((years >= 0.0) & (years <= MAX_YEARS))]).size:
        raise InputError(f"a date must be from 0 to {MAX_YEARS:g} years ahead, got {wrong[0]:g}")
    if not years.max() > grids.SAME_TIME:
        raise InputError("at least one date must be in the future")
    return years


def _timeline(simulator: Simulator, model: Model, years: Floats, fineness: float) -> Timeline:
    """Return steps that are short against the next date, and against the ripples in the vol."""
    curves = model.context.curves
    dates = np.unique(curves.variance_time.of(years[years > 0.0]))
    knots = grids.knots(dates, simulator.breaks)
    following = dates[np.searchsorted(dates, knots[1:] - grids.SAME_TIME)]
    longest = np.minimum(following / _STEPS_TO_A_DATE, _LONGEST_STEP) / fineness
    while True:
        counts = np.ceil(np.diff(knots) / longest * (1.0 - 1e-9)).astype(np.int64)
        times = knots if simulator.exact else grids.subdivided(knots, counts)
        timeline = Timeline(times, simulator.on(times), curves)
        if timeline.resolved or 2 * times.size > _MOST_STEPS:
            return timeline
        longest = 0.5 * longest


@dataclass(frozen=True)
class _Observation(Contract):
    """It stands for whatever the user makes of the paths, when the model is asked for a caveat."""

    times: tuple[float, ...]

    @property
    def dates(self) -> tuple[float, ...]:
        return self.times

    def cash_flows(self, paths: PathView) -> NoReturn:
        raise TypeError("an observation has no cash flows")


def _caveats(
    model: Model, caveat: Callable[[Contract], str | None], years: Floats, timeline: Timeline
) -> Iterator[str]:
    times = tuple(np.unique(years[years > 0.0]).tolist())
    quoted = model.surface.quoted_expiries
    if quoted.size and times[-1] > quoted[-1] + grids.SAME_TIME:
        yield f"vols are extrapolated past the last quoted expiry, {quoted[-1]:.4g} years"
    if not timeline.resolved:
        yield "the vol ripples more finely than the time steps; raise fineness or smoothing_bp"
    if message := caveat(_Observation(times[-1], times)):
        yield message
