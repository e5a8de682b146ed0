"""A market a little later in the day."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from volmill.engines.pricer import Pricer, implied_vols
from volmill.market.variance_time import VarianceTime
from volmill.models.slv.expiry_sweep import ExpirySweep
from volmill.products.european import European
from volmill.products.payoff import Payoff


def moved(market, spot=0.0, vol=0.0, minutes=0.0, jiggle=0.0, seed=0):
    """Return the market after spot and vols have moved by these shares of themselves.

    Strikes keep their vols under the move of spot, and short expiries move the most. Each quote
    also moves by a normal draw of `jiggle` times its spread.
    """
    quotes, curves, elapsed = market.vanillas, market.curves, minutes / (365 * 24 * 60)
    spreads = (quotes.ask_vol - quotes.bid_vol) * quotes.two_sided
    moves = jiggle * spreads * np.random.default_rng(seed).standard_normal(len(quotes))
    moves += vol * quotes.vol / np.sqrt(1.0 + 4.0 * quotes.expiry)
    moves = np.maximum(moves, -0.5 * np.where(quotes.bid_vol > 0, quotes.bid_vol, quotes.vol))
    quotes = replace(
        quotes,
        expiry=quotes.expiry - elapsed,
        vol=quotes.vol + moves,
        bid_vol=quotes.bid_vol + moves * (quotes.bid_vol > 0),
        ask_vol=quotes.ask_vol + moves,
    )
    time = curves.variance_time
    knots = np.r_[elapsed, time.calendar[time.calendar > elapsed]]
    time = VarianceTime(knots - elapsed, time.of(knots) - time.of(elapsed))
    return replace(
        market,
        vanillas=quotes.select(quotes.expiry > 0),
        curves=replace(curves, spot=curves.spot * (1.0 + spot), variance_time=time),
        clock=replace(market.clock, asof=market.clock.asof + timedelta(minutes=minutes)),
    )


def gap_in_spreads(first, second, model, level=1):
    """Return the most by which two runs of one market differ on a quote, on grids of `level`."""
    market = first.market
    quotes = market.vanillas.select(market.vanillas.two_sided)
    calls = quotes.strike >= market.curves.forward(quotes.expiry)
    book = [
        European(expiry, Payoff.call(strike) if call else Payoff.put(strike))
        for expiry, strike, call in zip(quotes.expiry, quotes.strike, calls, strict=True)
    ]

    def vols(run):
        engines = run[model].engines()
        if model == "slv":
            engines = replace(engines, solvers=(ExpirySweep(engines.solvers[0]),))
        prices = Pricer(engines, market.curves).prices(book, np.full(len(book), level))
        return implied_vols(book, prices.value, market.curves)

    gaps = np.abs(vols(first) - vols(second)) / (quotes.ask_vol - quotes.bid_vol)
    assert np.isnan(gaps).mean() < 0.01, "a grid's price implies no vol only in the far wings"
    return float(np.nanmax(gaps))
