"""Expiries and strikes as a user gives them to a function or a command, turned into numbers."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volmill.errors import InputError
from volmill.io.tables.cells import AmbiguousCellError, CellError, clean, shown
from volmill.io.tables.dates import to_expiry
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock, Expiry, Tenor
from volmill.market.curves import Curves
from volmill.market.strikes import DeltaConvention, NamedStrike, named_strike

Expiries = ArrayLike | date | Sequence[float | str | date]
"""Years, tenors such as "3M", or dates: one, or an array of any mixture."""
Strikes = ArrayLike | Sequence[float | str]
"""Levels, or names such as "90%", "ATM" and "25C": one, or an array of any mixture."""


def read_expiry(value: Any) -> Expiry:
    """Return one date, tenor or number of years."""
    if isinstance(value, Tenor):
        return value
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    cell = clean(value)
    try:
        expiry = to_expiry(cell, None, ".")
    except AmbiguousCellError:
        cause = "could have the day or the month first; write it as YYYY-MM-DD"
        raise InputError(f"{shown(cell)} {cause}") from None
    except CellError as error:
        raise InputError(f"{shown(cell)} {error}") from None
    if expiry is None:
        raise InputError("an expiry is empty")
    if isinstance(expiry, datetime) and expiry.tzinfo:
        raise InputError(f"write {shown(cell)} in the market's local time, without a zone")
    return expiry


def read_years(expiries: Expiries, clock: Clock | None) -> Floats:
    """Return calendar years, in the shape of `expiries`. Dates and tenors need the `clock`."""
    values = _array(expiries)
    if values.dtype.kind in "iuf":
        return values.astype(float)

    def years(value: Any) -> float:
        expiry = read_expiry(value)
        if isinstance(expiry, float):
            return expiry
        if clock is None:
            raise InputError(f"this surface has no date, so give {expiry} as a number of years")
        if (time := clock.years(expiry)) < 0.0:
            raise InputError(f"{expiry} is before the market's date, {clock.asof.date()}")
        return time

    return np.array([years(value) for value in values.flat], float).reshape(values.shape)


def read_strike(value: Any) -> float | NamedStrike:
    """Return one level, or the name of one."""
    if isinstance(value, NamedStrike):
        return value
    if isinstance(value, str) and (name := named_strike(value)):
        return name
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{shown(clean(value))} is not a strike such as 3100, 90%, ATM or 25C"
        ) from None


def read_levels(
    strikes: Strikes,
    years: Floats,
    curves: Curves,
    implied_vol: Callable[[float, Floats], Floats],
    convention: DeltaConvention,
) -> Floats:
    """Return strikes as levels of spot. Names are broadcast against `years`."""
    values = _array(strikes)
    if values.dtype.kind in "iuf":
        return values.astype(float)

    def level(time: float, value: Any) -> float:
        strike = read_strike(value)
        if isinstance(strike, float):
            return strike
        return strike.level(time, curves, partial(implied_vol, time), convention)

    times, values = np.broadcast_arrays(years, values)
    return np.array([*map(level, times.ravel().tolist(), values.flat)], float).reshape(times.shape)


def _array(values: Any) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("rows of expiries or strikes must be of one length") from None
    return array.astype(object) if array.dtype.kind == "U" else array
