"""A basket's implied and local correlation, against its level."""

import numpy as np
import xarray as xr

from volmill.market.curves import Curves
from volmill.models.basket.implied_correlation import implied_correlation
from volmill.models.basket.surface import BasketSurface
from volmill.models.surfaces.base import Surface
from volmill.report.checks import Datasets
from volmill.report.parts import Chart, Section, Trace, expiry_label, line

_NOTE = (
    "Implied correlation is the one number that turns the members' vols into the basket's, at "
    "equal deltas. Local correlation is the model's mean over pairs, just before that expiry."
)


def section(datasets: Datasets, surface: Surface) -> Section:
    """Return the section, which is empty unless the market is a basket of several members."""
    if not isinstance(surface, BasketSurface):
        return Section("Correlation")
    if (given := surface.members.basket.mean_correlation) is None:
        return Section("Correlation")
    views, curves = {}, surface.curves
    for expiry in surface.quoted_expiries.tolist():
        strikes, implied = implied_correlation(surface, expiry)
        levels = 100.0 * strikes / curves.spot
        traces = [line("implied", levels, implied)]
        if local := datasets.get("local-correlation"):
            traces.append(_local(local, curves, expiry, strikes[0], strikes[-1]))
        traces.append(line("given", levels[[0, -1]], [given] * 2, line={"dash": "dot"}))
        views[expiry_label(expiry, surface.clock)] = traces
    chart = Chart("Correlation by level", "Basket, % of spot", "Correlation", views)
    return Section("Correlation", _NOTE, [chart])


def _local(dataset: xr.Dataset, curves: Curves, expiry: float, low: float, high: float) -> Trace:
    time = float(curves.variance_time.of(expiry))
    row = dataset.isel(time=int(np.searchsorted(dataset["time"].values[:-1], time - 1e-9)))
    spots = curves.spot_at(expiry, row["log_moneyness"].values)
    shown = (low <= spots) & (spots <= high)
    return line("local", 100.0 * spots[shown] / curves.spot, row["mean_correlation"].values[shown])
