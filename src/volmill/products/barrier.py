"""Knock-outs, knock-ins and touches that pay at expiry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from volmill.market.curves import Curves
from volmill.products.base import CashFlow, Contract, Form, Legs, weighted
from volmill.products.european import European
from volmill.products.knock_out import KnockOut
from volmill.products.payoff import NOTHING, Payoff
from volmill.products.view import Corridor, PathView

MOST_MONITORED_LEGS = 12
"""A product with more dates offers no forms: a solve for each date costs more than paths do."""


@dataclass(frozen=True)
class Barrier(Form):
    """Knock-outs and no-touches, or with `knock_in` knock-ins and one-touches."""

    corridor: Corridor
    knock_in: bool = False

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        survival = paths.survival(self.corridor, self.expiry)
        share = 1.0 - survival if self.knock_in else survival
        yield self.expiry, share * self.payoff(paths.spot(self.expiry))

    @property
    def dates(self) -> tuple[float, ...]:
        return self.corridor.dates(self.expiry)

    @property
    def corridors(self) -> tuple[Corridor, ...]:
        return (self.corridor,)

    def forms(self, curves: Curves) -> Legs:
        """Return forms by in-out parity, so any `Barrier` is a live knock-out with no window."""
        corridor, vanilla = self.corridor, European(self.expiry, self.payoff)
        if self.knock_in:
            knock_out = replace(self, knock_in=False).forms(curves)
            return *vanilla.forms(curves), *weighted(-1.0, knock_out)
        if corridor.breached_today(curves.spot):
            return ()
        if corridor.monitoring == (self.expiry,):
            inside = self.payoff.within(corridor.lower, corridor.upper)
            return European(self.expiry, inside).forms(curves)
        if corridor.lasts_until(self.expiry):
            return ((1.0, self),)
        return ((1.0, KnockOut(self.expiry, self.payoff, corridor)),)

    def less_forward(self, curves: Curves) -> tuple[Contract, Payoff]:
        if not self.corridor.breached_today(curves.spot):
            return self, NOTHING
        return European(self.expiry, self.payoff if self.knock_in else NOTHING).less_forward(curves)

    def scaled(self, factor: float) -> Self:
        corridor = self.corridor.scaled(factor)
        return replace(self, payoff=self.payoff.scaled(factor), corridor=corridor)

    def retimed(self, clock: Callable[[float], float]) -> Self:
        return replace(self, expiry=clock(self.expiry), corridor=self.corridor.retimed(clock))
