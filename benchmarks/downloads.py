"""Real files as downloaded: what is read, how well it fits, and how reading time grows.

For a file of several markets, quotes are summed and the worst market's errors are given.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import volmill
from benchmarks.harness import DOWNLOADS, Figure, cpu_seconds
from tests.support.chains import long_chain

AUDUSD = {
    "underlying": "AUDUSD",
    "asof": "2023-06-30",
    "rate": "zero_rates_pct.csv",
    "forwards": "forwards.csv",
    "vols_in": "percent",
    "rates_in": "percent",
}
EURUSD = {"spot": 1.09, "rate": 0.047, "yield": 0.03, "vols_in": "percent"}
INDICES = {"cboe-spx-*/*.[cd][sa][vt]": {}, "yahoo-*/*.gz": {}, "deribit-*/*.gz": {}}
DAILY = {"eod-*/*.csv": {}}
STOCKS = {"cboe-aapl-*/*.dat": {}, "yfinance/*/*.csv": {}}
FX = {
    "fx-audusd-*/*_pct.csv": AUDUSD,
    "fx-ore-*/*.csv": {},
    "fx-eurusd-*/*_03_04_*": EURUSD | {"asof": "2023-04-03"},
    "fx-eurusd-*/*_04_04_*": EURUSD | {"asof": "2023-04-04"},
}
MODELS = ("surface", "lv", "slv")


def files(folder, patterns=INDICES | DAILY | STOCKS | FX):
    """Each file of quotes, with the keys that it lacks."""
    for pattern, keys in patterns.items():
        for path in sorted(folder.glob(pattern)):
            if path.name != keys.get("rate"):
                yield path, keys


def _figures(path, keys, least_inside):
    name = str(path.relative_to(DOWNLOADS)).replace("_options_all_expirations_filtered", "")
    with warnings.catch_warnings(action="ignore", category=volmill.VolmillWarning):
        markets = volmill.read_markets(path, **keys)
        records = [volmill.calibrate(market, MODELS).models for market in markets]

    def metric(model, key):
        return [each[model].metrics[key] for each in records if key in each[model].metrics]

    yield Figure(f"{name}: read", sum(market.quotes_read for market in markets), "quotes")
    yield Figure(f"{name}: rejected", sum(len(market.rejected) for market in markets), "quotes")
    if shares := metric("surface", "inside_bid_ask"):
        yield Figure(f"{name}: inside bid-ask", 100.0 * min(shares), "%", at_least=least_inside)
    for model in MODELS[1:]:
        for kind in ("mean", "worst"):
            if errors := metric(model, f"{kind}_error_bp"):
                yield Figure(f"{name}: {model} {kind} error", max(errors), "bp")
    failed = sum(bool(each[model].failures) for each in records for model in MODELS)
    yield Figure(f"{name}: failed", failed, "fits", at_most=0)


def _table(patterns, least_inside=None):
    for path, keys in files(DOWNLOADS, patterns):
        yield from _figures(path, keys, least_inside)


def index_and_coin_chains(q):
    yield from _table(INDICES, 97.0)


def daily_index_chains(q):
    yield from _table(DAILY, 97.0)


def stock_chains(q):
    yield from _table(STOCKS, 90.0)


def fx_quotes(q):
    yield from _table(FX)


def _growth(name, *texts):
    with tempfile.TemporaryDirectory() as folder:
        seconds = []
        for text, is_small in zip(texts, (True, False), strict=True):
            (file := Path(folder, "chain.csv")).write_text(text)
            seconds.append(cpu_seconds(partial(volmill.read_market, file), warm=is_small)[0])
    yield Figure(f"{name}: reading", seconds[0], "s")
    yield Figure(f"{name}: ten times the rows", seconds[1] / seconds[0], "times", at_most=13.0)


def reading_time(q):
    """The largest chain with each row ten times; and a simulated one with ten times the strikes."""
    for path in DOWNLOADS.glob("cboe-aapl-*/*.dat"):
        lines = path.read_text().splitlines()
        yield from _growth("AAPL", *("\n".join(lines[:3] + n * lines[3:]) for n in (1, 10)))
    days = range(8, 8 + 35 * 14, 14)
    chains = (long_chain(days=days, strikes=np.linspace(60, 140, n)) for n in (700, 7000))
    yield from _growth("49,000 simulated quotes", *(c.round(4).to_csv(index=False) for c in chains))


BENCHMARKS = [index_and_coin_chains, daily_index_chains, stock_chains, fx_quotes, reading_time]
