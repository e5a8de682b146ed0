"""The arrays in which maps and candidate grids are stored."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from volmill.kernels.jit import Floats
from volmill.models.clv.calibration import CandidateGrid
from volmill.models.clv.cubic import Cubic
from volmill.schema import Array, Schema

MAP_ARRAYS = {
    "expiry": Array(("expiry",), "Date of each map, in years"),
    "state": Array(("expiry", "node"), "The kernel's state at each node; NaN pads a row"),
    "log_moneyness": Array(("expiry", "node"), "ln(spot / forward) at that state"),
    "slope": Array(("expiry", "node"), "Its derivative; the map is cubic between nodes"),
}
_COLUMNS = ("state", "log_moneyness", "slope")


def clv_schema(searched: Iterable[str]) -> Schema:
    axes = {f"candidate_{name}": name for name in searched}
    cells, quotes = tuple(axes), (*axes, "candidate_quote")
    grid = {
        **{
            axis: Array((axis,), f"Candidates for {name}", optional=True)
            for axis, name in axes.items()
        },
        "candidate_quote": Array(("candidate_quote",), "Id of each exotic fitted", "str", True),
        "candidate_price": Array(quotes, "Its Monte Carlo price; NaN if none", optional=True),
        "candidate_inside": Array(quotes, "Whether that is inside bid-ask", "bool", True),
        "candidate_error": Array(
            cells, "Root mean square miss, in half spreads, or in bp without them", optional=True
        ),
    }
    attrs = {"parameters": "The kernel's parameters", "collocation": "How maps are built"}
    return Schema({**MAP_ARRAYS, **grid}, attrs)


def map_arrays(maps: Mapping[float, Cubic]) -> dict[str, Floats]:
    widest = max((curve.x.size for curve in maps.values()), default=0)
    table = np.full((len(_COLUMNS), len(maps), widest), np.nan)
    for row, curve in enumerate(maps.values()):
        table[:, row, : curve.x.size] = curve.nodes
    return {"expiry": np.array([*maps]), **dict(zip(_COLUMNS, table, strict=True))}


def read_maps(dataset: xr.Dataset) -> dict[float, Cubic]:
    rows = zip(*(dataset[name].values for name in _COLUMNS), strict=True)
    curves = (Cubic(*(values[~np.isnan(values)] for values in row)) for row in rows)
    return dict(zip(dataset["expiry"].values.tolist(), curves, strict=True))


def grid_arrays(grid: CandidateGrid | None) -> dict[str, Any]:
    if grid is None:
        return {}
    return {
        **{f"candidate_{name}": values for name, values in grid.axes.items()},
        "candidate_quote": grid.ids,
        "candidate_price": grid.prices,
        "candidate_inside": grid.inside,
        "candidate_error": grid.errors,
    }


def read_grid(dataset: xr.Dataset, searched: Sequence[str]) -> CandidateGrid | None:
    if "candidate_error" not in dataset:
        return None
    return CandidateGrid(
        {name: dataset[f"candidate_{name}"].values for name in searched},
        tuple(dataset["candidate_quote"].values.tolist()),
        *(dataset[f"candidate_{name}"].values for name in ("price", "inside", "error")),
    )
