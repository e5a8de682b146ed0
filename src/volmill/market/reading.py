"""Finds markets and reads them."""

import tomllib
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volmill.market.clock import Clock
from volmill.market.contracts_table import read_contracts
from volmill.market.tables.dates import to_expiry
from volmill.market.curves import Curves, RateCurve
from volmill.market.market import Market
from volmill.market.quotes import Vanillas
from volmill.market.terms import ExoticQuote


def find_markets(paths: Iterable[str | Path]) -> list[Path]:
    found = [sorted(p.rglob("market.toml")) if p.is_dir() else [p] for p in map(Path, paths)]
    return [path for group in found for path in group]


def read_markets(path: str | Path, **overrides: Any) -> list[Market]:
    return [read_market(path, **overrides)]


def read_market(path: str | Path, **overrides: Any) -> Market:
    path = Path(path)
    keys = tomllib.loads(path.read_text()) | overrides
    clock = Clock(datetime.combine(keys["asof"], time()))

    def table(name: str) -> pd.DataFrame:
        frame = pd.read_csv(path.parent / keys[name], dtype={"expiry": str})
        return frame.assign(expiry=[clock.years(to_expiry(cell, None, ".")) for cell in frame["expiry"]])

    if isinstance(keys["rate"], str):
        rate = RateCurve(*np.array(table("rate")).T)
    else:
        rate = RateCurve.flat(keys["rate"])
    curves = Curves(keys["spot"], rate, replace(rate, rates=rate.rates - keys["yield"]))
    quotes = table("vanillas").sort_values(["expiry", "strike"])
    columns = [np.array(quotes[name], float) for name in ("expiry", "strike", "vol", "vol", "vol")]
    exotics: tuple[ExoticQuote, ...] = ()
    if "exotics" in keys:
        terms, prices = read_contracts(path.parent / keys["exotics"]), table("exotics")
        exotics = tuple(map(ExoticQuote, terms, prices["bid"], prices["ask"]))
    vanillas = Vanillas(*columns, np.array(quotes.index) + 2)
    return Market(keys["underlying"], clock, curves, vanillas, exotics, (), keys.get("models", {}))
