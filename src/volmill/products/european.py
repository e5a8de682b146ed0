"""Calls, puts, digitals and forwards."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

from volmill.market.curves import Curves
from volmill.products.base import BlackTerms, CashFlow, Contract, Form, Legs
from volmill.products.delivery import delivered, exchanged, into_forward, payout, vanilla
from volmill.products.early_exercise import EarlyExercise, exercise_dates
from volmill.products.payoff import NOTHING, Payoff
from volmill.products.product import Product
from volmill.products.row import Row
from volmill.products.view import PathView


@dataclass(frozen=True)
class European(Form):
    """The payoff of spot at expiry."""

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        yield self.expiry, self.payoff(paths.spot(self.expiry))

    @property
    def black_terms(self) -> BlackTerms | None:
        payoff = self.payoff
        return BlackTerms(abs(payoff.cash), payoff.units) if payoff.is_vanilla else None

    def forms(self, curves: Curves) -> Legs:
        """Return a payoff with two edges as the difference of two with one, as solvers need."""
        payoff = self.payoff
        if payoff.low >= payoff.high:
            return ()
        if payoff.low == 0.0 or payoff.high == inf:
            return ((1.0, self),)
        wide, beyond = (replace(payoff, low=edge, high=inf) for edge in (payoff.low, payoff.high))
        return (1.0, European(self.expiry, wide)), (-1.0, European(self.expiry, beyond))

    def less_forward(self, curves: Curves) -> tuple[Contract, Payoff]:
        """Split an option in the money into the one out of the money and a forward."""
        payoff = self.payoff
        if payoff == Payoff(payoff.cash, 0.0):
            return European(self.expiry, NOTHING), payoff
        if payoff.is_vanilla and payoff.line(curves.forward(self.expiry)) > 0.0:
            opposite = Payoff.put(payoff.low) if payoff.low else Payoff.call(payoff.high)
            return European(self.expiry, opposite), payoff
        return self, NOTHING


def cash_at(time: float, amount: float) -> Contract:
    """Return a contract that pays a known amount."""
    return European(time, Payoff(amount, 0.0))


def _option(row: Row) -> Contract:
    if (dates := exercise_dates(row)) is None:
        return exchanged(row, European(row.expiry, vanilla(row)))
    return delivered(row, EarlyExercise(row.expiry, vanilla(row), dates))


def _digital(row: Row) -> Contract:
    strike = row.level("strike")
    edges = (strike, inf) if row.sign > 0.0 else (0.0, strike)
    return exchanged(row, European(row.expiry, payout(row).within(*edges)))


def _forward(row: Row) -> Contract:
    return exchanged(
        row, European(row.expiry, into_forward(row, Payoff(-row.level("strike"), 1.0)))
    )


PRODUCTS = (
    *Product("", _option, ("strike",), ("exercise", "dates", "delivery")).call_and_put(),
    *Product(
        "digital", _digital, ("strike",), ("pays", "delivery"), synonyms="binary digi cashornothing"
    ).call_and_put(),
    Product(
        "forward", _forward, ("strike",), ("delivery",), (), "fwd outright", strikes="not negative"
    ),
)
