"""A surface as a plain table, for a reader that has only xarray."""

import numpy as np
import xarray as xr

from volmill.analytics.table_nodes import local_vols, table_rows
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.models.surfaces.base import Surface
from volmill.schema import Array, Schema

_GRID = ("time", "forward_moneyness")
SCHEMA = Schema(
    {
        "time": Array(("time",), "Calendar years, Actual/365, from 0 to past the last expiry"),
        "forward_moneyness": Array(("forward_moneyness",), "Strike or spot over the forward"),
        "implied_vol": Array(_GRID, "Black vol; flat from five deviations out", "float32"),
        "local_vol": Array(
            _GRID,
            "Vol of spot per calendar year, at the clock's mean pace round the node",
            "float32",
        ),
        "forward": Array(("time",), "Forward"),
        "discount": Array(("time",), "Discount factor"),
        "date": Array(("time",), "The market's local date and time", "datetime64[s]"),
    },
    {"last_quoted_expiry": "In years. Later vols are extrapolated"},
)


def surface_table(surface: Surface, market: Market) -> xr.Dataset:
    """Return the table of a market's surface."""
    curves, clock, expiries = surface.curves, market.clock, market.expiries
    levels, rows = table_rows(surface, expiries)
    times, rows = np.array([0.0, *(row.time for row in rows)]), [rows[0], *rows]
    seconds = np.round(365.0 * 86_400.0 * times).astype("timedelta64[s]")
    return SCHEMA.dataset(
        time=times,
        forward_moneyness=np.exp(levels),
        implied_vol=[row.implied for row in rows],
        local_vol=np.sqrt(_mean_paces(surface, times))[:, None] * local_vols(surface, rows),
        forward=curves.forward(times),
        discount=curves.discount(times),
        date=np.datetime64(clock.asof, "s") + seconds,
        last_quoted_expiry=float(expiries[-1]),
    )


def _mean_paces(surface: Surface, times: Floats) -> Floats:
    """Return the clock's pace under each node's hat, so that interpolation loses no variance."""
    clock = surface.curves.variance_time
    if clock.is_calendar:
        return np.ones(times.size)
    fine = np.union1d(times, clock.calendar[clock.calendar < times[-1]])
    middles = 0.5 * (fine[1:] + fine[:-1])
    gap = np.searchsorted(times, middles).clip(1, times.size - 1) - 1
    share = (middles - times[gap]) / np.diff(times)[gap]

    def under_hats(amounts: Floats) -> Floats:
        sides = np.r_[gap, gap + 1], np.r_[(1.0 - share) * amounts, share * amounts]
        return np.bincount(*sides, times.size).astype(float)

    return under_hats(np.diff(clock.of(fine))) / under_hats(np.diff(fine))
