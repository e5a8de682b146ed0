"""An FX triangle: a cross, as the product or quotient of two pairs that share a third currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.currencies import Pair, pair_of
from volmill.market.curves import Curves, RateCurve


@dataclass(frozen=True)
class Triangle:
    """A rate between two of its currencies is the product of its legs, each to a power."""

    cross: Pair
    legs: tuple[Pair, Pair]

    @classmethod
    def of(cls, cross: str, legs: Sequence[str]) -> Self | None:
        """Return the triangle that these names make, such as EURJPY of EURUSD and USDJPY."""
        pairs = [pair for name in (cross, *legs) if (pair := pair_of(name))]
        sides = {frozenset(pair) for pair in pairs}
        if len(legs) != 2 or len(sides) != 3 or len(frozenset.union(*sides)) != 3:
            return None
        return cls(pairs[0], (pairs[1], pairs[2]))

    def powers_of(self, currency: str) -> Floats:
        """Return the legs' powers in the price of a currency in the cross's domestic one."""
        if currency == self.cross.domestic:
            return np.zeros(2)
        return self.powers if currency == self.cross.foreign else self.powers - self.foreign_powers

    @cached_property
    def powers(self) -> Floats:
        """The legs' powers in the cross: 1 or -1."""
        foreign, domestic = self.cross
        direct = [leg.foreign == foreign or leg.domestic == domestic for leg in self.legs]
        return np.where(direct, 1.0, -1.0)

    @cached_property
    def foreign_powers(self) -> Floats:
        """`powers` for the leg that holds the cross's foreign currency, and 0 for the other."""
        return np.where([self.cross.foreign in leg for leg in self.legs], self.powers, 0.0)

    @cached_property
    def payment_powers(self) -> Floats:
        """A row for each leg: `powers_of` the currency in which its own options pay."""
        return np.array([self.powers_of(leg.domestic) for leg in self.legs])

    def legs_following(self, legs: Sequence[Curves], rate: float, carry: float) -> list[Curves]:
        """Return the legs' curves when the cross's domestic rate and its carry rise by so much."""
        shifts = rate * (self.powers - self.foreign_powers) + (carry - rate) * self.foreign_powers
        return [
            replace(leg, carry=leg.carry.shifted(shift))
            for leg, shift in zip(legs, shifts.tolist(), strict=True)
        ]


def currency_rates(pair: Pair, curves: Curves) -> dict[str, RateCurve]:
    """Return the zero rates that a pair's curves hold for each of its two currencies."""
    times = np.union1d(curves.rate.expiries, curves.carry.expiries)
    foreign = (curves.rate.integral(times) - curves.carry.integral(times)) / times
    return {
        pair.domestic: RateCurve(curves.rate.expiries, curves.rate.rates),
        pair.foreign: RateCurve(times, foreign),
    }
