"""Lookbacks, with a fixed or a floating strike."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import exp, inf, log, sqrt

import numpy as np

from volmill.products.barrier import Barrier
from volmill.products.base import CashFlow, Contract
from volmill.products.delivery import delivered
from volmill.products.european import European
from volmill.products.package import Package
from volmill.products.payoff import ONE, Payoff
from volmill.products.product import Product
from volmill.products.row import Row
from volmill.products.view import Corridor, PathView
from volmill.products.watching import ranges_since

_TOUCHES = 20
_REACH = 7.0  # standard deviations, at the vol of the wing


@dataclass(frozen=True)
class Lookback(Contract):
    """It pays `line` at expiry, and the most by which spot passes `record` on any of its dates."""

    fixings: tuple[float, ...]
    record: float
    direction: float
    """It is 1 if the maximum counts, and -1 if the minimum does."""
    line: Payoff

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        spots = paths.spots(self.fixings)
        extreme = spots.max(axis=0) if self.direction > 0.0 else spots.min(axis=0)
        excess = np.maximum(self.direction * (extreme - self.record), 0.0)
        yield self.expiry, excess + self.line.line(paths.spot(self.expiry))

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys((*self.fixings, self.expiry)))


def _read(row: Row) -> Contract:
    is_fixed = row.get("strike") is not None
    direction = row.sign if is_fixed else -row.sign
    dates = row.fixing_dates() if row.dates() else ()
    if dates:
        seen = [row.past.at(time) for time in dates if time <= 0.0]
    else:
        seen = [edge for _, *edges in ranges_since(row, row.traded, row.expiry) for edge in edges]
    furthest = max if direction > 0.0 else min
    record = furthest([row.initial, *seen])
    if is_fixed:
        record = furthest(record, strike := row.level("strike"))
        line = Payoff(direction * (record - strike), 0.0)
    else:
        line = Payoff(direction * record, -direction)
    if to_come := tuple(time for time in dates if time > 0.0):
        return delivered(row, Lookback(row.expiry, to_come, record, direction, line))
    touches = () if dates or row.expiry <= 0.0 else _touches(row, record, direction)
    return delivered(row, Package.of((1.0, European(row.expiry, line)), *touches))


def _touches(row: Row, record: float, direction: float) -> Iterator[tuple[float, Contract]]:
    """Yield weighted one-touches whose sum is the excess of the extreme over a record.

    The excess is their integral over the levels beyond the record, which is taken by Gauss-Legendre
    in the log of the level.
    """
    expiry, market = row.expiry, row.market
    forward = float(market.curves.forward(expiry))
    central = float(market.vols(expiry, np.array([forward]))[0])
    wing = market.vols(expiry, np.array([forward * exp(3.0 * direction * central * sqrt(expiry))]))
    deviation = float(np.fmax(central, wing[0])) * sqrt(expiry)
    reach = abs(log(forward / market.curves.spot)) + deviation * (_REACH + 0.5 * deviation)
    nodes, weights = np.polynomial.legendre.leggauss(_TOUCHES)
    for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
        level = record * exp(0.5 * direction * reach * (1.0 + node))
        corridor = Corridor(0.0, level) if direction > 0.0 else Corridor(level, inf)
        yield 0.5 * reach * weight * level, Barrier(expiry, ONE, corridor, knock_in=True)


PRODUCTS = Product(
    "lookback", _read, allows=("strike", "monitoring", "dates", "delivery")
).call_and_put()
