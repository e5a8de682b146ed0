"""The arrays in which a fitted surface is stored."""

from typing import Any

import numpy as np
import xarray as xr

from volmill.kernels.jit import Floats
from volmill.market.quotes import Rejection
from volmill.models.surface_fit.marks import Marks
from volmill.models.surface_fit.reach import Reach
from volmill.models.surface_fit.sabr import SabrSmiles
from volmill.models.surface_fit.start import SearchState
from volmill.models.surface_fit.trend import LATITUDES, Trend
from volmill.models.surfaces.chain import MarkovChain
from volmill.models.surfaces.ramps import Ramps
from volmill.schema import Array, Schema

_OFFENDER_COLUMNS = ("row", "expiry", "strike", "reason", "detail")
_MARKS = ("noise", "offset", "tolerance")
_TREND = ("expiry", "coefficient", "scale")

SCHEMA = Schema(
    {
        "expiry": Array(("expiry",), "Each fitted expiry, in variance years"),
        "moneyness": Array(("moneyness",), "Spot over forward of each state of the chain"),
        "corner": Array(("corner",), "State i is the mean of corners i, i + 1 and i + 2"),
        "local_vol": Array(("expiry", "moneyness"), "Mean local vol in the period up to expiry"),
        "ramp_time": Array(
            ("ramp",),
            "Knots of local vol, in variance years; a jump is a time given twice. If there "
            "are none, local vol is constant in each period",
        ),
        "ramp_vol": Array(
            ("ramp", "moneyness"), "Local vol at each knot; 1 / vol^2 is linear between them"
        ),
        "lowest_quoted": Array(("reach",), "Lowest log-moneyness with a bid, by expiry"),
        "highest_quoted": Array(("reach",), "Highest log-moneyness with a bid, by expiry"),
        "own_future": Array(
            ("expiry",),
            "Whether the expiry is on a future of its own; its ramp then starts from today",
            "bool",
        ),
        "mark_noise": Array(("mark",), "Deviation of each vanilla's noise, in model vol"),
        "mark_offset": Array(("mark",), "The surface's model vol less the vanilla's"),
        "mark_tolerance": Array(("mark",), "Half the band that held it; 0 if not fitted"),
        "trend_expiry": Array(
            ("trend_expiry",),
            "The expiries of the fit's trend. Its arrays serve a warm start, and may be empty",
        ),
        "trend_coefficient": Array(("trend_coefficient",), "Its coefficients"),
        "trend_scale": Array(
            ("trend_scale",), "Its scales, and what was learnt of its prior and noise"
        ),
        "implied_vol": Array(("expiry", "moneyness"), "Black vol at expiry"),
        "arbitrage_row": Array(("arbitrage",), "Source row of a quote left out", "int64"),
        "arbitrage_expiry": Array(("arbitrage",), "Its expiry, in years"),
        "arbitrage_strike": Array(("arbitrage",), "Its strike"),
        "arbitrage_reason": Array(("arbitrage",), "The kind of arbitrage, or `outlier`", "str"),
        "arbitrage_detail": Array(("arbitrage",), "What it conflicts with", "str"),
        "sabr": Array(
            ("sabr_expiry", "sabr_column"),
            "Expiry in variance years, alpha, beta, rho and nu of each SABR smile. If there are "
            "any, the marks are of vols from these smiles",
        ),
        "sabr_weight": Array(("sabr_quote",), "Each vanilla's weight in SABR's least squares"),
    }
)


def to_dataset(surface: Any) -> xr.Dataset:
    columns: dict[str, Any] = {
        f"arbitrage_{name}": [getattr(offender, name) for offender in surface.arbitrage]
        for name in _OFFENDER_COLUMNS
    }
    sabr = surface.sabr
    levels = surface.chain.log_states
    return SCHEMA.dataset(
        expiry=surface.expiries,
        moneyness=surface.chain.states,
        corner=surface.chain.corners,
        local_vol=surface.vols,
        implied_vol=[surface.smile(expiry).implied_vol(levels) for expiry in surface.expiries],
        ramp_time=surface.ramps.times if surface.ramps else [],
        ramp_vol=surface.ramps.vols if surface.ramps else np.empty((0, levels.size)),
        lowest_quoted=surface.reach.lowest if surface.reach else [],
        highest_quoted=surface.reach.highest if surface.reach else [],
        **{f"mark_{name}": getattr(surface.marks, name) for name in _MARKS},
        own_future=np.full(surface.expiries.size, surface.separate_futures),
        sabr=np.column_stack([sabr.expiries, sabr.parameters]) if sabr else np.empty((0, 5)),
        sabr_weight=sabr.weights if sabr else [],
        **columns,
        **_search_arrays(surface.search),
    )


def fields_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Return a fitted surface's fields by name. An array that format 1 lacks is read as empty."""

    def array(name: str) -> Any:
        return np.array(dataset.get(name, ()), float)

    columns = (dataset[f"arbitrage_{name}"].values.tolist() for name in _OFFENDER_COLUMNS)
    times, lowest = array("ramp_time"), array("lowest_quoted")
    sabr = array("sabr")
    return {
        "chain": MarkovChain(array("corner")),
        "expiries": array("expiry"),
        "vols": array("local_vol"),
        "arbitrage": tuple(Rejection(*values) for values in zip(*columns, strict=True)),
        "ramps": Ramps(times, array("ramp_vol")) if times.size else None,
        "marks": Marks(*(array(f"mark_{name}") for name in _MARKS)),
        "reach": Reach(lowest, array("highest_quoted")) if lowest.size else None,
        "search": _search_state(*(array(f"trend_{name}") for name in _TREND)),
        "separate_futures": bool(array("own_future").any()),
        "sabr": SabrSmiles(sabr[:, 0], sabr[:, 1:], array("sabr_weight")) if sabr.size else None,
    }


def _search_arrays(state: SearchState | None) -> dict[str, Floats]:
    if state is None:
        return {f"trend_{name}": np.empty(0) for name in _TREND}
    trend = state.trend
    scales = np.r_[trend.vol_line, trend.u_range, state.floor, state.prior, state.noise]
    arrays = trend.expiries, state.coefficients, scales
    return {f"trend_{name}": each for name, each in zip(_TREND, arrays, strict=True)}


def _search_state(expiries: Floats, coefficients: Floats, scales: Floats) -> SearchState | None:
    if not coefficients.size:
        return None
    line, (low, high, floor), prior, noise = np.split(scales, [2, 5, 5 + LATITUDES.size])
    return SearchState(Trend(expiries, line, (low, high)), coefficients, prior, noise, floor)
