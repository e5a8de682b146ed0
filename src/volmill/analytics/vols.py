"""A surface read back as a trader would ask for it: by strike, by delta or as a broker sheet."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from volmill.errors import InputError, VolmillWarning
from volmill.io.coordinates import Expiries, Strikes, read_expiry, read_strike
from volmill.io.tables.dates import to_tenor
from volmill.kernels.jit import Floats
from volmill.market import black
from volmill.market.clock import Tenor
from volmill.market.market import Market
from volmill.market.strikes import NamedStrike, UnreachableStrikeError
from volmill.models.surfaces.base import Surface

PILLARS = ("10P", "25P", "ATM", "25C", "10C")
_BROKER_DELTAS = (25, 10)
_SAME = 1e-6  # a strike or expiry this near to the last quoted one is not extrapolated


def vol_table(
    surface: Surface, market: Market, expiries: Expiries, strikes: Strikes
) -> pd.DataFrame:
    """Return a row for each expiry and strike. A delta that no strike has gives NaN."""
    wanted, rows = [read_strike(each) for each in _listed(strikes, "strikes")], []
    for when in _expiries(surface, market, expiries):
        time = when["expiry"]
        low, high = surface.quoted_strikes(time)
        late = _is_past_the_quotes(surface, time)
        for strike in wanted:
            level, vol = _point(surface, time, strike)
            name = str(strike) if isinstance(strike, NamedStrike) else f"{strike:.10g}"
            beyond = late or level < (1.0 - _SAME) * low or level > (1.0 + _SAME) * high
            rows.append(when | {"point": name, "strike": level, "vol": vol, "extrapolated": beyond})
    return pd.DataFrame(rows)


def broker_sheet(surface: Surface, market: Market, expiries: Expiries) -> pd.DataFrame:
    """Return ATM, risk reversals and butterflies by expiry. `strike` and `vol` are the ATM's."""
    rows = []
    for when in _expiries(surface, market, expiries):
        time = when["expiry"]
        strike, atm = _point(surface, time, NamedStrike("atm"))
        row = when | {"atm": atm}
        for delta in _BROKER_DELTAS:
            legs = NamedStrike("delta", -0.01 * delta), NamedStrike("delta", 0.01 * delta)
            put, call = (_point(surface, time, leg)[1] for leg in legs)
            strangle = 0.5 * (put + call)
            if surface.deltas.market_strangles and not np.isnan(strangle):
                strangle = _market_strangle(surface, time, legs, strangle)
            row |= {f"rr{delta}": call - put, f"bf{delta}": strangle - atm}
        late = _is_past_the_quotes(surface, time)
        rows.append(row | {"strike": strike, "vol": atm, "extrapolated": late})
    return pd.DataFrame(rows)


def _is_past_the_quotes(surface: Surface, time: float) -> bool:
    quoted = surface.quoted_expiries
    return bool(quoted.size and time > quoted.max() + _SAME)


def _listed(values: Any, name: str) -> list[Any]:
    listed = list(values) if np.ndim(values) else [values]
    if not listed:
        raise InputError(f"{name} is empty")
    return listed


def _expiries(surface: Surface, market: Market, expiries: Expiries) -> Iterator[dict[str, Any]]:
    clock = market.clock
    longest_first = sorted(clock.tenors, key=len, reverse=True)  # so that 1Y replaces 12M
    quoted_tenors = {clock.tenors[tenor]: tenor for tenor in longest_first}
    if quotes := market.delta_quotes:
        stated = zip(quotes.expiry.tolist(), map(to_tenor, quotes.tenor.tolist()), strict=True)
        quoted_tenors |= {time: str(tenor) for time, tenor in stated if tenor}
    for given in _listed(expiries, "expiries"):
        expiry, time = read_expiry(given), float(surface.years(given))
        yield {
            "tenor": str(expiry) if isinstance(expiry, Tenor) else quoted_tenors.get(time),
            "date": clock.day(time).isoformat(),
            "expiry": time,
            "forward": float(surface.curves.forward(time)),
        }


def _point(surface: Surface, time: float, strike: Any) -> tuple[float, float]:
    """Return the strike's level and its vol."""
    try:
        level = float(surface.strike(time, strike))
    except UnreachableStrikeError as error:
        warnings.warn(f"{error}, so it is left empty", VolmillWarning, stacklevel=2)
        return np.nan, np.nan
    return level, float(surface.implied_vol(time, level))


def _market_strangle(
    surface: Surface, time: float, legs: tuple[NamedStrike, NamedStrike], guess: float
) -> float:
    """Return the one vol that, at the strikes of its own deltas, gives the smile's price."""
    from scipy.optimize import newton

    curves = surface.curves

    def miss(vol: float) -> float:
        def flat(strikes: Floats) -> Floats:
            return np.full(strikes.shape, vol)

        strikes = np.array([leg.level(time, curves, flat, surface.deltas) for leg in legs])
        levels = np.log(strikes / curves.forward(time))
        vols = np.array([surface.implied_vol(time, strikes), flat(strikes)])
        return float(np.diff(black.otm_price(time, levels, vols).sum(axis=1))[0])

    try:
        return float(newton(miss, guess, x1=1.01 * guess, tol=1e-11))
    except (UnreachableStrikeError, RuntimeError):
        message = f"at {time:.4g} years no one vol prices the {legs[0]} and {legs[1]} strangle"
        warnings.warn(f"{message}, so it is left empty", VolmillWarning, stacklevel=2)
        return np.nan
