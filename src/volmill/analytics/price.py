"""Prices a table of contracts under a calibrated model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volmill.analytics.positions import Position, booking_market, positions_on
from volmill.analytics.price_warnings import price_warnings
from volmill.analytics.pricers import engine_of, origin_of, pricer_of
from volmill.analytics.risk.greeks import greek_columns
from volmill.analytics.side_by_side import (
    Models,
    each_warning_once,
    joined,
    labelled_models,
    model_for,
    report_refusals,
)
from volmill.engines.grids import groups
from volmill.engines.pricer import Engine, Pricer, implied_vols
from volmill.errors import UnsupportedContractError, VolmillWarning
from volmill.io.contracts import read_contracts
from volmill.io.trades.fixings import read_fixings
from volmill.kernels.jit import Floats
from volmill.market.terms import Terms
from volmill.models.base import Model
from volmill.products.base import Contract
from volmill.products.fixings import Fixings
from volmill.products.rows import position_from

_GREEKS = ("delta", "gamma", "vega", "delta_stderr", "gamma_stderr", "vega_stderr")


def price(
    contracts: Any,
    model: Models,
    *,
    engine: Engine | None = None,
    paths: int | None = None,
    seed: int = 0,
    greeks: bool = False,
    tolerance: float | None = None,
    fixings: Any = None,
) -> pd.DataFrame:
    """Value contracts today, in domestic currency: one row each, in order.

    Parameters
    ----------
    contracts
        A contracts table: a path, a DataFrame, or a list of dicts and `CustomContract` objects.
    model
        A model of a run, such as `run["lv"]`, or a list of models. Different models are set side by
        side, and one model from several runs prices each row on its own underlying's run. A dict
        of models gives them your own labels.
    engine
        "pde" or "mc". By default "pde" wherever the model has one for the contract.
    paths, seed
        For Monte Carlo: 65,536 paths by default. With a `tolerance`, `paths` is the most to take.
    greeks
        Add `delta` and `gamma`, with the smile moving with spot, and `vega`, per unit of the
        implied vol at the contract's expiry and strike.
    tolerance
        The error to aim for in either engine, as a share of spot for an option and of the payout
        for a touch or digital. A price that misses it gets a warning.
    fixings
        Past spots, for trades that have begun: a path or a DataFrame with `date` and `spot`.

    Returns
    -------
    pandas.DataFrame
        The columns are `id`, `product`, `price` (per unit), `stderr`, `implied_vol`, `quantity`,
        `value` (price times quantity), `engine`, `status`, and the `underlying`, `asof` and `run`
        that gave them. Greeks are per unit, each with its own standard error. Side by side, a
        model's columns end in its name, as `price_lv` does, and `range` is the highest price less
        the lowest. If Monte Carlo values early exercise, `duality_gap` is added: `price` plus that
        is an upper bound.
    """
    models, rows, past = labelled_models(model), read_contracts(contracts), read_fixings(fixings)
    parts: dict[str, list[tuple[list[int], pd.DataFrame]]] = {label: [] for label in models}
    refused: dict[str, dict[int, UnsupportedContractError]] = {label: {} for label in models}
    with each_warning_once(len(models) > 1) as said_by:
        for label, alike in models.items():
            chosen = [model_for(terms, alike) for terms in rows]
            if len(shares := [*groups(chosen, id)]) > 1:
                past.require_names()
            for places in shares:
                own = chosen[places[0]]
                pricer = pricer_of(own, engine, paths, seed, tolerance)
                if len(models) > 1:
                    refused[label] |= _refusals({p: rows[p] for p in places}, own, pricer, past)
                if places := [place for place in places if place not in refused[label]]:
                    book = positions_on([rows[p] for p in places], booking_market(own, past))
                    parts[label].append((places, price_positions(book, own, pricer, greeks)))
            said_by(label)
    report_refusals(refused)
    return joined({label: own for label, own in parts.items() if own})


def price_positions(
    book: Sequence[Position], model: Model, pricer: Pricer, greeks: bool
) -> pd.DataFrame:
    live = {place: each.contract for place, each in enumerate(book) if each.contract}
    names = ("price", "stderr", "implied_vol", *(_GREEKS if greeks else ()))
    columns = {name: np.full(len(book), np.nan if name == "implied_vol" else 0.0) for name in names}
    engines = np.full(len(book), "none", object)
    if live:
        rows = [book[place].terms for place in live]
        values, engines[[*live]] = value_columns(rows, [*live.values()], model, pricer, greeks)
        for name, column in values.items():
            columns.setdefault(name, np.zeros(len(book)))[[*live]] = column
    columns["price"] += [position.due for position in book]
    quantity = np.array([position.quantity for position in book], float)
    origin = origin_of(model)
    return pd.DataFrame(
        {
            "id": [position.id for position in book],
            "product": [position.terms.product for position in book],
            **columns,
            "quantity": quantity,
            "value": quantity * columns["price"] + 0.0,  # A sale of nothing is not -0.
            "engine": engines.tolist(),
            "status": [position.status for position in book],
            **{name: origin[name] for name in ("underlying", "asof", "run")},
        }
    )


def value_columns(
    rows: Sequence[Terms], written: Sequence[Contract], model: Model, pricer: Pricer, greeks: bool
) -> tuple[dict[str, Floats], list[Engine]]:
    """Return prices and Greeks per unit, and each contract's engine. Warn of what is in doubt.

    What needs no model is split off first, so that the engines' errors fall only on the rest.
    """
    curves = pricer.curves
    parts = [contract.less_forward(curves) for contract in written]
    options, lines = [part[0] for part in parts], [part[1] for part in parts]
    used = [engine_of(*pair, pricer, model.name) for pair in zip(rows, options, strict=True)]
    prices = pricer.prices(options)
    expiries = np.array([option.expiry for option in options])
    cash, units = curves.discount(expiries) * np.array([(n.cash, n.units) for n in lines]).T
    has_vol = [contract.black_terms is not None for contract in written]
    columns = {
        "price": prices.value + cash + units * curves.forward(expiries),
        "stderr": prices.stderr,
        "implied_vol": np.where(has_vol, implied_vols(options, prices.value, curves), np.nan),
    }
    if any(c.exercise_right and engine == "mc" for c, engine in zip(options, used, strict=True)):
        columns["duality_gap"] = prices.duality_gap
    if greeks:
        columns |= greek_columns(model, pricer, options, prices)
        growth = curves.bumped(2.0).forward(expiries) - curves.forward(expiries)
        columns["delta"] += units * growth / curves.spot
    for message in price_warnings([terms.id for terms in rows], options, prices, model, pricer):
        warnings.warn(message, VolmillWarning, stacklevel=4)
    return columns, used


def _refusals(
    rows: Mapping[int, Terms], model: Model, pricer: Pricer, fixings: Fixings
) -> dict[int, UnsupportedContractError]:
    market, refusals = booking_market(model, fixings), {}
    for place, terms in rows.items():
        try:
            if contract := position_from(terms, market).contract:
                engine_of(terms, contract.less_forward(pricer.curves)[0], pricer, model.name)
        except UnsupportedContractError as error:
            refusals[place] = error
    return refusals
