"""The surface: its budgets, its quality, and other methods beside it."""

from functools import partial

import numpy as np

import volmill
from benchmarks import surface_methods as methods
from benchmarks.harness import DOWNLOADS, Figure, Point, cpu_seconds, peak_gigabytes
from benchmarks.surface_intraday import intraday
from benchmarks.surface_quality import holdouts, jiggled_days, truths
from tests.support.simulated_quotes import market_of, ssvi_vol
from volmill.models.surface_fit.screening import screen

METHODS = {
    ("volmill", "default"): methods.local_vol_chain,
    ("lognormal mixture", "wide kernels"): partial(methods.lognormal_mixture, variance_share=0.05),
    ("lognormal mixture", "narrow kernels"): partial(
        methods.lognormal_mixture, variance_share=0.01
    ),
    ("QuantLib Andreasen-Huge", "10 strikes"): partial(methods.andreasen_huge, strikes=10),
    ("QuantLib Andreasen-Huge", "30 strikes"): partial(methods.andreasen_huge, strikes=30),
}


def chain(year):
    return volmill.read_market(next(DOWNLOADS.glob(f"cboe-spx-{year}*/*.[cd][sa][vt]")))


def _seconds(market, repeats=3):
    """Return the CPU time of the surface's fit and of its check, from the quickest of some runs."""
    records = [volmill.calibrate(market, ["surface"]).models["surface"] for _ in range(repeats)]
    return min(((each.cpu_seconds, each.check_cpu_seconds) for each in records), key=sum)


def speed(q):
    """The check reloads the surface, reprices the quotes, and builds `surface/table`."""
    table = sum(_seconds(_dense(10, 10, 0.0)))
    yield Figure("A table of 100 vols: fit and check", table / q, "Q", at_most=0.02)
    market = volmill.read_market("example:sx5e-2010")
    fit, check = _seconds(market, 5)
    peer = cpu_seconds(partial(methods.andreasen_huge, market, _usable(market), 30), 5)[0]
    yield Figure("sx5e-2010: QuantLib's Andreasen-Huge, fit", peer, "s")
    yield Figure("sx5e-2010: fit", fit, "s", at_most=round(peer, 3))
    yield Figure("sx5e-2010: fit and check", fit + check, "s", at_most=round(peer, 3))
    if DOWNLOADS.is_dir():
        seconds = sum(_seconds(chain(2020)))
        yield Figure("The 2020 SPX chain: fit and check", seconds / q, "Q", at_most=0.08)
        yield Figure("Its memory", peak_gigabytes(), "GB", at_most=1.0)


def _usable(market):
    usable = market.vanillas.bid_vol > 0
    usable[list(screen(market))] = False
    return market.vanillas.select(usable)


def _dense(expiries, strikes, half_spread):
    times = np.geomspace(0.05, 3.0, expiries)[:, None]
    k = 0.2 * np.sqrt(times) * np.linspace(-3.0, 2.0, strikes)
    return market_of(times, np.exp(k), ssvi_vol(times, k), half_spread)


def _fit_seconds(market):
    return cpu_seconds(partial(methods.local_vol_chain, market, None))[0]


def many_quotes(q):
    for strikes in (1000, 4000):
        yield Figure(
            f"2 expiries of {strikes} exact vols", _fit_seconds(_dense(2, strikes, 0)), "s"
        )
    exact, spread = (_fit_seconds(_dense(50, 2000, half)) for half in (0.0, 0.002))
    yield Figure("100,000 vols with spreads", spread, "s")
    yield Figure("100,000 exact vols, over that", exact / spread, "times", at_most=2.0)


def other_methods(q):
    markets = {"sx5e-2010": volmill.read_market("example:sx5e-2010")}
    if DOWNLOADS.is_dir():
        markets |= {f"SPX {year}": chain(year) for year in (2011, 2020)}
    volmill.calibrate("example:simfx", ["surface"])
    for name, market in markets.items():
        quotes = _usable(market)
        for (method, setting), fit in METHODS.items():
            try:
                seconds, price = cpu_seconds(partial(fit, market, quotes), warm=False)
                misses, ripple = methods.judge(price, quotes, market.curves)
            except RuntimeError:
                yield Point(f"Surface of {name}", method, f"{setting}: fails", np.nan, np.nan, "")
                continue
            setting += f"; {np.mean(misses == 0):.1%} inside" * bool(quotes.two_sided.any())
            setting += f"; ripple {ripple:.2f}"
            error = max(misses.mean(), 1e-4)  # a chart in logs has no zero
            unit = "bp outside bid-ask, mean"
            yield Point(f"Surface of {name}", method, setting, seconds, error, unit)


BENCHMARKS = [speed, intraday, many_quotes, truths, holdouts, jiggled_days, other_methods]
