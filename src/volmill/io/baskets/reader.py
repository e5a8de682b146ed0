"""Reads a market.toml that has a `[basket]` table, and its members."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from volmill.errors import InputError
from volmill.io.baskets import correlation
from volmill.io.baskets import triangle as fx
from volmill.io.baskets.index import with_index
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
from volmill.io.limits import MAX_YEARS
from volmill.io.market_keys import StrictKeys
from volmill.io.tables import cells, dates
from volmill.io.tables.table import Table
from volmill.io.trades.exotics import with_exotics
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.curves import RateCurve
from volmill.market.market import Basket, Market, Member
from volmill.market.quotes import Vanillas

MAX_MEMBERS = 500

_OWN_KEYS = {"underlying", "asof", "rate", "dividend_yield", "exotics", "models", "basket"}
_OWN_KEYS |= {"vols_in", "rates_in", "encoding", "decimal", "date_order"}
_SHORTEST_HORIZON = 1.0 / 365.0
_RATE_GAP = 0.02
_NO_TABLE = Table("", "row", (), (), (), (), None, ())
_NO_QUOTES = Vanillas(*np.empty((5, 0)), np.empty(0, np.int64))  # type: ignore[call-arg]


class BasketKeys(StrictKeys):
    members: list[Any] = Field(min_length=1, max_length=MAX_MEMBERS)
    weights: Any = 1.0
    correlation: Any = None
    horizon: Any = None
    index: Any = None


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
    names, horizon = [each.name for each in members], _horizon(draft, own.horizon, clock, quoted)
    triangle, given = fx.triangle_of(draft, members, index), own.correlation
    if triangle and index:
        if "weights" in own.model_fields_set:
            raise InputError(f"{path}: weights do not go with an FX triangle")
        clock = replace(index.clock, asof=draft.asof)
        if keys.rate is None:
            rate = fx.domestic_rate(draft, triangle, members, index)
        if given is None:
            given = fx.at_the_money_correlation(draft, triangle, members, index, horizon)
    weights, matrix = _weights(draft, own.weights, names), _correlation(draft, given, names)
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


def _weights(draft: Draft, given: Any, names: list[str]) -> Floats:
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


def _correlation(draft: Draft, given: Any, names: list[str]) -> Floats:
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


def _horizon(draft: Draft, given: Any, clock: Clock, markets: list[Market]) -> float:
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
