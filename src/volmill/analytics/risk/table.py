"""A book's risk as one long table: to every quote, and to spot, time and the curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from volmill.analytics.risk import measures
from volmill.analytics.risk.adjoint import VanillaGradient
from volmill.analytics.risk.live_book import LiveBook, Rows
from volmill.analytics.risk.members import member_rows
from volmill.analytics.risk.vega_rows import vega_rows
from volmill.engines.pricer import Engine
from volmill.errors import InputError
from volmill.models.base import Model
from volmill.models.fan_out import FanOut, in_process


def risk(
    contracts: Any,
    model: Model,
    *,
    fixings: Any = None,
    spot_ladder: Sequence[float] = (),
    vol_ladder: Sequence[float] = (),
    engine: Engine | None = None,
    paths: int | None = None,
    seed: int = 0,
    fan_out: FanOut = in_process,
) -> pd.DataFrame:
    """Return the risk of each trade, and of the book, in money for the whole quantity.

    Parameters
    ----------
    contracts, model, fixings, engine, paths, seed
        As for `price`.
    spot_ladder, vol_ladder
        Moves of spot as shares of it, such as -0.1, and of every implied vol in vol points. Each
        pair of them gives a row of the measure `ladder`.
    fan_out
        Runs the refits. By default they run in this process; a flow passes one that uses Ray.

    Returns
    -------
    pandas.DataFrame
        A row for each trade and measure, with the columns `id`, `measure`, `expiry` (years),
        `bucket`, `row`, `value` and `stderr`, and those that name the run. A book of several trades
        also gets rows with the id `total`. Values are in domestic currency: delta for one unit of
        spot, vegas for one vol point, theta for one calendar day, and rho for one percentage point.
        The manual's page on risk defines every measure.
    """
    spot_moves, vol_moves = ladder_moves(spot_ladder, vol_ladder)
    live = LiveBook.of(contracts, model, fixings, engine, paths, seed)
    parts: list[Rows] = []
    if book := live.revaluation:
        greeks, gradient = book.spot_greeks(model), VanillaGradient.of(book)
        figures = {"value": greeks[0], "delta": greeks[1], "gamma": greeks[2]}
        if _is_fx(model):
            figures["delta_premium_adjusted"] = greeks[1] - greeks[0] / model.context.curves.spot
        figures["theta"] = measures.theta(book, greeks[0])
        figures |= measures.curve_measures(book, greeks, gradient, fan_out)
        for name, (curves, units) in measures.rate_moves(model).items():
            figures[name] = figures[name] + live.rebooking(curves) / units
        figures |= measures.vol_measures(book, fan_out)
        vegas = [*vega_rows(book, gradient, figures["parallel_vega"], fan_out)]
        figures |= {keys["measure"]: each[0] for keys, each in vegas if "bucket" not in keys}
        parts += [({"measure": [*figures]}, np.array([*figures.values()]))]
        parts += [(keys, each) for keys, each in vegas if "bucket" in keys]
        parts += member_rows(book, fan_out)
        if spot_moves:
            rungs = [(spot, vol) for vol in vol_moves for spot in spot_moves]
            labels = [f"spot {100 * spot:+g}% vol {vol:+g}" for spot, vol in rungs]
            changes = measures.ladder(book, spot_moves, vol_moves, fan_out)
            parts += [({"measure": "ladder", "bucket": labels}, np.concatenate(changes))]
    return live.table(parts)


def ladder_moves(spots: Sequence[float], vols: Sequence[float]) -> tuple[list[float], list[float]]:
    """Return the checked moves of spot and of vol; a ladder in one alone has 0 for the other."""
    try:
        spot_moves, vol_moves = ([float(move) for move in moves] for moves in (spots, vols))
    except (TypeError, ValueError):
        raise InputError("spot_ladder and vol_ladder must be lists of numbers") from None
    for move in spot_moves:
        if not -0.95 <= move <= 4.0:
            raise InputError(
                f"a move of spot must be from -95% to 400%, written as -10% or -0.1; got {move:g}"
            )
    if not np.isfinite(vol_moves).all():
        raise InputError("a move of vol must be a number of vol points")
    return (spot_moves or [0.0], vol_moves or [0.0]) if spot_moves or vol_moves else ([], [])


def _is_fx(model: Model) -> bool:
    market = model.context.market
    return bool(market and market.is_fx)
