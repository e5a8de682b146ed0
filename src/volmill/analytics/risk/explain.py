"""Splits a book's change in value between two runs into its causes.

The market is moved from the first day's to the second's in steps, each valued in full, but for the
vols: their buckets are first-order changes half way between the two surfaces. What that leaves out,
and what the quotes do not show of the surfaces' difference, is the remainder.
"""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from volmill.analytics.pricers import origin_of
from volmill.analytics.risk import buckets
from volmill.analytics.risk.adjoint import VanillaGradient
from volmill.analytics.risk.live_book import LiveBook, Rows, long_table
from volmill.analytics.risk.measures import after_wait
from volmill.analytics.risk.refit import Scenario, member_curves, on_curves, quoted_market
from volmill.analytics.risk.revaluation import Revaluation
from volmill.engines.mc.adjoint import GROUPS
from volmill.engines.pricer import Engine
from volmill.errors import InputError
from volmill.io.given_quotes import with_quotes_moved
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.market.waiting import after_waiting
from volmill.models.base import Model
from volmill.models.fan_out import FanOut, in_process

_SIDES = {"10P": "puts", "25P": "puts", "ATM": "ATM", "25C": "calls", "10C": "calls"}
_BUMP = 5e-4  # the largest move of a vol in a bucket's difference


def explain(
    contracts: Any,
    before: Model,
    after: Model,
    *,
    fixings: Any = None,
    engine: Engine | None = None,
    paths: int | None = None,
    seed: int = 0,
    fan_out: FanOut = in_process,
) -> pd.DataFrame:
    """Return each trade's change in value from one run's model to a later run's, cause by cause.

    `before` and `after` are the two models. Tenors, and strikes such as `ATM`, are set on the first
    day. The other arguments, and the DataFrame's columns, are those of `risk`. The measures are
    `start`, then the parts `time`, `spot`, `curves`, `fixings`, `vol` (by bucket), `parameters` and
    `remainder`, and then `end`, their sum. Each is in domestic currency, for the whole quantity.
    """
    wait = _wait(before, after)
    first = LiveBook.of(contracts, before, fixings, engine, paths, seed)
    trades = [position.terms for position in first.positions]
    second = LiveBook.of(trades, after, first.market.fixings, engine, paths, seed)
    waited, new, members = after_wait(before, wait), after.context.curves, member_curves(after)
    carried = on_curves(before, new, members)
    at_new_spots = map(partial(_at_spot, wait), member_curves(waited), members)
    spotted = on_curves(before, _at_spot(wait, waited.context.curves, new), [*at_new_spots])
    later = [after_waiting(each, wait, begun=wait) for each in (new, *members)]
    steps = {
        "start": _values(first, before),
        "time": _values(first, waited),
        "spot": _values(first, spotted),
        "curves": _values(first, on_curves(before, later[0], later[1:])),
        "fixings": _values(second, carried),
    }
    changes = np.diff(np.array([*steps.values()]), axis=0, prepend=0.0)
    vols = _vol_rows(second, carried, fan_out)
    end, held = _values(second, after), _values(second, carried.on_surface(after.surface))
    remainder = held - steps["fixings"] - vols[1].sum(axis=0)
    last = {"parameters": end - held, "remainder": remainder, "end": end}
    parts = [
        ({"measure": [*steps]}, changes),
        vols,
        ({"measure": [*last]}, np.array([*last.values()])),
    ]
    table = long_table([position.id for position in first.positions], parts)
    return table.assign(**origin_of(after), from_run=before.context.run_id)


def _wait(before: Model, after: Model) -> float:
    for model in (before, after):
        if not isinstance(model, Model):
            raise InputError(f"explain needs two runs' models, got {type(model).__name__}")
    first, second = before.context, after.context
    if (before.name, first.underlying) != (after.name, second.underlying):
        raise InputError(
            f"explain needs one model of one underlying on two days, got {before.name} of "
            f"{first.underlying} and {after.name} of {second.underlying}"
        )
    names = [context.basket and context.basket.names for context in (first, second)]
    if names[0] != names[1]:
        raise InputError(f"explain needs the same members on both days of {first.underlying}")
    if (wait := first.clock.years(second.clock.asof)) < 0.0:
        raise InputError(f"the second run, of {second.clock.asof}, is older than the first")
    return max(wait, 1e-5)  # A day and its correction have the same time.


def _at_spot(wait: float, waited: Curves, new: Curves) -> Curves:
    """Return the `waited` curves with the spot that leads to the second day's.

    By then spot has dropped by any dividend, which is no move of the market's.
    """
    expected, doubled = (float(waited.bumped(factor).forward(wait)) for factor in (1.0, 2.0))
    return waited.bumped(1.0 + (new.spot - expected) / (doubled - expected))


def _values(book: LiveBook, model: Model) -> Floats:
    due = np.repeat(book.due[:, None], GROUPS, axis=1)
    if book.revaluation is None:
        return due
    return due + book.for_all(book.revaluation.values(model)[0])


def _vol_rows(second: LiveBook, carried: Model, fan_out: FanOut) -> Rows:
    """`carried` is the first day's model on the second day's curves."""
    book, market = second.revaluation, quoted_market(second.model)
    if book is None or market is None:
        moved = _values(second, carried.on_surface(second.model.surface)) - _values(second, carried)
        return {"measure": "vol", "bucket": ["all"]}, moved[None]
    quotes = market.vanillas
    old, new = (
        m.surface.implied_vol(quotes.expiry, quotes.strike) for m in (carried, second.model)
    )
    moves: dict[tuple[str, str], Floats] = {}
    for (tenor, delta), shares in buckets.grid_shares(market).items():
        key = tenor, _SIDES[delta]
        moves[key] = moves.get(key, 0.0) + shares * (new - old)
    middle = with_quotes_moved(replace(market, delta_quotes=None), 0.5 * (old - new))
    model = carried.on_surface(cast(Any, second.model.surface).refitted(middle))
    model = replace(cast(Any, model), context=replace(model.context, market=middle))
    changes = _first_order(replace(book, model=model), middle, np.array([*moves.values()]), fan_out)
    expiries = [buckets.TENORS[tenor] for tenor, _ in moves]
    keys = {"measure": "vol", "expiry": expiries, "bucket": [*map(" ".join, moves)]}
    return keys, second.for_all(changes)


def _first_order(book: Revaluation, market: Market, moves: Floats, fan_out: FanOut) -> Floats:
    """Return the change in value for each row of moves of the vanillas, with parameters held."""
    gradient = VanillaGradient.of(book)
    if gradient is not None and gradient.found.all():
        return np.tensordot(moves / buckets.POINT, buckets.by_adjoint(gradient), 1)
    shares = _BUMP / np.maximum(np.abs(moves).max(axis=1), 1e-12)
    moved = (with_quotes_moved(market, s * row) for row in shares[:, None] * moves for s in (1, -1))
    values = book.under([*map(Scenario, moved)], fan_out)[:, 0]
    return np.asarray(0.5 * (values[::2] - values[1::2]) / shares[:, None, None])
