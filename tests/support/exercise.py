"""Americans and Bermudans by Monte Carlo, beside a model's own grid or published bounds."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import volmill
from volmill.engines.mc.estimator import simulate
from volmill.engines.pricer import Pricer
from volmill.market.curves import Curves
from volmill.products.early_exercise import EarlyExercise
from volmill.products.on_members import Extreme, OnMembers
from volmill.products.payoff import Payoff

MAX_CALL_BOUNDS = {2: (13.892, 13.934), 3: (18.661, 18.728), 5: (26.115, 26.164)}
"""By the number of assets: 95% intervals of Andersen and Broadie (2004), and for five of Broadie
and Cao (2008)."""


def at_flat_rates(market, rate, earns):
    """Return the market's vanillas alone, with the same vols by forward moneyness."""
    curves, quotes = Curves.flat(market.curves.spot, rate, earns), market.vanillas
    strikes = quotes.strike * curves.forward(quotes.expiry) / market.curves.forward(quotes.expiry)
    vanillas = replace(quotes, strike=strikes)
    return replace(market, curves=curves, vanillas=vanillas, exotics=(), delta_quotes=None)


def options(model, expiries, signs=(-1, 1), scores=(-0.8, 0.0, 0.8), counts=(0, 12)):
    """Return puts and calls, so many deviations in the money, with `counts` dates or American."""
    curves, book = model.context.curves, []
    for expiry, sign, score, count in product(expiries, signs, scores, counts):
        deviation = float(model.surface.implied_vol(expiry, curves.forward(expiry))) * expiry**0.5
        strike = curves.spot * float(np.exp(-sign * score * deviation))
        dates = tuple(np.linspace(0.0, expiry, count + 1)[1:].tolist())
        book.append(EarlyExercise(expiry, (Payoff.call if sign > 0 else Payoff.put)(strike), dates))
    return book


def against_the_grid(model, book, **sampling):
    """Return Monte Carlo's miss, standard error and duality gap, as shares of the grid's price."""
    engines, curves = model.engines(), model.context.curves
    solved = Pricer(engines, curves, "pde").prices(book).value
    found = simulate(engines.simulator, book, curves, **sampling)
    columns = {"miss": found.value - solved, "stderr": found.stderr, "gap": found.duality_gap}
    return pd.DataFrame(columns).div(solved, axis=0)


def max_call(folder, members, **sampling):
    """Return the estimate for nine dates in three years, on independent lognormal assets."""
    rows = (f'{{underlying = "M{n}", spot = 100, vol = 0.2, yield = 0.1}}' for n in range(members))
    (path := folder / "market.toml").write_text(
        'underlying = "ALL"\nasof = 2024-01-02\nrate = 0.05\n'
        f"[basket]\ncorrelation = 0.0\nhorizon = 3.0\nmembers = [{', '.join(rows)}]\n"
    )
    model = volmill.calibrate(volmill.read_market(path), ["clv-basket"])["clv-basket"]
    call = EarlyExercise(3.0, Payoff.call(100.0), tuple(n / 3.0 for n in range(1, 10)))
    contract = OnMembers(call.expiry, call, Extreme((1.0,) * members, lowest=False), 100.0)
    return simulate(model.engines().simulator, [contract], model.context.curves, **sampling)
