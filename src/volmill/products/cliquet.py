"""Cliquets: a sum of capped and floored returns, paid at expiry."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from volmill.errors import InputError
from volmill.market.curves import Curves
from volmill.products.barrier import MOST_MONITORED_LEGS
from volmill.products.base import CashFlow, Contract, Legs, weighted
from volmill.products.delivery import delivered
from volmill.products.european import European, cash_at
from volmill.products.forward_start import ForwardStart, set_spot
from volmill.products.payoff import Payoff
from volmill.products.product import SCHEDULE, Product, ProductColumn
from volmill.products.row import Row
from volmill.products.view import PathView

CAP = ProductColumn("cap", "ratio", "localcap")
_UNLIMITED = (-inf, inf)


@dataclass(frozen=True)
class Cliquet(Contract):
    """Each period's return is held within `local`, and the sum of all within `overall`."""

    resets: tuple[float, ...]
    local: tuple[float, float]
    overall: tuple[float, float] = _UNLIMITED
    last_fixing: float | None = None
    """The spot at which the running period began; None if the first begins on the first reset."""
    accrued: float = 0.0

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        total: Any = self.accrued
        fixed = () if self.last_fixing is None else (self.last_fixing,)
        for before, after in pairwise((*fixed, *paths.spots(self.resets))):
            total = total + np.clip(after / before - 1.0, *self.local)
        yield self.expiry, np.clip(total, *self.overall)

    @property
    def dates(self) -> tuple[float, ...]:
        return self.resets

    def notional(self, spot: float) -> float:
        return 1.0

    def forms(self, curves: Curves) -> Legs | None:
        """Return each period as its floor and a forward-start call spread.

        There are no such forms if the sum has a floor or a cap.
        """
        if self.overall != _UNLIMITED or len(self.resets) > MOST_MONITORED_LEGS:
            return None
        floor, cap = max(self.local[0], -1.0), self.local[1]
        starts = (*(() if self.last_fixing is None else (None,)), *self.resets[:-1])
        legs = cash_at(self.expiry, self.accrued + floor * len(starts)).forms(curves) or ()
        for start, end in zip(starts, self.resets[-len(starts) :], strict=True):
            waiting = float(curves.discount(self.expiry) / curves.discount(end))
            for weight, limit in ((waiting, floor), (-waiting, cap))[: 1 + (cap < inf)]:
                call = Payoff.call(1.0 + limit)
                if start is None:
                    option = European(end, call.scaled(1.0 / (self.last_fixing or 1.0))).forms(
                        curves
                    )
                else:
                    option = ForwardStart(end, call, start, on_ratio=True).forms(curves)
                legs += weighted(weight, option)
        return legs


def _read(row: Row) -> Contract:
    local, overall = _limits(row, "floor", "cap"), _limits(row, "global_floor", "global_cap")
    if 1.0 <= local[1] < inf or local[0] >= 0.5:
        raise InputError("floor and cap limit each period's return; write 0.05 or 5%")
    resets = (row.start, *(time for time in row.fixing_dates() if time > row.start))
    if len(resets) < 2:
        raise InputError("it needs a date after its start")
    known = [row.past.at(time) for time in resets[1:] if time <= 0.0]
    if (first := set_spot(row)) or row.start == 0.0:
        known.insert(0, first or row.past.spot)
    accrued = sum(float(np.clip(b / a - 1.0, *local)) for a, b in pairwise(known))
    if not (to_come := resets[len(known) :]):
        return delivered(row, cash_at(max(row.expiry, 0.0), float(np.clip(accrued, *overall))))
    last_fixing = known[-1] if known else None
    return delivered(row, Cliquet(to_come[-1], to_come, local, overall, last_fixing, accrued))


def _limits(row: Row, floor: str, cap: str) -> tuple[float, float]:
    low, high = row.get(floor, -inf), row.get(cap, inf)
    if low >= high:
        raise InputError(f"{floor} {low:g} must be below {cap} {high:g}")
    return low, high


PRODUCTS = (
    Product(
        "cliquet",
        _read,
        needs=(SCHEDULE,),
        allows=("start", "delivery"),
        columns=(
            ProductColumn("floor", "ratio", "localfloor"),
            CAP,
            ProductColumn("global_floor", "ratio"),
            ProductColumn("global_cap", "ratio"),
        ),
        synonyms="ratchet",
        in_cash=True,
    ),
)
