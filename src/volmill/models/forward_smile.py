"""The smile that a model implies for options that start later. Vanillas do not fix it."""

import numpy as np
import xarray as xr

from volmill.engines.pricer import Pricer, implied_vols
from volmill.models.surfaces.base import Surface
from volmill.products.forward_start import ForwardStart
from volmill.products.payoff import Payoff
from volmill.schema import Array, Schema

_HORIZON_SHARES = np.array([0.25, 0.5, 1.0])
_LONGEST_HORIZON = 4.0
_SCORES = np.linspace(-2.0, 2.0, 9)
_LEVEL = 2  # a picture needs no finer grid

_GRID = ("forward_smile_start", "forward_smile_point")
SCHEMA = Schema(
    {
        "forward_smile_start": Array(_GRID[:1], "When the strike is set, in years"),
        "forward_smile_expiry": Array(_GRID[:1], "When the option expires, in years"),
        "forward_smile_strike": Array(_GRID, "Strike as a share of spot at the start"),
        "forward_smile_vol": Array(_GRID, "Black vol of the out-of-the-money forward start"),
    }
)


def forward_smile(pricer: Pricer, surface: Surface, last_expiry: float) -> xr.Dataset:
    """Return three smiles that start halfway to their expiries; none if the model prices none."""
    curves = pricer.curves
    expiries = min(last_expiry, _LONGEST_HORIZON) * _HORIZON_SHARES
    starts, forwards = 0.5 * expiries, curves.forward(expiries)
    deviations = surface.implied_vol(expiries, forwards) * np.sqrt(expiries - starts)
    strikes = (forwards / curves.forward(starts))[:, None] * np.exp(deviations[:, None] * _SCORES)
    book = [
        ForwardStart(expiry, Payoff.put(strike) if score < 0.0 else Payoff.call(strike), start)
        for start, expiry, row in zip(
            starts.tolist(), expiries.tolist(), strikes.tolist(), strict=True
        )
        for score, strike in zip(_SCORES, row, strict=True)
    ]
    if pricer.engine_for(book[0]) is None:
        return xr.Dataset()
    values = pricer.prices(book, np.full(len(book), _LEVEL)).value
    return SCHEMA.dataset(
        forward_smile_start=starts,
        forward_smile_expiry=expiries,
        forward_smile_strike=strikes,
        forward_smile_vol=implied_vols(book, values, curves).reshape(strikes.shape),
    )
