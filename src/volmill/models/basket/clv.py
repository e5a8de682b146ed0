"""`clv-basket`: each member's collocating local vol, on correlated Ornstein-Uhlenbeck kernels.

From Grzelak (2019), "The collocating local volatility framework". If the kernels share one speed,
the members are joined at every date by the same Gaussian copula as under `elv`. With a speed for
each, as in Maaraf's section 2.2.2, the correlation is that of the kernels' Brownian motions, and
the members' own correlation fades with time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from volmill.engines.base import Engines
from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.kernels.mc.baskets import SCORES
from volmill.models.base import Context, Job, Model
from volmill.models.basket.members import PROBABILITIES, Members
from volmill.models.basket.paths import BasketSimulator, kept_correlation
from volmill.models.basket.surface import BasketSurface, basket_surface
from volmill.models.check import Check
from volmill.models.clv import drift
from volmill.models.clv.ou import OuProcess, Speed
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract
from volmill.schema import Array, Schema

_DRIFT_WORTH_A_WARNING = 0.01
_DRIFT_WORTH_A_CAVEAT = 5e-4
_GAP_WORTH_A_WARNING = 10.0  # bp of vol
_TOLERANCE = 1e-4

Speeds = float | Sequence[float] | Mapping[str, float]


class ClvBasketSettings(Settings):
    kappa: Speed | tuple[Speed, ...] | dict[str, Speed] = Field(
        0.0, description="The kernels' speed of mean reversion, of either sign, or each member's"
    )

    @field_validator("kappa", mode="wrap")
    @classmethod
    def _speeds(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """One message, where pydantic would give one for each member of the union."""
        try:
            return validate(value)
        except ValueError:
            raise ValueError(
                "should be a number from -5 to 20, or a list or table with one for each member"
            ) from None


@dataclass(frozen=True, eq=False)
class ClvBasket(Model):
    name: ClassVar[str] = "clv-basket"
    settings_type: ClassVar[type[Settings]] = ClvBasketSettings
    schema: ClassVar[Schema] = Schema(
        {
            "expiry": Array(("expiry",), "Each expiry of the basket, in calendar years"),
            "drift_score": Array(("drift_score",), "Normal score of every member at expiry / 2"),
            "drift": Array(
                ("expiry", "drift_score"), "The basket's expected return from then, net of carry"
            ),
        },
        {"parameters": "`kappa`, or a table of it by member. The maps follow from `surface`"},
    )

    context: Context
    members: Members
    speeds: Floats
    """The speed of mean reversion of each member's kernel."""

    @classmethod
    def fit(cls, job: Job[ClvBasketSettings]) -> Self:
        return cls.of(job.context, job.settings.kappa)

    @classmethod
    def of(cls, context: Context, kappa: Speeds = 0.0) -> Self:
        members = basket_surface(context).members
        return cls(context, members, _by_member(kappa, members.basket.names))

    @property
    def parameters(self) -> dict[str, Any]:
        """`kappa`: one number, or each member's by its name if they differ."""
        speeds = self.speeds.tolist()
        by_name = dict(zip(self.members.basket.names, speeds, strict=True))
        return {"kappa": by_name if np.ptp(self.speeds) else speeds[0]}

    @property
    def process(self) -> OuProcess:
        """The kernel that all members share. Release 0.1.0 had this, and no unequal speeds."""
        if np.ptp(self.speeds):
            raise InputError("the members' kernels have unequal speeds; see `speeds`")
        return OuProcess(float(self.speeds[0]))

    def on_surface(self, surface: Surface) -> Self:
        return self.of(replace(self.context, models={"surface": surface}), self.speeds.tolist())

    def engines(self) -> Engines:
        drift_to = cache(self.conditional_drift)

        def caveat(contract: Contract) -> str | None:
            if not (contract.exercise_right or contract.corridors or len(contract.dates) > 1):
                return None
            if contract.expiry <= 0.0:
                return None
            if np.abs(row := drift_to(contract.expiry)).max() < _DRIFT_WORTH_A_CAVEAT:
                return None
            effect = "early exercise profits from that"
            if not contract.exercise_right:
                effect = "a price that depends on the path leans on that; compare multi-lv's"
            return f"under {self.name} {drift.describe(contract.expiry, row)}; {effect}"

        return Engines(simulator=BasketSimulator(self.members, self.speeds), caveat=caveat)

    def conditional_drift(self, expiry: float) -> Floats:
        """Return what `clv.drift.conditional_drift` does, with every member at the same score."""
        expiry = float(self.members.curves.own_time(expiry))
        start, expected = 0.5 * expiry, np.zeros(drift.SCORES.size)
        shares = self.members.shares(np.array([start]))[0]
        before, after = (shares[:, None] * self.members.tables(time) for time in (start, expiry))
        for speed in np.unique(self.speeds).tolist():
            process = OuProcess(speed)
            states = process.quantiles(start, _TOLERANCE)(drift.SCORES)
            ends = [process.transition(start, expiry, x, _TOLERANCE)(SCORES) for x in states]
            scores = process.quantiles(expiry, _TOLERANCE).inverse(np.array(ends))
            expected += (
                np.interp(scores, SCORES, after[self.speeds == speed].sum(axis=0)) @ PROBABILITIES
            )
        return np.asarray(expected / np.interp(drift.SCORES, SCORES, before.sum(axis=0)) - 1.0)

    def check(self, job: Job[Any]) -> Check:
        from volmill.models.repricing import reprice

        surface = basket_surface(self.context)
        market = surface.quoted(job.market)
        if np.ptp(self.speeds) and not surface.has_index:
            check = self._against_own_copula(surface, job)
        else:
            check = reprice(self.engines(), surface, market, job.settings, surface.check_paths)
        horizon = self.members.basket.horizon
        size = float(np.abs(row := self.conditional_drift(horizon)).max())
        doubt = f"{drift.describe(horizon, row)}; for early exercise and exposure prefer elv"
        return replace(
            check,
            metrics={**check.metrics, "martingale_defect": size},
            warnings=check.warnings + (doubt,) * (size > _DRIFT_WORTH_A_WARNING),
        )

    def _against_own_copula(self, surface: BasketSurface, job: Job[Any]) -> Check:
        """Compare the paths, at the horizon, with an integral at the correlation left by then."""
        from volmill.models.repricing import reprice

        basket, time = self.members.basket, float(self.members.expiries[-1])
        faded = replace(
            basket, correlation=basket.correlation * kept_correlation(self.speeds, time)
        )
        own = BasketSurface.of(surface.context, replace(self.members, basket=faded), surface.seed)
        market = own.quoted(job.market)
        last = market.vanillas.select(market.vanillas.expiry == market.vanillas.expiry.max())
        check = reprice(
            self.engines(), own, replace(market, vanillas=last), job.settings, surface.check_paths
        )
        gaps = last.vol - surface.implied_vol(last.expiry, last.strike)
        gap = 1e4 * float(gaps[np.abs(gaps).argmax()])
        warning = (
            f"unequal speeds weaken the members' correlation, so at the horizon the basket's vols "
            f"differ from those of `surface` by up to {gap:+.0f} bp"
        )
        return replace(
            check,
            metrics={**check.metrics, "surface_gap_bp": abs(gap)},
            warnings=check.warnings + (warning,) * (abs(gap) > _GAP_WORTH_A_WARNING),
        )

    def to_dataset(self) -> xr.Dataset:
        expiries = self.members.basket.expiries
        return self.schema.dataset(
            expiry=expiries,
            drift_score=drift.SCORES,
            drift=[self.conditional_drift(expiry) for expiry in expiries.tolist()],
            parameters=self.parameters,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        return cls.of(context, dataset.attrs["parameters"]["kappa"])


def _by_member(kappa: Speeds, names: list[str]) -> Floats:
    if isinstance(kappa, Mapping):
        given = {name.casefold(): speed for name, speed in kappa.items()}
        if sorted(map(str.casefold, kappa)) != sorted(map(str.casefold, names)):
            raise InputError(
                f"kappa names {', '.join(kappa)}, but the members are {', '.join(names)}"
            )
        return np.array([given[name.casefold()] for name in names], float)
    if isinstance(kappa, Sequence) and len(kappa) != len(names):
        raise InputError(f"kappa lists {len(kappa)} speeds for {len(names)} members")
    return np.full(len(names), kappa, float)
