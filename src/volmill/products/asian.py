"""Options on an average."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volmill.market.curves import Curves
from volmill.products.base import CashFlow, Contract, Form, Legs
from volmill.products.delivery import delivered
from volmill.products.european import European, cash_at
from volmill.products.payoff import Payoff
from volmill.products.product import SCHEDULE, Product
from volmill.products.row import Row
from volmill.products.view import PathView


@dataclass(frozen=True)
class Asian(Form):
    """The payoff of the arithmetic average of spot at the fixings, the last of which is expiry."""

    fixings: tuple[float, ...]

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        yield self.expiry, self.payoff(paths.average(self.fixings))

    @property
    def dates(self) -> tuple[float, ...]:
        return self.fixings

    def forms(self, curves: Curves) -> Legs:
        if len(self.fixings) > 1:
            return ((1.0, self),)
        return European(self.expiry, self.payoff).forms(curves)

    def retimed(self, clock: Callable[[float], float]) -> Self:
        return replace(self, expiry=clock(self.expiry), fixings=tuple(map(clock, self.fixings)))


def _read(row: Row) -> Contract:
    """Return the option on the average still to come, with its strike moved by past fixings."""
    dates, strike = row.fixing_dates(), row.level("strike")
    payoff = Payoff.call(strike) if row.sign > 0.0 else Payoff.put(strike)
    to_come = tuple(time for time in dates if time > 0.0)
    so_far = sum(row.past.at(time) for time in dates if time <= 0.0) / len(dates)
    if not to_come or so_far >= payoff.high:
        return delivered(row, cash_at(max(row.expiry, 0.0), float(payoff(np.array(so_far)))))
    if len(to_come) < len(dates):
        payoff = payoff.shifted(so_far).scaled(len(to_come) / len(dates))
    return delivered(row, Asian(to_come[-1], payoff, to_come))


PRODUCTS = Product(
    "asian",
    _read,
    needs=("strike", SCHEDULE),
    allows=("start", "delivery"),
    synonyms="average averagerate averageprice",
    strikes="not negative",
).call_and_put()
