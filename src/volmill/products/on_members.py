"""Any contract, written on one member of a basket, or on its worst or best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.products.base import CashFlow, Contract, ExerciseRight
from volmill.products.derived_view import DerivedView
from volmill.products.view import PathView, Underlying


@dataclass(frozen=True)
class OneMember:
    place: int

    def __call__(self, members: Floats) -> Floats:
        return cast(Floats, members[self.place])


@dataclass(frozen=True)
class Extreme:
    """The lowest or the highest of the members' spots, each over its initial level."""

    initial: tuple[float, ...]
    lowest: bool

    def __call__(self, members: Floats) -> Floats:
        ratios = members / np.array(self.initial)[:, None]
        return cast(Floats, ratios.min(axis=0) if self.lowest else ratios.max(axis=0))


@dataclass(frozen=True)
class ExchangeRate:
    """The price of one currency of an FX triangle in the cross's domestic currency."""

    powers: tuple[float, ...]
    """It is the product of the two pairs' spots, each to its power."""
    today: float
    growth_to_delivery: float = 1.0
    """Its forward to a late delivery, over that to the contract's expiry."""

    def __call__(self, members: Floats) -> Floats:
        return cast(Floats, np.prod(members ** np.array(self.powers)[:, None], axis=0))


@dataclass(frozen=True)
class OnMembers(Contract):
    """`contract`, with `level` in the place of spot."""

    contract: Contract
    level: Underlying
    today: float
    """The level now."""
    paid_in: ExchangeRate | None = None
    """What converts its payments, if they are not in the basket's currency."""

    @classmethod
    def of(
        cls, contract: Contract, level: Underlying, today: float, paid_in: ExchangeRate | None
    ) -> Self:
        if any(corridor.continuous for corridor in contract.corridors):
            raise InputError(
                "a basket's members are watched on dates, not continuously;"
                " give monitoring, such as 1D"
            )
        if (right := contract.exercise_right) and right.corridor:
            raise InputError(
                "on a basket's members it may have a barrier or early exercise, not both"
            )
        if right and paid_in:
            raise InputError(
                "it may be exercised early and does not pay the cross's domestic currency;"
                " price it from a run of its own pair"
            )
        return cls(contract.expiry, contract, level, today, paid_in)

    def cash_flows(self, paths: PathView) -> Iterable[CashFlow]:
        for time, amount in self.contract.cash_flows(_LevelView(paths, self.level)):
            if rate := self.paid_in:
                growth = rate.growth_to_delivery if time > self.expiry else 1.0
                amount = amount * growth * paths.spots((min(time, self.expiry),), rate)[0]
            yield time, amount

    @property
    def dates(self) -> tuple[float, ...]:
        return self.contract.dates

    @property
    def needs_members(self) -> bool:
        return True

    @property
    def exercise_right(self) -> ExerciseRight | None:
        right = self.contract.exercise_right
        return right and replace(right, underlying=self.level)

    def notional(self, spot: float) -> float:
        return self.contract.notional(self.today) * (self.paid_in.today if self.paid_in else 1.0)


class _LevelView(DerivedView):
    def __init__(self, paths: PathView, level: Underlying) -> None:
        self._paths, self._level = paths, level

    @property
    def paths(self) -> PathView:
        return self._paths

    def spot(self, time: float) -> Floats:
        return cast(Floats, self.spots((time,))[0])

    def spots(self, times: tuple[float, ...], of: Underlying | None = None) -> Floats:
        return self._paths.spots(times, of or self._level)
