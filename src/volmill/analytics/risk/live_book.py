"""The trades of a book that still depend on the market, and tables with a row for each."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from volmill.analytics.positions import Position, booking_market, positions_on
from volmill.analytics.price_warnings import price_warnings
from volmill.analytics.pricers import engine_of, origin_of, pricer_of
from volmill.analytics.risk.revaluation import Revaluation, with_errors
from volmill.engines.mc.adjoint import GROUPS
from volmill.engines.pricer import Engine
from volmill.errors import InputError, VolmillWarning
from volmill.io.contracts import read_contracts
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.market.terms import Terms
from volmill.models.base import Model
from volmill.products.booking_market import BookingMarket
from volmill.products.rows import position_from

TOTAL = "total"
COLUMNS = ["id", "measure", "expiry", "bucket", "row", "value", "stderr"]

Rows = tuple[Mapping[str, Any], Floats]
"""Columns that name some rows, and the live trades' estimates for each row."""


@dataclass(frozen=True, eq=False)
class LiveBook:
    model: Model
    positions: Sequence[Position]
    live: list[int]
    """The places of the positions that have neither expired nor been knocked out."""
    revaluation: Revaluation | None
    """It holds those positions, if there are any."""
    market: BookingMarket
    """What they were booked against, with the fixings."""

    @classmethod
    def of(
        cls,
        contracts: Any,
        model: Model,
        fixings: Any,
        engine: Engine | None,
        paths: int | None,
        seed: int,
    ) -> Self:
        pricer, rows = pricer_of(model, engine, paths, seed, None), read_contracts(contracts)
        refuse_id_of_totals(rows)
        market = booking_market(model, fixings)
        booked = positions_on(rows, market)
        live = {n: each.contract for n, each in enumerate(booked) if each.contract is not None}
        if not live:
            return cls(model, booked, [], None, market)
        for n, contract in live.items():
            engine_of(booked[n].terms, contract.less_forward(pricer.curves)[0], pricer, model.name)
        quantities = np.array([booked[n].quantity for n in live], float)
        book, prices = Revaluation.of(model, pricer, [*live.values()], quantities)
        for message in price_warnings(
            [booked[n].id for n in live], book.options, prices, model, pricer
        ):
            warnings.warn(message, VolmillWarning, stacklevel=3)
        return cls(model, booked, [*live], book, market)

    @property
    def due(self) -> Floats:
        """What each position is paid today."""
        return np.array([each.quantity * each.due for each in self.positions], float)

    def rebooking(self, curves: Curves) -> Floats:
        """Return how the live trades' values change when only their terms follow these curves.

        Some terms hold a ratio of forwards, such as the strike of an option with late delivery.
        """
        book, change = cast(Revaluation, self.revaluation), np.zeros((len(self.live), GROUPS))
        market = replace(self.market, given_curves=curves)
        old = [self.positions[n] for n in self.live]
        new = [position_from(position.terms, market).contract for position in old]
        if moved := {n: c for n, c in enumerate(new) if c and c != old[n].contract}:
            part, own = book.only([*moved]), self.model.context.curves
            options, lines = zip(*(c.less_forward(own) for c in moved.values()), strict=True)
            rebooked = replace(part, options=options, lines=lines)
            change[[*moved]] = (rebooked.values(self.model) - part.values(self.model))[0]
        return change

    def for_all(self, estimates: Floats) -> Floats:
        """Return the live trades' estimates with zeros for the others."""
        result = np.zeros((*estimates.shape[:-2], len(self.positions), GROUPS))
        result[..., self.live, :] = estimates
        return result

    def table(self, parts: Sequence[Rows]) -> pd.DataFrame:
        """Return the long table. Its first row for each trade is the value, with what is due."""
        padded = [(keys, self.for_all(estimates)) for keys, estimates in parts]
        padded = padded or [({"measure": ["value"]}, np.zeros((1, len(self.positions), GROUPS)))]
        padded[0][1][0] += self.due[:, None]
        return long_table([each.id for each in self.positions], padded).assign(
            **origin_of(self.model)
        )


def refuse_id_of_totals(rows: Sequence[Terms]) -> None:
    """Refuse a trade whose rows could not be told from those of the whole book."""
    for terms in rows:
        if terms.id == TOTAL:
            raise InputError(
                f"{terms.origin}: the id {TOTAL!r} is kept for the rows of the whole book; "
                "give this trade another"
            )


def long_table(ids: Sequence[str], parts: Sequence[Rows]) -> pd.DataFrame:
    """Return all rows for one trade after another, and then for the total of several."""
    keys = pd.concat([pd.DataFrame(dict(own), range(len(each))) for own, each in parts])
    estimates = np.concatenate([each for _, each in parts])
    if len(ids) > 1:
        ids, estimates = [*ids, TOTAL], np.hstack([estimates, estimates.sum(axis=1, keepdims=True)])
    value, stderr = (each.T.ravel() for each in with_errors(estimates))
    table = keys.iloc[np.tile(np.arange(len(keys)), len(ids))].reset_index(drop=True)
    table = table.assign(id=np.repeat(ids, len(keys)), value=value + 0.0, stderr=stderr)
    return table.reindex(columns=COLUMNS).astype({"row": "Int64"})
