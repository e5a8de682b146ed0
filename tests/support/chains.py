"""Simulated option chains with known curves and vols, and ways to write them."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.special import ndtr

TODAY = date(2024, 3, 14)
SPOT = 100.0


def true_vol(expiry, strike):
    return 0.22 - 0.05 * np.tanh(np.log(strike / SPOT) / (0.4 * np.sqrt(expiry)))


def black_price(side, forward, strike, expiry, vol):
    sign = np.where(np.asarray(side) == "call", 1.0, -1.0)
    deviation = vol * np.sqrt(expiry)
    d = np.log(forward / strike) / deviation + 0.5 * deviation
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def long_chain(rate=0.04, dividend=0.015, days=(29, 92, 183, 365), strikes=None, noise=0.0):
    """European quotes of TODAY's close. `noise` shifts each by up to that many half spreads."""
    strikes = np.arange(70.0, 131.0, 2.5) if strikes is None else strikes
    index = pd.MultiIndex.from_product([days, ["call", "put"], strikes])
    chain = index.to_frame(index=False, name=["life", "type", "strike"])
    life = chain.pop("life")
    expiry = life / 365
    forward = SPOT * np.exp((rate - dividend) * expiry)
    vol = true_vol(expiry, chain.strike)
    price = np.exp(-rate * expiry) * black_price(chain.type, forward, chain.strike, expiry, vol)
    half = 0.01 + 0.005 * price
    price += noise * half * np.random.default_rng(1).uniform(-1.0, 1.0, len(chain))
    return chain.assign(
        expiry=[TODAY + timedelta(each) for each in life],
        bid=np.maximum(price - half, 0.0),
        ask=price + half,
        date=TODAY,
        spot=SPOT,
        underlying="XSP",
    )


def side_by_side(chain):
    calls, puts = (chain[chain.type == side].reset_index(drop=True) for side in ("call", "put"))
    return calls.drop(columns=["type", "bid", "ask"]).assign(
        call_bid=calls.bid, call_ask=calls.ask, put_bid=puts.bid, put_ask=puts.ask
    )


def occ_symbols(chain, root):
    return [
        f"{root}{row.expiry:%y%m%d}{row.type[0].upper()}{round(1000 * row.strike):08d}"
        for row in chain.itertuples()
    ]


def assert_same_quotes(first, second, tolerance=1e-9):
    for name in ("expiry", "strike", "bid_vol", "ask_vol"):
        mine, theirs = getattr(first.vanillas, name), getattr(second.vanillas, name)
        np.testing.assert_allclose(mine, theirs, rtol=0.0, atol=tolerance)
