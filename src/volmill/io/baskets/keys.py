"""The keys of a `[basket]` table, and what its weights, correlation and horizon mean."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from volmill.errors import InputError
from volmill.io.baskets import correlation
from volmill.io.draft import Draft
from volmill.io.limits import MAX_YEARS
from volmill.io.market_keys import StrictKeys
from volmill.io.tables import cells, dates
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.market import Market

MAX_MEMBERS = 500

_SHORTEST_HORIZON = 1.0 / 365.0


class BasketKeys(StrictKeys):
    members: list[Any] = Field(min_length=1, max_length=MAX_MEMBERS)
    weights: Any = 1.0
    correlation: Any = None
    horizon: Any = None
    index: Any = None


def read_weights(draft: Draft, given: Any, names: list[str]) -> Floats:
    """Return the units of each member, from a list or from one number for all."""
    listed = given if isinstance(given, list | tuple | np.ndarray) else [given] * len(names)
    if len(listed) != len(names):
        raise InputError(f"{draft.source}: {len(listed)} weights for {len(names)} members")
    weights = []
    for name, cell in zip(names, map(cells.clean, listed), strict=True):
        values = cells.readings(cells.to_text(cell))
        weights.append(values.get(draft.keys.decimal or ".", next(iter(values.values()), np.nan)))
        start = f"{draft.source}: the weight of {name}, {cells.shown(cell)},"
        if not np.isfinite(weights[-1]) or cells.is_percentage(cell):
            raise InputError(f"{start} must be a number of units")
        if weights[-1] < 0.0:
            raise InputError(
                f"{start} is negative; for a spread keep it positive, and price a spread-call"
                " or spread-put with the members' names under long and short"
            )
    if not any(weights):
        raise InputError(f"{draft.source}: every weight is zero")
    return np.array(weights)


def read_correlation(draft: Draft, given: Any, names: list[str]) -> Floats:
    """Return the matrix, from one number, a list of rows or the path of a table."""
    source, keys = draft.source, draft.keys
    if given is None:
        raise InputError(f"{source}: basket.correlation is missing")
    if isinstance(given, list | tuple | np.ndarray):
        if not all(isinstance(row, list | tuple | np.ndarray) for row in given):
            raise InputError(f"{source}: basket.correlation must be a list of rows")
        matrix = correlation.matrix_of([[*map(cells.clean, row)] for row in given], names, source)
    elif isinstance(given, str | Path) and not cells.readings(str(given)):
        file = Path(source).parent / str(given).replace("\\", "/")
        matrix = correlation.read_matrix(file, names, keys.spelling)
    else:
        cell = cells.clean(given)
        try:
            value = correlation.to_correlation(cell, keys.decimal)
        except cells.CellError as error:
            raise InputError(
                f"{source}: basket.correlation = {cells.shown(cell)} {error}"
            ) from None
        if np.isnan(value):
            raise InputError(f"{source}: basket.correlation is not a number")
        matrix = correlation.uniform_matrix(value, len(names))
    matrix, warnings = correlation.consistent(matrix, names, source)
    draft.warnings.extend(warnings)
    return matrix


def read_horizon(draft: Draft, given: Any, clock: Clock, markets: list[Market]) -> float:
    """Return the years to fit: by default, to the earliest of the markets' last expiries."""
    ends: dict[str, float] = {}
    for market in sorted(markets, key=lambda market: market.vanillas.expiry.max()):
        ends.setdefault(market.underlying, float(market.vanillas.expiry.max()))
    if given is None:
        if not ends:
            raise draft.missing("basket.horizon")
        draft.conventions["horizon"] = f"the last expiry of {min(ends, key=ends.__getitem__)}"
        return min(ends.values())
    start = f"{draft.source}: basket.horizon = {cells.shown(cells.clean(given))}"
    try:
        expiry = dates.to_expiry(cells.clean(given), draft.keys.date_order, ".")
    except ValueError as error:
        raise InputError(f"{start} {error}") from None
    horizon = 0.0 if expiry is None else clock.years(expiry)
    if not _SHORTEST_HORIZON <= horizon <= MAX_YEARS:
        raise InputError(f"{start} must lie from a day to {MAX_YEARS:g} years ahead")
    if short := [name for name, end in ends.items() if end < horizon - 4.0 * _SHORTEST_HORIZON]:
        draft.warnings.append(
            f"the horizon is past the last expiry of {', '.join(short)}: vols are extrapolated"
        )
    return horizon
