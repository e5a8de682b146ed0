"""Reads a market.toml that has a `[basket]` table, and its members."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from volmill.errors import InputError
from volmill.io.baskets import triangle as fx
from volmill.io.baskets.index import with_index
from volmill.io.baskets.keys import BasketKeys, read_correlation, read_horizon, read_weights
from volmill.io.baskets.members import (
    ReadMarkets,
    distinctly_named,
    member_market,
    parametric_member,
    reading_member,
)
from volmill.io.description import Description, checked
from volmill.io.draft import Draft
from volmill.io.given_curves import curves_from_keys
from volmill.io.tables import dates
from volmill.io.tables.table import Table
from volmill.io.trades.exotics import with_exotics
from volmill.market.clock import Clock
from volmill.market.curves import RateCurve
from volmill.market.market import Basket, Market, Member
from volmill.market.quotes import Vanillas

_OWN_KEYS = {"underlying", "asof", "rate", "dividend_yield", "exotics", "models", "basket"}
_OWN_KEYS |= {"vols_in", "rates_in", "encoding", "decimal", "date_order"}
_RATE_GAP = 0.02
_NO_TABLE = Table("", "row", (), (), (), (), None, ())
_NO_QUOTES = Vanillas(*np.empty((5, 0)), np.empty(0, np.int64))  # type: ignore[call-arg]


def read_basket(path: Path, keys: Description, read_markets: ReadMarkets) -> Market:
    """`read_markets` reads the members that are files."""
    if reading_member.get():
        raise InputError(f"{path}: a basket cannot be a member of a basket")
    _refuse_other_keys(path, keys)
    own = checked(BasketKeys, keys.basket or {}, str(path), "basket")
    markets = {
        place: member_market(path, entry, f"member {place}", keys.asof, read_markets)
        for place, entry in enumerate(own.members, 1)
        if not isinstance(entry, Mapping) or "market" in entry
    }
    index = None
    if own.index is not None:
        index = member_market(path, own.index, "basket.index", keys.asof, read_markets)
    quoted = [*markets.values(), *filter(None, [index])]
    draft = _draft(path, keys, quoted)
    clock = _clock(draft, quoted)
    rate = _rate(draft, clock, quoted)
    members = distinctly_named(
        [
            _quoted_member(draft, markets[place])
            if place in markets
            else parametric_member(draft, entry, place, clock, rate)
            for place, entry in enumerate(own.members, 1)
        ]
    )
    names = [member.name for member in members]
    horizon = read_horizon(draft, own.horizon, clock, quoted)
    triangle, given = fx.triangle_of(draft, members, index), own.correlation
    if triangle and index:
        if "weights" in own.model_fields_set:
            raise InputError(f"{path}: weights do not go with an FX triangle")
        clock = replace(index.clock, asof=draft.asof)
        if keys.rate is None:
            rate = fx.domestic_rate(draft, triangle, members, index)
        if given is None:
            given = fx.at_the_money_correlation(draft, triangle, members, index, horizon)
    weights, matrix = read_weights(draft, own.weights, names), read_correlation(draft, given, names)
    basket = Basket(members, weights, matrix, horizon, triangle)
    curves = basket.curves(rate)
    if triangle and index:
        fx.check_closure(draft, basket, curves.spot, index)
    else:
        _doubt_curves(draft, basket, rate)
    if keys.underlying is None:
        _name(draft, index if triangle else None)
    market = Market(
        draft.underlying,
        clock,
        curves,
        _NO_QUOTES,
        settings=keys.models,
        conventions=draft.conventions,
        warnings=tuple(dict.fromkeys(draft.warnings)),
        source=str(path),
        basket=basket,
        failures=tuple(f"{m.underlying}: {why}" for m in basket.markets for why in m.failures),
    )
    market = with_exotics(market, keys.exotics, keys.spelling)
    return with_index(draft, market, index) if index else market


def _refuse_other_keys(path: Path, keys: Description) -> None:
    given = keys.model_fields_set - _OWN_KEYS - ({"vanillas"} if keys.vanillas == path else set())
    for name in sorted(given)[:1]:
        raise InputError(f"{path}: {name} does not go with [basket]; it belongs to a member")


def _draft(path: Path, keys: Description, markets: list[Market]) -> Draft:
    """A basket is of its members' day, and of the latest of their times unless it states one."""
    times = {market.underlying: market.clock.asof for market in markets}
    if len({time.date() for time in times.values()}) > 1:
        days = ", ".join(f"{name} {time:%Y-%m-%d}" for name, time in times.items())
        raise InputError(f"{path}: the members are of different days: {days}")
    stamp = keys.asof if keys.asof and (not times or keys.asof != dates.day_of(keys.asof)) else None
    stamp = stamp or max(times.values(), default=None)
    draft = Draft(str(path), keys, _NO_TABLE, keys.underlying or "BASKET", date.min, None, None)
    if stamp is None:
        raise draft.missing("asof")
    return replace(draft, stamp=stamp)


def _name(draft: Draft, cross: Market | None) -> None:
    if cross:
        draft.underlying = cross.underlying
    else:
        draft.warnings.insert(0, f"underlying is not stated, so it is called {draft.underlying}")


def _clock(draft: Draft, markets: list[Market]) -> Clock:
    """A date on which members' options expire means that expiry for the basket too."""
    clocks = sorted((market.clock for market in markets), key=lambda clock: clock.asof)
    listed = {day: years for clock in clocks for day, years in clock.listed.items()}
    if len({(clock.calendar_name, clock.timed) for clock in clocks}) == 1:
        return replace(clocks[-1], asof=draft.asof, listed=listed)
    return Clock(draft.asof, listed, fx=clocks[0].fx if clocks else None)


def _rate(draft: Draft, clock: Clock, markets: list[Market]) -> RateCurve:
    if rate := curves_from_keys(draft, clock.years).rate:
        return rate
    if markets:
        draft.conventions["rate"] = f"that of {markets[0].underlying}"
        return RateCurve(markets[0].curves.rate.expiries, markets[0].curves.rate.rates)
    draft.warnings.append("rate is not stated, so it is taken as zero")
    return RateCurve.flat(0.0)


def _quoted_member(draft: Draft, market: Market) -> Member:
    if market.path_refusal:
        raise InputError(f"{draft.source}: a basket cannot hold it: {market.path_refusal}")
    draft.warnings.extend(f"{market.underlying}: {warning}" for warning in market.warnings)
    return Member(market.underlying, market.curves, market)


def _doubt_curves(draft: Draft, basket: Basket, rate: RateCurve) -> None:
    horizon = basket.horizon
    for market in basket.markets:
        own, basket_rate = (
            float(c.integral(horizon)) / horizon for c in (market.curves.rate, rate)
        )
        if abs(own - basket_rate) > _RATE_GAP:
            draft.warnings.append(
                f"the rate of {market.underlying}, {own:.2%}, is far from the basket's,"
                f" {basket_rate:.2%}; all members must be in one currency"
            )
    if draft.keys.dividend_yield and len(basket.markets) == len(basket.members):
        draft.warnings.append("yield is not used: each member's market has its own forwards")
