"""From a user's contracts to the positions that prices, risk and exposure all start from."""

import warnings
from collections.abc import Sequence
from typing import Any

from volmill.engines.dynamics import members_of
from volmill.errors import InputError, VolmillWarning
from volmill.io.contracts import read_contracts
from volmill.io.trades.fixings import read_fixings
from volmill.market.terms import Terms, underlying_key
from volmill.messages import each_once
from volmill.models.base import Model
from volmill.products.booking_market import BookingMarket
from volmill.products.rows import Position, position_from

__all__ = [
    "Position",
    "booking_market",
    "by_underlying",
    "positions",
    "positions_on",
    "require_model",
]


def positions(contracts: Any, model: Model, fixings: Any = None) -> list[Position]:
    """Book each contract on the model's day, aged on `fixings`. Both may be paths or tables."""
    return positions_on(read_contracts(contracts), booking_market(model, fixings))


def positions_on(rows: Sequence[Terms], market: BookingMarket) -> list[Position]:
    """Book rows that have been read, and warn once of each thing that had to be assumed."""
    named = [name for name in by_underlying(rows) if name]
    if len(named) > 1 and not market.underlying:
        raise InputError(f"the contracts are on {' and '.join(named)}, and a model is of only one")
    book = [position_from(terms, market) for terms in rows]
    notes = ((f"contract '{each.id}'", note) for each in book for note in each.notes)
    for message in each_once(notes):
        warnings.warn(message, VolmillWarning, stacklevel=4)
    return book


def booking_market(model: Model, fixings: Any = None) -> BookingMarket:
    require_model(model)
    context, members = model.context, {}
    if context.basket and members_of(model.engines().simulator):
        members = {member.name: member.curves for member in context.basket.members}
    return BookingMarket(
        context.clock,
        context.curves,
        model.surface.implied_vol,
        context.deltas,
        context.underlying,
        members,
        read_fixings(fixings),
        context.basket.triangle if context.basket else None,
    )


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"model must be one of a run's, such as run['lv'], got {type(model).__name__}"
        )
    return model


def by_underlying(rows: Sequence[Terms]) -> dict[str | None, list[int]]:
    """Return the places of each underlying's rows, by its first spelling; None if unnamed."""
    spelt: dict[str | None, str | None] = {}
    places: dict[str | None, list[int]] = {}
    for place, terms in enumerate(rows):
        name = terms.underlying
        places.setdefault(spelt.setdefault(name and underlying_key(name), name), []).append(place)
    return places
