"""Bain, Mariapragassam and Reisinger's table 5.2: `slv-lvv` by the forward PIDE, or by paths alone.

    python examples/lvv_routes.py

Their EURUSD quotes are not public, so this runs on `simfx`, a simulated market of the same shape.
The error is their measure: the mean relative error of the foreign one-touches. The timing factor is
a fit's CPU time over that of the first.
"""

import time
import warnings

import numpy as np
import pandas as pd

import volmill

FITS = (
    ("pide", 1 << 16),
    ("monte-carlo", 1 << 14),
    ("monte-carlo", 1 << 16),
    ("monte-carlo", 1 << 20),
)


def one_touch_error(model, market):
    """A foreign one-touch is worth the asset, delivered at expiry, less the foreign no-touch."""
    table = volmill.price([quote.terms for quote in market.exotics], model)
    mids = np.array([0.5 * (quote.bid + quote.ask) for quote in market.exotics])
    years = np.array([market.clock.years(quote.terms.expiry) for quote in market.exotics])
    asset = market.curves.discount(years) * market.curves.forward(years)
    return np.mean(np.abs(table["price"].values - mids) / (asset - mids))


def main(market="example:simfx", fits=FITS):
    run, rows = volmill.calibrate(market, ["surface"]), []
    volmill.build_model("slv-lvv", run, particles=1 << 12)  # so that no timing loads a kernel
    for route, particles in fits:
        start = time.process_time()
        model = volmill.build_model("slv-lvv", run, route=route, particles=particles)
        seconds = time.process_time() - start
        rows.append((route, particles, 100.0 * one_touch_error(model, run.market), seconds))
    table = pd.DataFrame(rows, columns=["route", "particles", "error, %", "timing factor"])
    table["timing factor"] /= table["timing factor"][0]
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", volmill.VolmillWarning)  # of barriers beyond the vanillas
    print(main().round(2).to_string(index=False))
