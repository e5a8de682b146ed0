"""When a trade pays. Currencies change hands on delivery, so a late one moves the payoff too."""

from dataclasses import replace

from volmill.errors import InputError
from volmill.products.base import Contract, Form
from volmill.products.package import Package, PaidLate
from volmill.products.payoff import NOTHING, ONE, Payoff
from volmill.products.row import Row


def vanilla(row: Row) -> Payoff:
    """Return the call's or the put's payoff, of spot at expiry."""
    strike = row.level("strike")
    return into_forward(row, Payoff.call(strike) if row.sign > 0.0 else Payoff.put(strike))


def payout(row: Row) -> Payoff:
    """Return one unit of the currency that a digital or a touch pays."""
    return into_forward(row, Payoff(0.0, 1.0)) if row.pays_foreign else ONE


def into_forward(row: Row, payoff: Payoff) -> Payoff:
    """Turn a payoff of a pair's forward to delivery into one of spot at expiry."""
    return payoff if (growth := _growth(row)) is None else payoff.scaled(growth)


def exchanged(row: Row, form: Form) -> Contract:
    """Return `delivered` for a payoff from `into_forward`. Once exercised, that is a forward."""
    growth, payoff = _growth(row), form.payoff
    if growth is None or row.delivery is None or row.expiry > 0.0:
        return delivered(row, form)
    is_exercised = payoff.strike is None or payoff.low <= row.past.at(row.expiry) < payoff.high
    owed = Payoff(payoff.cash, payoff.units / growth) if is_exercised else NOTHING
    return replace(form, expiry=row.delivery, payoff=owed)


def delivered(row: Row, contract: Contract) -> Contract:
    """Return a contract that pays once, with that payment on delivery or else at expiry."""
    time = row.expiry if row.delivery is None else row.delivery
    if time == contract.expiry:
        return contract
    if contract.exercise_right:
        raise InputError("delivery does not apply to a trade that may be exercised early")
    if time > contract.expiry:
        return PaidLate.after(contract, time)
    # An FX trade may settle before its expiry's spot date, to which curves discount.
    discounts = row.market.curves.discount([contract.expiry, time])
    return Package.of((float(discounts[1] / discounts[0]), contract))


def _growth(row: Row) -> float | None:
    """Return a pair's forward to delivery over that to expiry; None if delivery is as usual."""
    if row.delivery is None or row.market.pair is None:
        return None
    forwards = row.past.curves.forward([max(row.expiry, 0.0), max(row.delivery, 0.0)])
    return float(forwards[1] / forwards[0])
