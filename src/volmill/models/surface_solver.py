"""Europeans and digitals straight from the law of spot at expiry."""

from dataclasses import dataclass
from math import inf
from typing import Protocol

import numpy as np

from volmill.engines.marginal import MarginalSolver
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.products.base import Form
from volmill.products.payoff import NOTHING, Payoff


class Marginal(Protocol):
    """The part of a `Smile` that prices."""

    def otm_price(self, log_moneyness: Floats) -> Floats: ...

    def tails(self, log_moneyness: Floats) -> tuple[Floats, Floats]: ...


class LawsOfSpot(Protocol):
    """A surface, or a model that knows its own law of spot at each expiry."""

    @property
    def curves(self) -> Curves: ...

    def smile(self, expiry: float) -> Marginal: ...


@dataclass(frozen=True, eq=False)
class SurfaceSolver(MarginalSolver):
    surface: LawsOfSpot

    def can_price(self, contract: Form) -> bool:
        one_sided = contract.payoff.low == 0.0 or contract.payoff.high == inf
        return super().can_price(contract) and one_sided

    def values_at(self, expiry: float, payoffs: list[Payoff]) -> Floats:
        """Price each payoff as a vanilla, plus a digital that pays its jump at the strike."""
        curves, smile = self.surface.curves.on_variance_time, self.surface.smile(expiry)
        forward, escrow = float(curves.risky_forward(expiry)), float(curves.escrow(expiry))
        if escrow:
            payoffs = [_on_risky_part(payoff, escrow) for payoff in payoffs]
        cash, units, strikes = np.array([(p.cash, p.units, p.strike or forward) for p in payoffs]).T
        above = np.array([payoff.low > 0.0 for payoff in payoffs])
        levels, sign = np.log(strikes / forward), np.where(above, 1.0, -1.0)
        option = forward * smile.otm_price(levels) + np.maximum(sign * (forward - strikes), 0.0)
        digital = np.where(above, *reversed(smile.tails(levels)))
        struck = sign * units * option + (cash + units * strikes) * digital
        linear = [payoff.strike is None for payoff in payoffs]
        values: Floats = np.where(linear, cash + units * forward, struck)
        return curves.discount(expiry) * values


def _on_risky_part(payoff: Payoff, escrow: float) -> Payoff:
    shifted = payoff.shifted(escrow)
    return shifted if shifted.high > 0.0 else NOTHING
