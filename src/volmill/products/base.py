"""A product is dated cash flows on a view of paths. Times are calendar years from the market's.

`dates` and `cash_flows` are all that Monte Carlo prices, Greeks and regression exposure need. A
product may also offer `forms`, which the grid solvers price.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self, cast

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.products.payoff import NOTHING, Payoff
from volmill.products.view import Corridor, PathView, Underlying

__all__ = [
    "BlackTerms",
    "CashFlow",
    "Contract",
    "Corridor",
    "ExerciseRight",
    "Form",
    "Legs",
    "weighted",
]

CashFlow = tuple[float, Floats]
"""A time, and the amount paid then on each path, in domestic currency."""
Legs = tuple[tuple[float, "Form"], ...]
"""Weights and forms."""


class BlackTerms(NamedTuple):
    """A call or put as Black's formula sees it."""

    strike: float
    sign: float
    """1 for a call and -1 for a put."""
    start: float | None = None
    """If the strike is a multiple of a later spot, the time of that."""
    on_ratio: bool = False


@dataclass(frozen=True)
class ExerciseRight:
    """The holder may end the contract for `payoff`, unless `corridor` has knocked it out."""

    expiry: float
    payoff: Payoff
    dates: tuple[float, ...] = ()
    """Bermudan times, expiry last. Empty means American: any time, today included."""
    underlying: Underlying | None = None
    corridor: Corridor | None = None
    rebate: float = 0.0
    rebate_at_hit: bool = False

    @property
    def american(self) -> bool:
        return not self.dates


@dataclass(frozen=True)
class Contract(ABC):
    """One unit of a trade, as plain immutable data."""

    expiry: float
    """The last time at which it looks at the market."""

    @abstractmethod
    def cash_flows(self, paths: PathView) -> Iterable[CashFlow]:
        """Yield what it pays, if it is not exercised early.

        An amount must be known at its time, which may be later than `expiry`.
        """

    @property
    def dates(self) -> tuple[float, ...]:
        """The rising times at which it looks at the market, expiry last."""
        return (self.expiry,)

    @property
    def corridors(self) -> tuple[Corridor, ...]:
        """The barriers that it asks the paths about."""
        return ()

    @property
    def exercise_right(self) -> ExerciseRight | None:
        return None

    @property
    def needs_members(self) -> bool:
        """Whether it looks at a basket's members, and not only at their sum."""
        return False

    @property
    def strike(self) -> float | None:
        """The level whose implied vol matters most to it; None stands for the forward."""
        return None

    @property
    def black_terms(self) -> BlackTerms | None:
        """Its terms if it has an implied vol."""
        return None

    def notional(self, spot: float) -> float:
        """Return what its errors are measured against: spot for an option, else the payout."""
        return spot

    def floor(self, spot: float) -> float:
        """Return what it is worth at least, under any model."""
        return -inf

    def forms(self, curves: Curves) -> Legs | None:
        """Return forms whose weighted sum is this contract under any model, if there are such."""
        return None

    def less_forward(self, curves: Curves) -> "tuple[Contract, Payoff]":
        """Split off a line paid at expiry, which needs no model, from the rest."""
        return self, NOTHING


@dataclass(frozen=True)
class Form(Contract):
    """One payoff under one rule: the few shapes of contract that grid solvers know."""

    payoff: Payoff

    @property
    def strike(self) -> float | None:
        return self.payoff.strike

    def notional(self, spot: float) -> float:
        return abs(self.payoff.units) * spot or abs(self.payoff.cash)

    def floor(self, spot: float) -> float:
        return 0.0 if self.payoff.never_negative else -inf

    def forms(self, curves: Curves) -> Legs:
        return ((1.0, self),)

    def legs(self, spot: float) -> Legs:
        """Return `forms` where there are no rates or dividends. Release 0.1.0 had this method."""
        return self.forms(Curves.flat(spot))

    def payout(self, scenarios: PathView) -> Floats:
        """Return the undiscounted sum of its cash flows. Release 0.1.0 had this method."""
        return cast(Floats, sum(amount for _, amount in self.cash_flows(scenarios)))

    def scaled(self, factor: float) -> Self:
        """Return the form that pays what this one would if spot were `factor` times higher."""
        return replace(self, payoff=self.payoff.scaled(factor))

    def retimed(self, clock: Callable[[float], float]) -> Self:
        """Return the form with `clock` applied to each of its times."""
        return replace(self, expiry=clock(self.expiry))


def weighted(weight: float, legs: Legs) -> Legs:
    """Return so many units of each leg."""
    return tuple((weight * own, form) for own, form in legs)
