"""Reads broker quotes (ATM, risk reversals, butterflies) and grids of vols by delta."""

import re
from dataclasses import replace

import numpy as np

from volmill.io.assembly import assemble
from volmill.io.draft import Draft
from volmill.io.fx.conventions import Conventions
from volmill.io.fx.smiles import ATM
from volmill.io.fx.vanillas import QuoteRowError, TenorSmile, tenor_smiles, vanillas_of
from volmill.io.overrides import override_delta_quotes
from volmill.io.tables.header import key
from volmill.io.vol_context import VolContext, read_vol_context
from volmill.io.vol_quotes import check_vols, read_vols
from volmill.kernels.jit import Floats
from volmill.market.currencies import pair_of
from volmill.market.delta_quotes import DeltaQuotes, is_vol_difference
from volmill.market.market import Market
from volmill.market.quotes import Rejection
from volmill.messages import each_once

_PILLAR = re.compile(r"(atm|(?:rr|bf|call|put)(?=\d))(\d*)(?:_bid|_ask)?")

Quotes = dict[tuple[str, int], tuple[Floats, Floats]]
"""Each row's mid and spread, by kind and delta."""


def read_delta_vols(draft: Draft) -> Market:
    """Return the market of a table that has a row for each tenor and a column for each quote."""
    quotes = _quotes(draft)
    context = read_vol_context(draft)
    given = _delta_quotes(draft, context, quotes)
    given, overrides = override_delta_quotes(draft, context.clock, given)
    try:
        smiles = tenor_smiles(given, context.curves)
        vanillas = vanillas_of(smiles, context.curves)
    except QuoteRowError as error:
        raise draft.table.error(list(draft.table.rows).index(error.row), str(error)) from None
    _record(draft, smiles)
    read = sum(np.count_nonzero(~np.isnan(mid)) for mid, _ in quotes.values())
    market = assemble(draft, context.clock, context.curves, vanillas, int(read), overrides)
    return replace(market, delta_quotes=given)


def _delta_quotes(draft: Draft, context: VolContext, quotes: Quotes) -> DeltaQuotes:
    rules, stated = Conventions.of(draft, context), draft.expiries()
    entries = [
        (
            *(context.times[index], str(stated[index]), f"{kind}{delta or ''}"),
            *(mid[index], spread[index], draft.table.rows[index]),
            *(rules.spot_delta[index], rules.premium_adjusted[index]),
            *(rules.delta_neutral, rules.market_strangles),
        )
        for index in _live_rows(draft, context, quotes)
        for (kind, delta), (mid, spread) in quotes.items()
        if not np.isnan(mid[index])
    ]
    if not entries:
        raise draft.no_quotes()
    return DeltaQuotes(*map(np.array, zip(*entries, strict=True)))


def _record(draft: Draft, smiles: list[TenorSmile]) -> None:
    for smile in smiles:
        if not smile.is_spline:
            draft.conventions[f"{draft.table.unit} {smile.row}"] = (
                "strangles solved on a positive density, as no sound spline of vols gives them"
            )
    draft.warnings += each_once(
        (
            f"{draft.table.source}, {draft.table.unit} {smile.row}",
            f"rr{delta} and bf{delta} are not used, as the row has vols by delta too; give"
            f" call{delta} and put{delta} in their place",
        )
        for smile in smiles
        for delta in smile.unused_deltas
    )
    if rows := ", ".join(str(smile.row) for smile in smiles if smile.has_borrowed_wings):
        draft.conventions["ATM only"] = f"wings interpolated from other tenors in rows {rows}"


def _quotes(draft: Draft) -> Quotes:
    pair, quotes = pair_of(draft.underlying), {}
    for column in draft.table.columns:
        if match := _PILLAR.fullmatch(column.meaning):
            kind, delta = match[1], int(match[2] or ATM)
            if pair and kind in ("call", "put") and pair.domestic.lower() in key(column.name):
                kind = "put" if kind == "call" else "call"  # a USD call is a EUR put
            quotes[kind, delta] = _mid_and_spread(draft, match[1] + match[2])
    for kind, delta in quotes:
        partner = {"rr": "bf", "bf": "rr"}.get(kind, kind)
        if (partner, delta) not in quotes:
            raise draft.table.lacks(f"{kind}{delta} needs a {partner}{delta} column")
    return quotes


def _mid_and_spread(draft: Draft, name: str) -> tuple[Floats, Floats]:
    """Return one quote's mid and its ask less its bid in each row; NaN where there is none."""
    table = draft.table
    is_vol = not is_vol_difference(name)
    for meaning in (name, f"{name}_bid", f"{name}_ask"):
        if is_vol and meaning in table:
            check_vols(draft, meaning, np.full(len(table), name == "atm"))
    spread = np.full(len(table), np.nan)
    if f"{name}_spread" in table:
        spread = read_vols(draft, f"{name}_spread")
        table.refuse(spread < 0.0, f"{name}_spread", "cannot be negative")
    if name in table and not (f"{name}_bid" in table and f"{name}_ask" in table):
        return read_vols(draft, name), spread
    bid, ask = read_vols(draft, f"{name}_bid"), read_vols(draft, f"{name}_ask")
    table.refuse(bid > ask, f"{name}_bid", "is above the ask")
    mid = read_vols(draft, name) if name in table else np.full(len(table), np.nan)
    doubts = {
        "has only a bid or only an ask, so it is left out": np.isnan(mid)
        & (np.isnan(bid) != np.isnan(ask)),
        "is outside its bid and ask": (mid < bid) | (mid > ask),
    }
    draft.warnings += each_once(
        (table.place(index), f"{name} {doubt}")
        for doubt, holds in doubts.items()
        for index in np.flatnonzero(holds).tolist()
    )
    return np.where(np.isnan(mid), 0.5 * (bid + ask), mid), ask - bid


def _live_rows(draft: Draft, context: VolContext, quotes: Quotes) -> list[int]:
    """Return them by rising expiry. Tenors can share a date, as 1D and 3D do on a Friday."""
    table, stated = draft.table, draft.expiries()
    first: dict[float, int] = {}
    for index, time in enumerate(context.times.tolist()):
        if np.isnan(quotes["atm", ATM][0][index]):
            raise table.error(index, "the at-the-money vol is missing")
        other = first.setdefault(time, index)
        differs = any(abs(mid[other] - mid[index]) > 0.0 for mid, _ in quotes.values())
        if differs and stated[other] == stated[index]:
            raise table.error(index, f"repeats the expiry of {table.unit} {table.rows[other]}")
        if time == 0.0 or other != index:
            reason = "duplicate" if time else "expired"
            draft.rejected.append(Rejection(table.rows[index], time, np.nan, reason))
    return [first[time] for time in sorted(first) if time]
