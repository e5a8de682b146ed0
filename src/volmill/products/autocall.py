"""Autocallable notes, with conditional coupons and capital at risk."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volmill.errors import InputError
from volmill.market.curves import Curves
from volmill.products.barrier import MOST_MONITORED_LEGS, Barrier
from volmill.products.base import CashFlow, Contract, Form, Legs, weighted
from volmill.products.european import European
from volmill.products.payoff import ONE, Payoff
from volmill.products.product import SCHEDULE, Product, ProductColumn, Standing
from volmill.products.row import Row
from volmill.products.view import Corridor, PathView


@dataclass(frozen=True)
class Autocall(Contract):
    """One unit of principal. It is repaid on the first date when spot is at or over `upper`.

    If that never happens it pays 1 at expiry, or spot over `initial` if spot is under `lower`.
    """

    observations: tuple[float, ...]
    upper: float
    lower: float
    initial: float
    coupon: float
    coupon_level: float
    memory: bool = False
    missed: float = 0.0
    """The sum of the coupons that were missed before the first of these dates."""

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        alive: Any = True
        owed: Any = self.missed
        for time, spot in zip(self.observations, paths.spots(self.observations), strict=True):
            goes_on = spot < self.upper
            coupon = (owed + self.coupon) * (spot >= self.coupon_level)
            if self.memory:
                owed = owed + self.coupon - coupon
            if time < self.expiry:
                yield time, alive * (coupon + ~goes_on)
            else:
                principal = np.where(goes_on & (spot < self.lower), spot / self.initial, 1.0)
                yield time, alive * (coupon + principal)
            alive = alive & goes_on

    @property
    def dates(self) -> tuple[float, ...]:
        return self.observations

    @property
    def strike(self) -> float:
        return self.lower or self.upper

    def notional(self, spot: float) -> float:
        return 1.0

    def forms(self, curves: Curves) -> Legs | None:
        """Return each payment as a digital that earlier dates knock out.

        There are no such forms if memory links the coupons.
        """
        dates, level = self.observations, self.coupon_level
        is_linked = self.memory and level != self.upper
        if is_linked or level > self.upper or len(dates) > MOST_MONITORED_LEGS:
            return None
        discounts, legs = curves.discount(dates), list[tuple[float, Form]]()

        def uncalled(count: int, payoff: Payoff) -> Legs:
            corridor = Corridor(0.0, self.upper, dates[:count])
            return Barrier(dates[count - 1], payoff, corridor).forms(curves)

        for count, time in enumerate(dates, 1):
            coupon = self.missed + self.coupon * (count if self.memory else 1)
            # It pays principal and coupon if it reached this date, less what it then holds back.
            if count == 1:
                legs += European(time, Payoff(1.0 + coupon, 0.0)).forms(curves)
            else:
                waiting = float(discounts[count - 1] / discounts[count - 2])
                legs += weighted((1.0 + coupon) * waiting, uncalled(count - 1, ONE))
            legs += weighted(-coupon, uncalled(count, ONE.within(0.0, level)))
            if time < self.expiry:
                legs += weighted(-1.0, uncalled(count, ONE))
            elif self.lower:
                legs += uncalled(count, Payoff(-1.0, 1.0 / self.initial, high=self.lower))
        return tuple(legs)


def _read(row: Row) -> Contract | Standing:
    upper, coupon = row.level("upper"), row.get("coupon")
    initial = row.level("strike") if row.get("strike") else row.pin("strike", row.initial)
    if not 0.0 <= coupon < 1.0:
        raise InputError(f"coupon {coupon:g} is paid on each date for one unit; write 0.02 or 2%")
    if not 0.1 < upper / initial < 10.0:
        raise InputError(
            f"upper {upper:g} is far from the strike, {initial:g}; write a level of spot, or 100%"
        )
    dates = tuple(dict.fromkeys((*row.fixing_dates(), row.expiry)))
    levels = upper, row.level("lower", 0.0), initial
    note = Autocall(
        row.expiry,
        dates,
        *levels,
        coupon,
        row.level("coupon_level", upper),
        row.get("memory", False),
    )
    for time in (time for time in dates if time <= 0.0):
        spot = row.past.at(time)
        if spot >= upper and time < row.expiry:
            last = replace(note, expiry=0.0, observations=(0.0,)) if time == 0.0 else None
            return Standing(last, "called")
        if time < 0.0:
            missed = note.missed + coupon if note.memory and spot < note.coupon_level else 0.0
            note = replace(note, observations=note.observations[1:], missed=missed)
    return note


PRODUCTS = (
    Product(
        "autocall",
        _read,
        needs=("upper", "coupon", SCHEDULE),
        allows=("strike", "lower"),
        columns=(
            ProductColumn("coupon", "ratio", "couponrate"),
            ProductColumn("coupon_level", "level", "couponbarrier coupontrigger"),
            ProductColumn("memory", "flag", "memorycoupon couponmemory"),
        ),
        synonyms="autocallable autocallablenote phoenix",
        in_cash=True,
    ),
)
