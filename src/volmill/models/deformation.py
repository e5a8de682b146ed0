"""`deformation`: a lognormal sample, bent until it reprices the surface's calls exactly.

From chapter 1 of Maaraf, "Optimization des pricing xVA suivant les caractéristiques des payoffs".
The sample is cut into buckets of equal size, each is stretched between two of the surface's
equal-probability strikes, and then drawn towards one of them until its mean is right.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from volmill.engines.base import Engines
from volmill.engines.marginal import MarginalSolver
from volmill.errors import InputError
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.kernels.random.counter import fill_normals
from volmill.market.curves import Curves
from volmill.models.base import Context, Job, Model
from volmill.models.check import Check
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract
from volmill.products.european import European
from volmill.products.payoff import Payoff
from volmill.schema import Array, Schema

_FEWEST_IN_A_BUCKET = 4
_MOST_STRIKE_ERROR = 1e-10  # of the forward


class DeformationSettings(Settings):
    paths: int = Field(1 << 16, ge=8, le=1 << 24, description="Size of the sample")
    buckets: int = Field(1024, ge=2, le=1 << 16, description="One more than the strikes repriced")
    vol: float | None = Field(
        None, gt=0.0, le=5.0, description="Of the sample before it is bent; at the money by default"
    )

    @model_validator(mode="after")
    def _fill_buckets(self) -> Self:
        if self.paths < _FEWEST_IN_A_BUCKET * self.buckets:
            raise ValueError(f"needs at least {_FEWEST_IN_A_BUCKET} paths for each bucket")
        return self


def bucket_strikes(surface: Surface, expiry: float, paths: int, buckets: int) -> Floats:
    """Return the quantiles that part a sorted sample into buckets as equal as its size allows."""
    return surface.quantile(expiry, _firsts(paths, buckets)[1:-1] / paths)


def deform(sample: Floats, surface: Surface, expiry: float, buckets: int) -> Floats:
    """Return a sample of spots at `expiry` years, bent so that it reprices the surface.

    The sorted draws are cut into `buckets` groups of equal size. The result has the surface's
    forward, and its call prices at the strikes between the groups. Every draw keeps its rank, so
    samples that were dependent stay so.
    """
    order = np.argsort(sample)
    draws = np.asarray(sample, float)[order]
    if not (buckets >= 2 and draws.size >= _FEWEST_IN_A_BUCKET * buckets):
        raise InputError(f"a sample needs 2 or more buckets of {_FEWEST_IN_A_BUCKET} or more draws")
    firsts = _firsts(draws.size, buckets)
    counts, lowest, highest = np.diff(firsts), draws[firsts[:-1]], draws[firsts[1:] - 1]
    if not (np.isfinite(draws).all() and (highest > lowest).all()):
        raise InputError("a sample must be finite, and no bucket may hold one value only")
    owner = np.repeat(np.arange(buckets), counts)
    places = (draws - lowest[owner]) / (highest - lowest)[owner]
    # Half a draw's room at each end keeps draws off the strikes, where a digital would tie.
    places = (0.5 + places * (counts - 1.0)[owner]) / counts[owner]
    strikes = bucket_strikes(surface, expiry, draws.size, buckets)
    means = _bucket_means(surface, expiry, strikes, firsts / draws.size)
    # The last bucket has no upper end: this one only sets a scale, which its mean then undoes.
    mean_places = np.add.reduceat(places, firsts[:-1]) / counts
    lower: Floats = np.r_[surface.curves.escrow(expiry), strikes]
    upper: Floats = np.r_[strikes, strikes[-1] + (means[-1] - strikes[-1]) / mean_places[-1]]
    stretched_means = lower + (upper - lower) * mean_places
    too_high: Bools = stretched_means >= means
    anchors = np.where(too_high, lower, upper)
    anchors[-1] = lower[-1]
    pulls = (means - anchors) * (upper - lower) / (stretched_means - anchors)
    bent = np.empty(draws.size)
    bent[order] = means[owner] + pulls[owner] * (places - mean_places[owner])
    return bent


def _firsts(paths: int, buckets: int) -> Ints:
    """Return where each bucket starts in the sorted sample, and the last one ends."""
    return np.arange(buckets + 1) * paths // buckets


def _bucket_means(surface: Surface, expiry: float, strikes: Floats, below: Floats) -> Floats:
    """E[S; S < K] = K P(S < K) - put(K), where the sample itself fixes the probability."""
    curves = surface.curves
    partial = strikes * below[1:-1] - surface.put(expiry, strikes) / curves.discount(expiry)
    return np.asarray(np.diff(np.r_[0.0, partial, curves.forward(expiry)]) / np.diff(below))


@dataclass(frozen=True, eq=False)
class Deformation(Model, MarginalSolver):
    """A sample is drawn and bent when an expiry is asked for. It is its own solver."""

    name: ClassVar[str] = "deformation"
    settings_type: ClassVar[type[Settings]] = DeformationSettings
    schema: ClassVar[Schema] = Schema(
        {
            "expiry": Array(("expiry",), "Each quoted expiry, in years"),
            "strike": Array(("expiry", "edge"), "Equal-probability strikes, whose calls are exact"),
        },
        {"sample": "`paths`, `buckets`, `vol` and `seed`, from which a sample is drawn again"},
    )

    context: Context
    expiries: Floats
    settings: DeformationSettings

    @classmethod
    def fit(cls, job: Job[DeformationSettings]) -> Self:
        return cls(job.context, job.market.vanillas.expiries, job.settings)

    @classmethod
    def of(cls, context: Context, **settings: Any) -> Self:
        """Return the model on a surface that has no market."""
        return cls(context, context.surface.quoted_expiries, DeformationSettings(**settings))

    def strikes(self, expiry: float) -> Floats:
        """Return the strikes at which calls and puts are exactly the surface's."""
        return bucket_strikes(self.surface, expiry, self.settings.paths, self.settings.buckets)

    def sample(self, expiry: float | str | date) -> Floats:
        """Return spots at `expiry`. A draw has one rank at every expiry: these are not paths."""
        surface, settings = self.surface, self.settings
        expiry = float(surface.years(expiry))
        normals = np.empty(settings.paths)
        fill_normals(settings.seed % (1 << 63), 0, 0, normals)
        vol = settings.vol or surface.implied_vol(expiry, surface.curves.forward(expiry))
        return deform(np.exp(vol * np.sqrt(expiry) * normals), surface, expiry, settings.buckets)

    def engines(self) -> Engines:
        refusal = partial(_refusal, self.context.curves)
        return Engines(solvers=(self,), caveat=self._caveat, refusal=refusal)

    def values_at(self, expiry: float, payoffs: list[Payoff]) -> Floats:
        expiry = float(self.context.curves.variance_time.years(expiry))  # solvers get variance time
        spots = np.sort(self.sample(expiry))
        ends = np.searchsorted(spots, [(payoff.low, payoff.high) for payoff in payoffs])
        sums = [
            p.line(spots[first:end]).sum() for p, (first, end) in zip(payoffs, ends, strict=True)
        ]
        return np.asarray(self.context.curves.discount(expiry) / spots.size * np.array(sums))

    def _caveat(self, contract: Contract) -> str | None:
        strike, buckets = contract.strike, self.settings.buckets
        if (
            strike is None
            or abs(self.surface.cdf(contract.expiry, strike) - 0.5) < 0.5 - 1 / buckets
        ):
            return None
        return (
            f"its strike lies in the outermost 1/{buckets} of the sample, of which only the mean"
            " is the surface's; raise buckets, or use model 'surface'"
        )

    def on_surface(self, surface: Surface) -> Self:
        return replace(self, context=replace(self.context, models={"surface": surface}))

    def check(self, job: Job[Any]) -> Check:
        """The usual check lies between its strikes. This adds those, and the law as a whole."""
        check = super().check(job)
        errors, distances = np.array([self._misses(t) for t in self.expiries.tolist()]).T
        metrics = {"strike_error": float(errors.max()), "ks_distance": float(distances.max())}
        missed = f"a call at one of its own strikes is off by {errors.max():.2g} of the forward"
        failures = check.failures + (missed,) * (not errors.max() <= _MOST_STRIKE_ERROR)
        return replace(check, metrics={**check.metrics, **metrics}, failures=failures)

    def _misses(self, expiry: float) -> tuple[float, float]:
        """Return the worst call's error, per unit of forward, and Kolmogorov's distance."""
        surface, curves = self.surface, self.context.curves
        spots, strikes = np.sort(self.sample(expiry)), self.strikes(expiry)
        firsts = np.searchsorted(spots, strikes)
        sums = np.r_[np.cumsum(spots[::-1])[::-1], 0.0][firsts]
        calls = (sums - strikes * (spots.size - firsts)) / spots.size
        errors = calls - surface.call(expiry, strikes) / curves.discount(expiry)
        gaps = surface.cdf(expiry, spots) - (np.arange(spots.size) + 0.5) / spots.size
        distance = np.abs(gaps).max() + 0.5 / spots.size
        return float(np.abs(errors).max() / curves.forward(expiry)), float(distance)

    def to_dataset(self) -> xr.Dataset:
        strikes = [self.strikes(expiry) for expiry in self.expiries.tolist()]
        return self.schema.dataset(
            expiry=self.expiries,
            strike=np.reshape(strikes, (-1, self.settings.buckets - 1)),
            sample=self.settings.model_dump(include={"paths", "buckets", "vol", "seed"}),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        settings = DeformationSettings(**dataset.attrs["sample"])
        return cls(context, np.array(dataset["expiry"]), settings)


def _refusal(curves: Curves, contract: Contract) -> str | None:
    forms = contract.forms(curves)
    if forms is not None and all(type(form) is European for _, form in forms):
        return None
    return (
        "it bends a sample at each expiry apart and knows nothing of the path between,"
        " so it prices European payoffs only"
    )
