"""Reads the exotics that a market quotes, in the units in which desks give them."""

from dataclasses import replace
from functools import partial
from math import inf, isnan, nan
from pathlib import Path

import numpy as np

from volmill.errors import InputError, UnsupportedContractError
from volmill.io.tables.reader import Spelling, read_table
from volmill.io.tables.table import Table
from volmill.io.trades.columns import QUOTE_COLUMNS, read_trades
from volmill.io.trades.terms import terms_in
from volmill.io.trades.values import values_in
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.market.strikes import DeltaConvention, NamedStrike
from volmill.market.terms import ExoticQuote, Terms, underlying_key
from volmill.products.barrier import Barrier
from volmill.products.base import Contract, Form
from volmill.products.black_value import black_value
from volmill.products.booking_market import BookingMarket
from volmill.products.european import European
from volmill.products.knock_out import KnockOut
from volmill.products.rows import contract_from, position_from

Figures = dict[str, tuple[float, bool]]
"""A row's number in each column of quotes, and whether it was written in per cent."""

_SIDES = ("bid", "ask", "price")
_SPREADS = ("bid_over_bs", "ask_over_bs", "over_bs")
_ROUNDING = 1e-4  # of a bound, by which a rounded quote may pass it


def with_exotics(market: Market, path: Path | None, spelling: Spelling) -> Market:
    """Return the market with the quotes in this file, each as a value per unit in domestic."""
    if path is None:
        return market
    table = read_trades(partial(read_table, path, spelling=spelling), QUOTE_COLUMNS)
    if not any(
        mid in table or (bid in table and ask in table) for bid, ask, mid in (_SIDES, _SPREADS)
    ):
        raise table.lacks("exotics need bid and ask columns, or a price column")
    rows, notes = terms_in(table)
    vols = partial(_quoted_vols, market) if len(market.vanillas) else None
    deltas = DeltaConvention.of(market.underlying, market.conventions)
    booking = BookingMarket(market.clock, market.curves, vols, deltas, market.underlying)
    figures, own = _figures(table), underlying_key(market.underlying)
    currencies = (
        values_in(table, table["quote_ccy"]) if "quote_ccy" in table else [None] * len(rows)
    )
    quotes = []
    for index, terms in enumerate(rows):
        if underlying_key(terms.underlying or own) == own:
            try:
                quotes.append(_quote(terms, figures[index], currencies[index], booking))
            except (InputError, UnsupportedContractError) as error:
                cause = str(error).removeprefix(f"{terms.origin}, ")
                raise table.error(index, cause) from None
    if not quotes:
        raise InputError(f"{table.source}: none of its rows is on {market.underlying}")
    if others := len(rows) - len(quotes):
        notes.append(
            f"{table.source}: left out {others} of its rows, which are not on {market.underlying}"
        )
    warnings = (*market.warnings, *table.warnings, *notes)
    return replace(market, exotics=tuple(quotes), warnings=tuple(dict.fromkeys(warnings)))


def _figures(table: Table) -> list[Figures]:
    """Return each row's figures."""
    columns = {
        name: (table.fractions(name, percent=False).tolist(), table.marked_percent(name).tolist())
        for name in (*_SIDES, *_SPREADS, "bs_value")
        if name in table
    }
    return [
        {name: (values[at], in_percent[at]) for name, (values, in_percent) in columns.items()}
        for at in range(len(table))
    ]


def _quote(
    row: Terms, figures: Figures, currency: str | None, market: BookingMarket
) -> ExoticQuote:
    """Return one row's quote, checked against what the contract can be worth."""
    terms, contract = _booked(row, market)
    is_foreign = _is_foreign(currency, market)

    def value(name: str) -> float:
        number, in_percent = figures.get(name, (nan, False))
        if in_percent and not isnan(number):
            return number * _hundred_per_cent(terms, is_foreign, market)
        return number * (market.curves.spot if is_foreign else 1.0)

    def sides(names: tuple[str, str, str]) -> tuple[float, float]:
        bid, ask, mid = map(value, names)
        return (mid, mid) if isnan(bid) and isnan(ask) else (bid, ask)

    bid, ask = sides(_SIDES)
    if isnan(bid) and isnan(ask) and not isnan(sum(spreads := sides(_SPREADS))):
        base = _black_scholes(contract, market) if isnan(value("bs_value")) else value("bs_value")
        bid, ask = base + spreads[0], base + spreads[1]
    if isnan(bid + ask):
        raise InputError("needs a bid and an ask, or a price")
    if bid > ask:
        raise InputError(f"bid {bid:g} is above ask {ask:g}")
    if ask < 0.0 and contract.floor(market.curves.spot) >= 0.0:
        raise InputError(f"a {terms.product} cannot be worth {ask:g}")
    if bid > (1.0 + _ROUNDING) * (most := _upper_bound(contract, market)):
        hint = "; if it is in per cent, write % in the cells or the header" * (bid < 100.0 * most)
        raise InputError(f"this {terms.product} is worth at most {most:.4g}, not {bid:g}{hint}")
    return ExoticQuote(terms, bid, ask)


def _booked(row: Terms, market: BookingMarket) -> tuple[Terms, Contract]:
    """Return terms that a clock alone turns into a contract, as models need, and the contract."""
    clock = market.clock
    if row.long or row.on or row.own or row.dates or row.product.startswith("lookback"):
        what = "a trade with dates or on members" if row.on or row.dates else f"a {row.product}"
        raise InputError(f"{what} can be priced, but not calibrated to")
    if row.trade_date not in (None, clock.today):
        raise InputError(f"trade_date {row.trade_date} is not the market's date, {clock.today}")
    if clock.years(row.expiry) <= 0.0:
        raise InputError(f"expiry {row.expiry} is not after {clock.today}")
    terms = replace(
        position_from(row, market).terms, trade_date=None, currency=None, underlying=None
    )
    return terms, contract_from(terms, clock)


def _is_foreign(currency: str | None, market: BookingMarket) -> bool | None:
    """Return whether a quote is in the foreign currency; None if the row does not say."""
    if currency is None:
        return None
    names = ("foreign", "domestic", *(market.pair or ()))
    if currency not in names:
        raise InputError(f"it is quoted in {currency}, which is none of {', '.join(names)}")
    return names.index(currency) % 2 == 0


def _hundred_per_cent(terms: Terms, is_foreign: bool | None, market: BookingMarket) -> float:
    """Return what 100% is in domestic currency: the payout, or else the notional."""
    spot = market.curves.spot
    if "touch" in terms.product or "digital" in terms.product:
        return spot if terms.pays == "foreign" else 1.0
    if "ratio" in terms.product or "swap" in terms.product:
        return 1.0
    if market.pair is None or is_foreign:
        return spot
    if is_foreign is None or terms.start is not None or not isinstance(terms.strike, float):
        raise InputError("its quote is in per cent; say in quote_ccy of which currency's notional")
    return terms.strike


def _black_scholes(contract: Contract, market: BookingMarket) -> float:
    expiry, curves = contract.expiry, market.curves
    vols = partial(market.vols, expiry)
    strike = NamedStrike("atm").level(expiry, curves, vols, market.deltas)
    if (value := black_value(contract, curves, float(vols(np.array([strike]))[0]))) is None:
        raise InputError("its Black-Scholes value has no formula here; give it under bs_value")
    return value


def _upper_bound(contract: Contract, market: BookingMarket) -> float:
    """Return what it is worth at most under any model, from what it can pay."""
    if not isinstance(contract, European | Barrier | KnockOut) or contract.exercise_right:
        return inf
    curves, payoff = market.curves, contract.payoff
    discount = float(curves.discount(contract.expiry))
    if _must_end_inside(contract):
        payoff = payoff.within(contract.corridors[0].lower, contract.corridors[0].upper)
    most = max(payoff.cash, 0.0) + max(payoff.units, 0.0) * float(curves.forward(contract.expiry))
    if payoff.high < inf:
        most = min(most, max(*payoff.line(np.array([payoff.low, payoff.high])), 0.0))
    rebate = contract.rebate if isinstance(contract, KnockOut) else 0.0
    return float(discount * most + max(rebate, 0.0) * max(discount, 1.0))


def _must_end_inside(form: Form) -> bool:
    knocks_in = isinstance(form, Barrier) and form.knock_in
    return not knocks_in and any(each.lasts_until(form.expiry) for each in form.corridors)


def _quoted_vols(market: Market, expiry: float, strikes: Floats) -> Floats:
    """Join the vanillas' vols by straight lines: in moneyness over root time, then in variance."""
    quotes, curves, clock = market.vanillas, market.curves, market.curves.variance_time
    time, times = float(clock.of(expiry)), clock.of(quotes.expiries)
    scores, variances = np.log(strikes / curves.forward(expiry)) / np.sqrt(time), []
    for quoted, own_time in zip(quotes.expiries, times, strict=True):
        own = quotes.select(quotes.expiry == quoted)
        own_scores = np.log(own.strike / curves.forward(quoted)) / np.sqrt(own_time)
        variances.append(quoted * np.interp(scores, own_scores, own.vol) ** 2)
    within = float(np.clip(time, times[0], times[-1]))
    total = [np.interp(within, times, each) * time / within for each in np.transpose(variances)]
    return np.sqrt(np.array(total) / expiry)
