"""Forward volatility agreements: a straddle that is struck later, at a vol that is agreed now."""

from math import erf, sqrt

from volmill.errors import InputError
from volmill.products.base import Contract
from volmill.products.european import European, cash_at
from volmill.products.forward_start import ForwardStart, set_spot
from volmill.products.package import Package
from volmill.products.payoff import Payoff
from volmill.products.product import Product, ProductColumn
from volmill.products.row import Row
from volmill.products.variance_swap import vol_strike

_OPTIONS = (Payoff.call, Payoff.put)


def _read(row: Row) -> Contract:
    """Read it as a straddle at the forward, bought at its start for Black's price at the strike."""
    start, expiry, curves = row.start, row.expiry, row.past.curves
    if start > 0.0 and row.get("straddle_strike"):
        raise InputError(f"straddle_strike is given, but start {row.terms.start} is still to come")
    # What is owed at expiry for the premium, for each unit of the forward.
    premium = 2.0 * erf(vol_strike(row) * sqrt((expiry - start) / 8.0))
    if start > 0.0:
        growth = float(curves.forward(expiry) / curves.forward(start))
        options = ((1.0, ForwardStart(expiry, option(growth), start)) for option in _OPTIONS)
        owed = growth * premium * float(curves.discount(expiry) / curves.discount(start))
        return Package.of(*options, (-owed, European(start, Payoff(0.0, 1.0))))
    strike = row.level("straddle_strike") if row.get("straddle_strike") else _set_strike(row)
    straddle = [(1.0, European(expiry, option(strike))) for option in _OPTIONS]
    return Package.of(*straddle, *[(-premium, cash_at(expiry, strike))] * (start == 0.0))


def _set_strike(row: Row) -> float:
    if row.start < 0.0:
        row.notes.append(
            "its straddle's strike is estimated with today's carry; give straddle_strike"
        )
    curves, horizon = row.past.curves, row.expiry - row.start
    return (set_spot(row) or curves.spot) * float(curves.forward(horizon)) / curves.spot


PRODUCTS = (
    Product(
        "fva",
        _read,
        needs=("strike", "start"),
        columns=(ProductColumn("straddle_strike", "level"),),
        synonyms="forwardvolagreement forwardvolatilityagreement",
    ),
)
