"""Turns quotes by delta into vols at strikes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from volmill.io.fx.deltas import DeltaRule, UnreachableDeltaError
from volmill.io.fx.interpolation import NoSmileError
from volmill.io.fx.smiles import (
    ATM,
    Pillars,
    Point,
    Wings,
    points_of,
    smile_pillars,
    solve_market_strangles,
)
from volmill.market.curves import Curves
from volmill.market.delta_quotes import DeltaQuotes, is_vol_difference
from volmill.market.quotes import Vanillas


class QuoteRowError(ValueError):
    """The quotes of one row make no smile."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


@dataclass
class TenorSmile:
    """One expiry's quotes, and the vols by delta that they give."""

    quotes: DeltaQuotes
    rule: DeltaRule
    pillars: Pillars
    strangle_points: list[Point] = field(default_factory=list)
    is_spline: bool = True
    has_borrowed_wings: bool = False

    @property
    def row(self) -> int:
        return int(self.quotes.row[0])

    @property
    def unused_deltas(self) -> list[int]:
        """The deltas that have a risk reversal, but not both of their points in the smile."""
        quoted = (int(name[2:]) for name in self.quotes.name.tolist() if name.startswith("rr"))
        return [delta for delta in quoted if not {delta, -delta} <= self.pillars.keys()]


def tenor_smiles(quotes: DeltaQuotes, curves: Curves) -> list[TenorSmile]:
    """Return each expiry's smile, by rising expiry."""
    smiles = []
    for expiry in np.unique(quotes.expiry):
        own = quotes.select(quotes.expiry == expiry)
        with _blamed_on(int(own.row[0])):
            smiles.append(_smile(own, curves))
    _fill_wings(smiles)
    return smiles


def vanillas_of(smiles: list[TenorSmile], curves: Curves) -> Vanillas:
    """Return the smiles' points as vols at strikes, sorted by expiry and strike."""
    rows = [row for smile in smiles for row in _vanillas(smile, curves)]
    expiry, strike, vol, bid, ask, row = np.array(rows).reshape(-1, 6).T.copy()
    quotes = Vanillas(expiry, strike, vol, bid, ask, row.astype(np.int64))
    return quotes.select(np.lexsort((strike, expiry)))


@contextmanager
def _blamed_on(row: int) -> Iterator[None]:
    try:
        yield
    except UnreachableDeltaError:
        cause = "no strike has one of these deltas; check vols_in, the rates and [fx]"
        raise QuoteRowError(row, cause) from None
    except NoSmileError:
        cause = "no smile of positive vols in order of delta gives these quotes"
        raise QuoteRowError(row, cause) from None


def _rule(quotes: DeltaQuotes, curves: Curves) -> DeltaRule:
    expiry = float(quotes.expiry[0])
    foreign = float(curves.discount(expiry) * curves.forward(expiry)) / curves.spot
    discount = foreign if quotes.spot_delta[0] else 1.0
    return DeltaRule(
        expiry, discount, bool(quotes.premium_adjusted[0]), bool(quotes.delta_neutral[0])
    )


def _smile(quotes: DeltaQuotes, curves: Curves) -> TenorSmile:
    rule = _rule(quotes, curves)
    vols = dict(zip(quotes.name.tolist(), quotes.vol.tolist(), strict=True))
    atm, wings = vols["atm"], {}
    for delta in sorted({int(name[2:]) for name in vols if is_vol_difference(name)}):
        if f"rr{delta}" not in vols or f"bf{delta}" not in vols:
            cause = f"rr{delta} and bf{delta} must both be given, or neither"
            raise QuoteRowError(int(quotes.row[0]), cause)
        wings[delta] = Wings(vols[f"rr{delta}"], vols[f"bf{delta}"])
    grid = {
        sign * int(name.removeprefix(side)): vol
        for name, vol in vols.items()
        for side, sign in (("call", 1), ("put", -1))
        if name.startswith(side)
    }
    if wings and quotes.market_strangle[0] and not grid:
        return TenorSmile(quotes, rule, *solve_market_strangles(atm, wings, rule))
    # Where a row has both, the grid is the smile that its broker quotes were turned into.
    return TenorSmile(quotes, rule, {ATM: atm} | grid if grid else smile_pillars(atm, wings))


def _fill_wings(smiles: list[TenorSmile]) -> None:
    """Give each tenor that has only an ATM its neighbours' smile, as a multiple of ATM."""
    bare = [smile for smile in smiles if len(smile.pillars) == 1]
    for delta in {delta for smile in smiles for delta in smile.pillars} - {ATM}:
        quoted = [smile for smile in smiles if delta in smile.pillars]
        roots = np.sqrt([smile.rule.expiry for smile in quoted])
        ratios = [smile.pillars[delta] / smile.pillars[ATM] for smile in quoted]
        for smile in bare:
            ratio = float(np.interp(smile.rule.expiry**0.5, roots, ratios))
            smile.pillars[delta] = ratio * smile.pillars[ATM]
            smile.has_borrowed_wings = True


def _vanillas(smile: TenorSmile, curves: Curves) -> Iterator[tuple[float, ...]]:
    """Yield expiry, strike, vol, bid, ask and row. A point without a spread has the ATM's."""
    with _blamed_on(smile.row):
        points = points_of(smile.pillars, smile.rule)
        if len({point.log_moneyness for point in points}) < len(points):
            raise NoSmileError
    quoted = smile.quotes.select(~np.isnan(smile.quotes.spread))
    spreads: dict[str, float] = dict(zip(quoted.name.tolist(), quoted.spread.tolist(), strict=True))
    expiry = smile.rule.expiry
    for point in points + smile.strangle_points:
        name = f"{'call' if point.delta > 0 else 'put'}{abs(point.delta)}"
        half = 0.5 * spreads.get(name, spreads.get("atm", 0.0))
        if abs(point.log_moneyness) > 30.0:
            raise QuoteRowError(smile.row, "these vols put a strike out of reach; check vols_in")
        strike = float(curves.forward(expiry) * np.exp(point.log_moneyness))
        yield expiry, strike, point.vol, max(point.vol - half, 0.0), point.vol + half, smile.row
