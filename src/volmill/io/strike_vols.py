"""Reads a table of vols by expiry and strike, moneyness or per cent of spot or of the forward."""

import numpy as np

from volmill.errors import InputError
from volmill.io.assembly import assemble
from volmill.io.chains.symbols import to_side
from volmill.io.draft import Draft
from volmill.io.strike_levels import read_strikes
from volmill.io.vol_context import read_vol_context
from volmill.io.vol_quotes import check_vols, read_vols
from volmill.kernels.jit import Bools, Floats
from volmill.market.market import Market
from volmill.market.quotes import Rejection, Vanillas

_FURTHEST_FROM_THE_MONEY = np.log(5.0)


def read_strike_vols(draft: Draft) -> Market:
    """Return the market of a table that has a row for each expiry and strike."""
    table = draft.table
    context = read_vol_context(draft)
    strikes, is_atm = read_strikes(draft, context)
    log_moneyness = np.log(strikes / context.curves.forward(context.times))
    if np.abs(log_moneyness).min() > _FURTHEST_FROM_THE_MONEY:
        raise InputError(
            f"{table.place(int(np.abs(log_moneyness).argmin()))}: even the nearest strike is far"
            f" from spot {context.curves.spot:g}; check spot, or set strikes_in or"
            " columns.strike.scale"
        )
    if "matrix" in draft.conventions and draft.keys.matrix_of is None and "vol" in table:
        _refuse_prices(draft, context.times, strikes)
    vols = _vols(draft, _nearest_the_money(context.times, log_moneyness))
    quotes = Vanillas(context.times, strikes, *vols, np.array(table.rows, np.int64))
    vanillas = quotes.select(_usable(draft, quotes, log_moneyness, is_atm))
    return assemble(draft, context.clock, context.curves, vanillas, len(table))


def _refuse_prices(draft: Draft, times: Floats, strikes: Floats) -> None:
    """Refuse a matrix whose cells look like prices, since no header says what they are.

    No smile falls fivefold without a turn, but prices do.
    """
    cells = read_vols(draft, "vol")
    order = np.lexsort((strikes, times))
    order = order[cells[order] > 0.0]
    smiles = np.split(cells[order], 1 + np.flatnonzero(np.diff(times[order])))
    smiles = [smile for smile in smiles if smile.size > 2]
    for side, step in (("calls", 1), ("puts", -1)):
        falling = [each[::step] for each in smiles if (np.diff(each[::step]) <= 0.0).all()]
        if (
            smiles
            and len(falling) == len(smiles)
            and max(each[0] / each[-1] for each in falling) > 5.0
        ):
            raise InputError(
                f"{draft.table.source}: the cells move with the strike as prices of {side} do;"
                f' set matrix_of = "{side}", or "vols" if they are vols'
            )


def _nearest_the_money(times: Floats, log_moneyness: Floats) -> Bools:
    order = np.lexsort((np.abs(log_moneyness), times))
    nearest = np.zeros(times.size, bool)
    nearest[order[np.unique(times[order], return_index=True)[1]]] = True
    return nearest


def _vols(draft: Draft, at_the_money: Bools) -> tuple[Floats, Floats, Floats]:
    """Return mid, bid and ask; NaN for a row with neither vol nor ask. A missing bid is zero."""
    table = draft.table
    has_spreads = "bid_vol" in table and "ask_vol" in table
    if "vol" not in table and not has_spreads:
        absent = "ask_vol" if "bid_vol" in table else "bid_vol"
        raise table.lacks(f"bid_vol and ask_vol must come together; set columns.{absent}")

    def quoted(meaning: str) -> Floats:
        # Vendors write 0 where they have no vol.
        check_vols(draft, meaning, at_the_money, zero_is_none=True)
        vols = read_vols(draft, meaning)
        return np.where(vols > 0.0, vols, np.nan)

    mid = bid = ask = np.full(len(table), np.nan)
    if "vol" in table:
        mid = quoted("vol")
    if has_spreads:
        bid, ask = np.nan_to_num(read_vols(draft, "bid_vol")), quoted("ask_vol")
        table.refuse(bid < 0.0, "bid_vol", "cannot be negative")
        table.refuse(bid > ask, "bid_vol", "is above the ask")
    if "vol" in table:
        table.refuse((mid < bid) | (mid > ask), "vol", "is outside its bid and ask")
    bid, ask = np.where(np.isnan(ask), mid, bid), np.where(np.isnan(ask), mid, ask)
    return np.where(np.isnan(mid), 0.5 * (bid + ask), mid), bid, ask


def _usable(draft: Draft, quotes: Vanillas, log_moneyness: Floats, is_atm: Bools) -> Bools:
    """Keep one live quote an expiry and strike; of a call and a put, that out of the money."""
    table = draft.table
    sides = table.parsed("type", to_side) if "type" in table else [None] * len(table)
    in_the_money = np.array(sides) == np.where(log_moneyness < 0.0, "call", "put")
    usable = np.ones(len(table), bool)
    first: dict[tuple[float, float], int] = {}
    for index in np.lexsort((is_atm, in_the_money)).tolist():
        expiry, strike = float(quotes.expiry[index]), float(quotes.strike[index])
        if np.isnan(quotes.vol[index]):
            reason = "no vol"
        elif expiry == 0.0:
            reason = "expired"
        elif (other := first.setdefault((expiry, strike), index)) == index:
            continue
        elif sides[other] != sides[index]:
            reason = "in the money"
        elif quotes.vol[other] == quotes.vol[index] or is_atm[index] != is_atm[other]:
            reason = "duplicate"
        else:
            advice = "" if "type" in table else "; if they are a call and a put, set columns.type"
            raise InputError(
                f"{table.place(index)}: same expiry and strike as {table.unit}"
                f" {table.rows[other]}, but another vol{advice}"
            )
        usable[index] = False
        draft.rejected.append(Rejection(table.rows[index], expiry, strike, reason))
    return usable
