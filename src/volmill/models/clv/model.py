"""What the three CLV models share: fitting, checking and storing."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field

from volmill.engines.base import Engines
from volmill.errors import FitError
from volmill.kernels.jit import Floats
from volmill.models import caveats
from volmill.models.base import Context, Job, Model
from volmill.models.candidates import CandidateGrid, ExoticQuotes, grid_arrays, read_grid
from volmill.models.check import Check
from volmill.models.clv import drift, stored
from volmill.models.clv.calibration import KernelFit, Search, Values
from volmill.models.clv.dynamics import clv_engines
from volmill.models.clv.maps import Collocation, Maps, Marginals, collocate
from volmill.models.clv.process import Process
from volmill.models.exotic_misses import LooseMissGate, with_misses
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract

_DRIFTS_PER_TASK = 24
_LEAST_EFFECT = 0.1  # of the candidates on a quote, in half spreads or bp
_DRIFT_WORTH_A_WARNING = 0.01
_DRIFT_FELT_BY_EXERCISE, _DRIFT_FELT_BY_PATHS = 1e-4, 1e-3


class ClvSettings(Settings, LooseMissGate):
    collocation: Collocation = Field(Collocation(), description="How the maps are built")
    paths: int = Field(10_000, ge=64, le=10_000_000, description="Paths for each candidate")
    refine: bool = Field(True, description="Whether to go on from the best candidate")


@dataclass(frozen=True, eq=False)
class Clv(Model):
    """Spot is g(t, X(t)), where g gives it the surface's law at every date."""

    process_type: ClassVar[type[Process]]
    searches: ClassVar[Mapping[str, Search]]
    """The parameters that exotics decide. A number in the settings holds one fixed."""

    context: Context
    maps: Maps
    grid: CandidateGrid | None = None
    fitted_sides: list[str] | None = None
    """The sides of the barriers that the kernel was fitted to, if it was."""

    @classmethod
    @abstractmethod
    def defaults(cls, job: Job[Any]) -> dict[str, float]:
        """Return the kernel's parameters as they are if no exotics decide any of them."""

    @classmethod
    def process_from(cls, defaults: Values, values: Values) -> Process:
        return cls.process_type(**{**defaults, **values})

    @classmethod
    def searches_for(cls, parameters: Values) -> Mapping[str, Search]:
        """Return `searches`, suited to the parameters that are not searched for."""
        return cls.searches

    @classmethod
    def fit(cls, job: Job[ClvSettings]) -> Self:
        process, grid = cls._choose_process(job)
        rule = job.settings.collocation
        maps = Maps(Marginals(job.context.surface, rule.tolerance), process, rule)
        expiries = job.market.model_quotes.expiries.tolist()
        curves = job.fan_out(collocate, expiries, maps, kind="collocation")
        maps = replace(maps, stored=dict(zip(expiries, curves, strict=True)))
        return cls(job.context, maps, grid, ExoticQuotes.of(job.market).sides if grid else None)

    @classmethod
    def of(cls, context: Context, process: Process, rule: Collocation | None = None) -> Self:
        """Return the model with this kernel, for experiments that have a surface and no market."""
        rule = rule or Collocation()
        return cls(context, Maps(Marginals(context.surface, rule.tolerance), process, rule))

    @classmethod
    def _choose_process(cls, job: Job[ClvSettings]) -> tuple[Process, CandidateGrid | None]:
        chosen = {name: getattr(job.settings, name) for name in cls.searches}
        given = {name: value for name, value in chosen.items() if isinstance(value, float)}
        defaults, quotes = cls.defaults(job), ExoticQuotes.of(job.market)
        build, searches = partial(cls.process_from, defaults), cls.searches_for(defaults)
        if len(given) == len(chosen):
            return build(given), None
        if not quotes.ids:
            if listed := [name for name, value in chosen.items() if isinstance(value, tuple)]:
                raise FitError(
                    f"{listed[0]} lists candidates, but no exotics can decide between them"
                )
            return build(given), None
        axes = {
            name: (given[name],) if name in given else chosen[name] or search.candidates
            for name, search in searches.items()
        }
        calibration = KernelFit.of(job, quotes, build)
        grid = calibration.grid(axes, job.fan_out)
        if not _decides(quotes, grid):
            return build(given), grid
        if not job.settings.refine:
            return build(grid.best), grid
        free = [name for name in axes if name not in given]
        ranges = {name: searches[name].range_around(axes[name]) for name in free}
        return build(calibration.refined(grid.best, ranges)), grid

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self.maps.process).items()}

    def on_surface(self, surface: Surface) -> Self:
        context = replace(self.context, models={**self.context.models, "surface": surface})
        return replace(
            self.of(context, self.maps.process, self.maps.rule), fitted_sides=self.fitted_sides
        )

    def engines(self) -> Engines:
        curves = self.context.curves
        caveat = caveats.joined(
            partial(self._drift_caveat, cache(self.conditional_drift)),
            caveats.unquoted_side(self.name, self.fitted_sides, curves),
        )
        return replace(clv_engines(self.maps, curves), caveat=caveat)

    def conditional_drift(self, expiry: float) -> Floats:
        """Return the expected returns over the forward's from halfway on, at `drift.SCORES`."""
        time = float(self.context.curves.variance_time.of(expiry))
        return drift.conditional_drift(time, self.maps)

    def _drift_caveat(self, drifts: Callable[[float], Floats], contract: Contract) -> str | None:
        """A barrier is exempt if the kernel was fitted to barriers, drift and all."""
        curves, exercised = self.context.curves, contract.exercise_right is not None
        exempt = contract.corridors and self.fitted_sides and not exercised
        if exempt or contract.expiry <= 0.0 or not caveats.depends_on_path(contract, curves):
            return None
        row = drifts(contract.expiry)
        if np.abs(row).max() < (_DRIFT_FELT_BY_EXERCISE if exercised else _DRIFT_FELT_BY_PATHS):
            return None
        fault = drift.describe(contract.expiry, row)
        effect = (
            "early exercise profits from that, more than Monte Carlo may find, so prefer bass or lv"
            if exercised
            else "a price that depends on the path leans on that, so compare with lv or slv"
        )
        return f"under {self.name} {fault}; {effect}"

    def check(self, job: Job[Any]) -> Check:
        check, expiries = super().check(job), job.market.model_quotes.expiries.tolist()
        if self.fitted_sides is not None:
            check = with_misses(check, job)
        rows = job.fan_out(drift.conditional_drift, expiries, self.maps, batch=_DRIFTS_PER_TASK)
        sizes, years = np.abs(rows).max(axis=1), job.market.vanillas.expiries
        warnings = [*check.warnings, *self._search_warnings(job)]
        if sizes[worst := int(sizes.argmax())] > _DRIFT_WORTH_A_WARNING:
            fault = drift.describe(years[worst], rows[worst])
            warnings.append(f"{fault}; for early exercise and exposure prefer bass or lv")
        details = drift.SCHEMA.dataset(drift_expiry=years, drift_score=drift.SCORES, drift=rows)
        metrics = {**check.metrics, "martingale_defect": float(sizes[worst])}
        return Check(metrics, xr.merge([check.details, details]), tuple(warnings), check.failures)

    def _search_warnings(self, job: Job[ClvSettings]) -> Iterator[str]:
        """Yield what the search for the kernel left unsettled."""
        if self.grid is None:
            return
        if unpriced := int(np.isnan(self.grid.errors).sum()):
            yield f"{unpriced} of {self.grid.errors.size} candidates cannot price the exotics"
        if not _decides(ExoticQuotes.of(job.market), self.grid):
            yield "the exotics do not tell the candidates apart, so the kernel is the default one"
            return
        for name, search in self.searches_for(self.parameters).items():
            axis, value = self.grid.axes[name].tolist(), self.parameters[name]
            low, high = search.range_around(axis) if job.settings.refine else (min(axis), max(axis))
            if len(axis) > 1 and min(value - low, high - value) < 1e-4 * (high - low):
                yield f"the exotics push {name} to the limit of its search, {value:g}"

    def to_dataset(self) -> xr.Dataset:
        return self.schema.dataset(
            parameters=self.parameters,
            collocation=self.maps.rule.model_dump(exclude_none=True),
            fitted_sides=self.fitted_sides,
            **stored.map_arrays(self.maps.stored),
            **grid_arrays(self.grid),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        known = Collocation.model_fields.keys() & dataset.attrs["collocation"].keys()
        rule = Collocation(**{name: dataset.attrs["collocation"][name] for name in known})
        process = cls.process_type(**dataset.attrs["parameters"])
        marginals = Marginals(context.surface, rule.tolerance)
        maps = Maps(marginals, process, rule, stored.read_maps(dataset))
        grid = read_grid(dataset, tuple(cls.searches))
        return cls(context, maps, grid, dataset.attrs.get("fitted_sides"))


def _decides(quotes: ExoticQuotes, grid: CandidateGrid) -> bool:
    """Say whether any quote's price differs enough between the candidates to choose among them."""
    misses = quotes.misses(grid.prices[~np.isnan(grid.errors)])
    return len(misses) == 1 or np.ptp(misses, axis=0).max() > _LEAST_EFFECT
