"""A market in a few numbers for each expiry, which a manifest keeps to compare days by.

They come from the quotes and not from a fit, so a day whose surface fails has them too.
"""

import numpy as np
from pydantic import BaseModel, ConfigDict

from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.market.quotes import Vanillas

_QUARTILE = 0.6745  # -d1 of a 25-delta call
_DECILE = 1.2816  # of a 10-delta call
_DENSE = 12  # quotes of an expiry, from which a single wrong one can be told


class Snapshot(BaseModel):
    """The tuples run along `expiries`. None stands where the quotes do not show the number."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    spot: float
    is_fx: bool = False
    """Whether spot can be quoted the other way round, and cannot be split."""
    from_prices: bool = False
    """Whether the quotes were option prices, which imply spot themselves."""
    separate_futures: bool = False
    """Whether each expiry is on an asset of its own, which need not follow spot."""
    largest_dividend: float = 0.0
    """The largest drop on an ex-date, in log of the forward."""
    quotes_read: int = 0
    median_strike: float | None = None
    expiries: tuple[float, ...] = ()
    """The quoted expiries, in calendar years."""
    quotes: tuple[int, ...] = ()
    forwards: tuple[float, ...] = ()
    discounts: tuple[float, ...] = ()
    atm_vols: tuple[float, ...] = ()
    model_vols: tuple[float, ...] = ()
    """The at-the-money vols on variance time, and of spot less its cash dividends."""
    risk_reversals: tuple[float | None, ...] = ()
    butterflies: tuple[float | None, ...] = ()
    """Risk reversals and butterflies are at 25 delta, and in vol."""
    wing_risk_reversals: tuple[float | None, ...] = ()
    wing_butterflies: tuple[float | None, ...] = ()
    """The risk reversals and butterflies of the wings are at 10 delta."""
    spreads: tuple[float, ...] = ()
    """Ask vol less bid vol, near the money."""
    members: dict[str, "Snapshot"] = {}
    """The snapshot of each member, if the market is a basket."""

    def array(self, name: str) -> Floats:
        """Return one of the tuples, with NaN for None."""
        return np.array(getattr(self, name), float)


def snapshot_of(market: Market) -> Snapshot:
    """Return the market's snapshot. A basket has only its spot and its members' snapshots."""
    curves, quotes = market.curves, market.vanillas
    if market.basket:
        members = {
            member.name: snapshot_of(member.market)
            if member.market
            else Snapshot(spot=member.curves.spot)
            for member in market.basket.members
        }
        return Snapshot(spot=curves.spot, members=members)
    if not len(quotes):
        return Snapshot(spot=curves.spot)
    expiries, starts, counts = np.unique(quotes.expiry, return_index=True, return_counts=True)
    forwards = curves.forward(expiries)
    smiles = [
        _smile(quotes.select(start + np.arange(count)), forward)
        for start, count, forward in zip(starts, counts, forwards, strict=True)
    ]
    atm, spreads, reversals, butterflies, wing_reversals, wing_butterflies = np.array(smiles).T
    to_model = np.sqrt(expiries / curves.variance_time.of(expiries))
    to_model *= forwards / curves.risky_forward(expiries)
    ex_times = curves.ex_times[curves.ex_times <= expiries[-1] + 0.1]
    drops = curves.forward(ex_times - 1e-9) / curves.forward(ex_times)
    columns = {
        "expiries": expiries,
        "forwards": forwards,
        "discounts": curves.discount(expiries),
        "atm_vols": atm,
        "model_vols": atm * to_model,
        "risk_reversals": reversals,
        "butterflies": butterflies,
        "wing_risk_reversals": wing_reversals,
        "wing_butterflies": wing_butterflies,
        "spreads": spreads,
    }
    return Snapshot.model_validate(
        {
            "spot": curves.spot,
            "is_fx": market.is_fx,
            "from_prices": "settlement" in market.conventions and market.delta_quotes is None,
            "separate_futures": market.separate_futures,
            "largest_dividend": float(np.log(drops).max(initial=0.0)),
            "quotes_read": market.quotes_read or len(quotes),
            "median_strike": float(np.median(quotes.strike)),
            "quotes": counts.tolist(),
            **{name: _rounded(values) for name, values in columns.items()},
        }
    )


def _smile(quotes: Vanillas, forward: float) -> tuple[float, ...]:
    """Return one expiry's at-the-money vol and spread, and its shape at 25 and 10 delta."""
    if (bid := quotes.bid_vol > 0.0).any():
        quotes = quotes.select(bid)
    vols = quotes.vol.copy()
    if vols.size >= _DENSE:
        vols[1:-1] = np.median([vols[:-2], vols[1:-1], vols[2:]], axis=0)
    levels, deviations = np.log(quotes.strike / forward), vols * np.sqrt(quotes.expiry)
    scores = levels / deviations - 0.5 * deviations
    near = np.argsort(np.abs(scores))[: max(3, np.count_nonzero(np.abs(scores) < 1.0))]
    by_delta = np.sort(scores), vols[np.argsort(scores)]
    atm = float(np.interp(0.0, *by_delta))
    spread = float(np.median((quotes.ask_vol - quotes.bid_vol)[near]))
    shape = wings = np.nan, np.nan
    if np.unique(scores[near].round(3)).size >= 3 and _reach(scores[near]) > 0.3:
        curvature, slope, _ = np.linalg.lstsq(np.vander(scores[near], 3), vols[near])[0]
        shape = 2.0 * _QUARTILE * slope, _QUARTILE**2 * curvature
    if _reach(scores) > 1.0:
        put, call = np.interp([-_DECILE, _DECILE], *by_delta)
        wings = call - put, 0.5 * (call + put) - atm
    return atm, spread, *shape, *wings


def _reach(scores: Floats) -> float:
    """Return how far the quotes go on the side of the money where they go less far."""
    return float(min(-scores.min(), scores.max()))


def _rounded(values: Floats) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values.tolist()]
