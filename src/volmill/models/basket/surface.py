"""The `surface` of a basket: its members' surfaces, and its own from theirs or an index."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from volmill.errors import FitError, VolmillError
from volmill.io.description import checked
from volmill.market.market import Market, Member
from volmill.market.quotes import Vanillas
from volmill.models.base import Context, Job
from volmill.models.basket.members import Members
from volmill.models.basket.stacking import stack, stacked_schema, unstack
from volmill.models.check import Check
from volmill.models.settings import Settings
from volmill.models.surface_fit.model import FittedSurface
from volmill.models.surface_fit.settings import SurfaceSettings
from volmill.schema import Schema

_QUOTED_SCORES = np.linspace(-2.0, 2.0, 9)
_CHECK_NUMBERS = 1 << 21  # paths times members
_CHECK_PATHS = (1 << 13, 1 << 17)  # fewest and most


@dataclass(frozen=True, eq=False)
class BasketSurface(FittedSurface):
    schema: ClassVar[Schema] = Schema(
        {**FittedSurface.schema.arrays, **stacked_schema(FittedSurface.schema).arrays},
        {
            "member_sizes": "For each member that has quotes, the sizes of its own dimensions",
            "seed": "Keys the Sobol points of the integral over the members",
            "has_index": "Whether the basket's own surface is fitted to the quotes of an index",
        },
    )

    members: Members = field(kw_only=True)
    seed: int = field(kw_only=True)
    has_index: bool = field(default=False, kw_only=True)

    @classmethod
    def fit(cls, job: Job[SurfaceSettings]) -> Self:
        basket = job.market.basket
        assert basket is not None
        quoted = [member for member in basket.members if member.market]
        members = Members.of(basket, job.fan_out(_fit_member, quoted, job.settings, kind="members"))
        if len(job.market.vanillas):
            return cls._extending(FittedSurface.fit(job), members, job.settings.seed, True)
        return cls.of(job.context, members, job.settings.seed)

    @classmethod
    def _extending(cls, own: FittedSurface, members: Members, seed: int, has_index: bool) -> Self:
        return cls(**_own_fields(own), members=members, seed=seed, has_index=has_index)

    @classmethod
    def of(cls, context: Context, members: Members, seed: int = 0) -> Self:
        from volmill.models.basket.inversion import chain_for, invert
        from volmill.models.basket.law import basket_targets

        targets = basket_targets(members, seed)
        own = invert(targets, chain_for(targets), context.curves)
        return cls(
            own.curves, own.chain, own.expiries, own.vols, context, members=members, seed=seed
        )

    def shifted(self, shift: float) -> Self:
        """Return the basket whose members' local vols, and any index's, are higher by `shift`."""
        surfaces = tuple(surface.shifted(shift) for surface in self.members.surfaces)
        return self.with_index_shifted(shift).with_members(self.members.moved(surfaces=surfaces))

    def with_index_shifted(self, shift: float) -> Self:
        """Return the basket whose index, if it has one, has its local vols higher by `shift`."""
        if not self.has_index:
            return self
        return self._extending(self._own.shifted(shift), self.members, self.seed, True)

    def with_members(self, members: Members) -> Self:
        """Return the basket of other members. Its smile follows them, unless it is an index's."""
        if self.has_index:
            return replace(self, members=members)
        return self.of(self.context, members, self.seed)

    def quoted(self, market: Market) -> Market:
        """Return `market` with this surface's vols as quotes, for the models that ask for some."""
        if self.has_index:
            return market
        years = self.members.basket.expiries
        smiles = [self.spot_smile(expiry) for expiry in years.tolist()]
        levels = np.array([smile.quantiles(_QUOTED_SCORES) for smile in smiles])
        vols = np.concatenate([s.implied_vol(row) for s, row in zip(smiles, levels, strict=True)])
        expiries = np.repeat(years, _QUOTED_SCORES.size)
        strikes = self.curves.forward(expiries) * np.exp(levels.ravel())
        rows = np.zeros(vols.size, np.int64)
        return replace(market, vanillas=Vanillas(expiries, strikes, vols, vols, vols, rows))

    def check(self, job: Job[SurfaceSettings]) -> Check:
        """Check each member against its quotes, and the basket against its index or paths."""
        from volmill.models.surface_fit.check import DETAILS

        pairs = self._fitted_members
        checks = job.fan_out(_check_member, pairs, job.settings, kind="members")
        own = self._own.check(job) if self.has_index else self.against_paths(self, job)
        return Check(
            own.metrics,
            xr.merge([own.details, stack([check.details for check in checks], DETAILS)]),
            tuple(line for check in (*checks, own) for line in check.warnings),
            tuple(line for check in (*checks, own) for line in check.failures),
        )

    @property
    def check_paths(self) -> int:
        count = len(self.members.surfaces)
        return int(np.clip(_CHECK_NUMBERS >> (count - 1).bit_length(), *_CHECK_PATHS))

    def against_paths(self, surface: Any, job: Job[Any]) -> Check:
        """Compare the vols from fresh paths of every member with those of `surface`."""
        from volmill.engines.base import Engines
        from volmill.engines.mc.estimator import MOST_SEED
        from volmill.engines.pricer import Pricer
        from volmill.models.basket.paths import BasketSimulator
        from volmill.models.repricing import reprice_vanillas

        speeds = np.zeros(len(self.members.surfaces))
        engines = Engines(simulator=BasketSimulator(self.members, speeds))
        seed = (job.settings.seed + 1) % MOST_SEED
        pricer = Pricer(engines, self.curves, paths=self.check_paths, seed=seed)
        return reprice_vanillas(pricer, surface, self.quoted(job.market).vanillas, job.settings)

    def to_dataset(self) -> xr.Dataset:
        members = [surface.to_dataset() for _, surface in self._fitted_members]
        dataset = xr.merge([self._own.to_dataset(), stack(members, FittedSurface.schema)])
        sizes = [dict(member.sizes) for member in members]
        return dataset.assign_attrs(member_sizes=sizes, seed=self.seed, has_index=self.has_index)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        basket = context.basket
        assert basket is not None
        parts = unstack(dataset, FittedSurface.schema, dataset.attrs["member_sizes"])
        surfaces = [
            FittedSurface.from_dataset(part, Job(market, Settings()).context)
            for part, market in zip(parts, basket.markets, strict=True)
        ]
        own, members = FittedSurface.from_dataset(dataset, context), Members.of(basket, surfaces)
        attrs = dataset.attrs
        return cls._extending(own, members, attrs["seed"], attrs.get("has_index", False))

    @property
    def _own(self) -> FittedSurface:
        return FittedSurface(**_own_fields(self))

    @property
    def _fitted_members(self) -> list[tuple[Member, FittedSurface]]:
        pairs = zip(self.members.basket.members, self.members.surfaces, strict=True)
        return [
            (member, surface) for member, surface in pairs if isinstance(surface, FittedSurface)
        ]


def _own_fields(surface: FittedSurface) -> dict[str, Any]:
    return {each.name: getattr(surface, each.name) for each in fields(FittedSurface) if each.init}


def basket_surface(context: Context) -> BasketSurface:
    if not isinstance(context.surface, BasketSurface):
        raise FitError("a basket's models need the surface of a market with a [basket] table")
    return context.surface


def _member_job(member: Member, settings: Settings) -> Job[SurfaceSettings]:
    """A member's own `[models.surface]` goes on top of the basket's."""
    market = member.market
    assert market is not None
    keys = {**settings.model_dump(exclude_none=True), **market.settings.get("surface", {})}
    return Job(market, checked(SurfaceSettings, keys, market.source, "models.surface"))


def _fit_member(member: Member, settings: Settings) -> FittedSurface:
    try:
        return FittedSurface.fit(_member_job(member, settings))
    except VolmillError as error:
        raise FitError(f"{member.name}: {error}") from None


def _check_member(pair: tuple[Member, FittedSurface], settings: Settings) -> Check:
    member, surface = pair
    job = _member_job(member, settings)
    check = surface.check(job)
    failures, least = check.failures, job.settings.min_inside_bid_ask
    if (share := check.metrics.get("inside_bid_ask", 1.0)) < least:
        failures += (
            f"{share:.1%} of vanillas are inside bid-ask; min_inside_bid_ask is {least:g}",
        )
    return replace(
        check,
        warnings=tuple(f"{member.name}: {line}" for line in check.warnings),
        failures=tuple(f"{member.name}: {line}" for line in failures),
    )
