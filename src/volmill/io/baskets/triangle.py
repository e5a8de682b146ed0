"""Reads two currency pairs and their cross as an FX triangle, and says where it does not close."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from volmill.errors import InputError
from volmill.io.draft import Draft
from volmill.market.currencies import pair_of
from volmill.market.curves import RateCurve
from volmill.market.market import Basket, Market, Member
from volmill.market.triangle import Triangle, currency_rates

_SPOT_GAP_WORTH_A_WARNING, _WIDEST_SPOT_GAP = 5e-4, 0.03
_RATE_GAP = 0.005


def triangle_of(draft: Draft, members: Sequence[Member], index: Market | None) -> Triangle | None:
    """Return the triangle if the index is the cross of the members, and None for a plain sum."""
    names = [member.name for member in members]
    if index is None:
        if Triangle.of(draft.underlying, names):
            draft.warnings.append(
                f"{' and '.join(names)} are added up; for their cross, give the quotes of"
                f" {draft.underlying} as basket.index"
            )
        return None
    triangle = Triangle.of(index.underlying, names)
    if triangle is None and all(map(pair_of, (index.underlying, *names))):
        raise InputError(
            f"{draft.source}: {index.underlying} is not the cross of {', '.join(names)}; a triangle"
            " has two pairs that share a currency, and the pair of their other two as its index"
        )
    if triangle and (paying := [each.name for each in members if each.curves.dividends]):
        raise InputError(f"{draft.source}: {paying[0]} has dividends, which a cross cannot carry")
    return triangle


def domestic_rate(
    draft: Draft, triangle: Triangle, members: Sequence[Member], cross: Market
) -> RateCurve:
    """Return the discount curve of the pair that holds that currency, or else the cross's own."""
    currency = triangle.cross.domestic
    legs = zip(triangle.legs, members, strict=True)
    quoted = ((pair, each.market) for pair, each in legs if each.market and currency in pair)
    pair, market = next(quoted, (triangle.cross, cross))
    draft.conventions["rate"] = f"that of {currency} in {market.underlying}"
    return currency_rates(pair, market.curves)[currency]


def at_the_money_correlation(
    draft: Draft, triangle: Triangle, members: Sequence[Member], cross: Market, horizon: float
) -> float:
    """Return the pairs' correlation that gives the cross's ATM vol at a year, or the horizon."""
    expiry = min(horizon, 1.0)
    first, second = (_member_vol(member, expiry) for member in members)
    covariance = 0.5 * (_at_the_money(cross, expiry) ** 2 - first**2 - second**2)
    correlation = float(np.prod(triangle.powers) * covariance / (first * second))
    if abs(correlation) > 1.0:
        raise InputError(
            f"{draft.source}: the at-the-money vols of {cross.underlying} and its pairs at"
            f" {expiry:.3g} years need a correlation of {correlation:.3g}"
        )
    draft.conventions["correlation"] = f"implied by the at-the-money vols at {expiry:.3g} years"
    return correlation


def check_closure(draft: Draft, basket: Basket, spot: float, cross: Market) -> None:
    """Say how far the cross's own spot and rates are from those that its pairs give it."""
    assert basket.triangle is not None
    gap = cross.curves.spot / spot - 1.0
    finding = (
        f"{' and '.join(basket.names)} give a spot of {spot:.6g}, and {cross.underlying} is quoted"
        f" at {cross.curves.spot:.6g}, {gap:+.2%} from that"
    )
    if abs(gap) > _WIDEST_SPOT_GAP:
        raise InputError(f"{draft.source}: {finding}; check that each pair is the right way up")
    draft.conventions["spot"] = f"{finding}; the first is used"
    if abs(gap) > _SPOT_GAP_WORTH_A_WARNING:
        draft.warnings.append(f"{finding}; the first is used, with the cross's smile moved to it")
    legs = zip(basket.triangle.legs, basket.members, strict=True)
    sides = [(basket.triangle.cross, cross), *((pair, m.market) for pair, m in legs if m.market)]
    rates = [
        (currency, own.underlying, float(curve.integral(basket.horizon)) / basket.horizon)
        for pair, own in sides
        for currency, curve in currency_rates(pair, own.curves).items()
    ]
    if clashes := [
        f"{currency} is {rate:.2%} in {name} and {other_rate:.2%} in {other_name}"
        for (currency, name, rate), (other, other_name, other_rate) in combinations(rates, 2)
        if currency == other and abs(rate - other_rate) > _RATE_GAP
    ]:
        draft.warnings.append(
            "the rates to the horizon disagree, and the pairs' forwards are used: "
            f"{'; '.join(clashes)}"
        )


def _member_vol(member: Member, expiry: float) -> float:
    if member.market:
        return _at_the_money(member.market, expiry)
    return member.vol or float(np.sqrt((member.heston or {})["v0"]))


def _at_the_money(market: Market, expiry: float) -> float:
    """Return the quotes' vol at the forward, interpolated: a first guess needs no surface."""
    quotes = market.vanillas
    smiles = [quotes.select(quotes.expiry == each) for each in quotes.expiries]
    vols = [np.interp(market.curves.forward(s.expiry[0]), s.strike, s.vol) for s in smiles]
    return float(np.interp(expiry, quotes.expiries, vols))
