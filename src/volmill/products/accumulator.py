"""Accumulators and decumulators: a strip of geared forwards that a barrier ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from volmill.errors import InputError
from volmill.market.curves import Curves
from volmill.products.barrier import MOST_MONITORED_LEGS, Barrier
from volmill.products.base import CashFlow, Contract, Legs, weighted
from volmill.products.european import European
from volmill.products.payoff import Payoff
from volmill.products.product import SCHEDULE, Product, Standing
from volmill.products.row import Row
from volmill.products.tarf import GEARING, gearing_of
from volmill.products.view import Corridor, PathView


@dataclass(frozen=True)
class Accumulator(Contract):
    """On each date it pays `sign * (spot - level)`, times `gearing` if that is a loss.

    It pays nothing from the first date on which spot is not strictly between the barriers.
    """

    fixings: tuple[float, ...]
    level: float
    sign: float
    gearing: float = 1.0
    lower: float = 0.0
    upper: float = inf

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        alive: Any = True
        for time, spot in zip(self.fixings, paths.spots(self.fixings), strict=True):
            alive = alive & (self.lower < spot) & (spot < self.upper)
            move = self.sign * (spot - self.level)
            yield time, alive * (move + (self.gearing - 1.0) * np.minimum(move, 0.0))

    @property
    def dates(self) -> tuple[float, ...]:
        return self.fixings

    @property
    def strike(self) -> float:
        return self.level

    def notional(self, spot: float) -> float:
        return spot * len(self.fixings)

    def forms(self, curves: Curves) -> Legs | None:
        """Return, for each date, an option bought and `gearing` of the opposite one sold."""
        knocks_out = (self.lower, self.upper) != (0.0, inf)
        if knocks_out and len(self.fixings) > MOST_MONITORED_LEGS:
            return None
        bought, sold = (Payoff.call(self.level), Payoff.put(self.level))[:: int(self.sign)]
        legs: Legs = ()
        for count, time in enumerate(self.fixings, 1):
            corridor = Corridor(self.lower, self.upper, self.fixings[:count])
            for weight, payoff in ((1.0, bought), (-self.gearing, sold)):
                leg = Barrier(time, payoff, corridor) if knocks_out else European(time, payoff)
                legs += weighted(weight, leg.forms(curves))
        return legs


def _read(row: Row, sign: float) -> Contract | Standing:
    strike, side = row.level("strike"), "upper" if sign > 0.0 else "lower"
    barrier = row.level("barrier" if row.get("barrier") else side, inf if sign > 0.0 else 0.0)
    if sign * (barrier - strike) <= 0.0:
        where = "above" if sign > 0.0 else "below"
        raise InputError(f"its barrier, {barrier:g}, must be {where} its strike, {strike:g}")
    lower, upper = (0.0, barrier) if sign > 0.0 else (barrier, inf)
    dates = row.fixing_dates()
    if 0.0 < barrier < inf and any(not lower < row.past.at(t) < upper for t in dates if t <= 0.0):
        return Standing(None, "knocked-out")
    if not (to_come := tuple(time for time in dates if time >= 0.0)):
        return Standing(None, "expired")
    return Accumulator(to_come[-1], to_come, strike, sign, gearing_of(row), lower, upper)


PRODUCTS = tuple(
    Product(name, partial(_read, sign=sign), ("strike", SCHEDULE), (side, "barrier"), (GEARING,))
    for name, sign, side in (("accumulator", 1.0, "upper"), ("decumulator", -1.0, "lower"))
)
