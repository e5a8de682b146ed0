"""Reads one market so that it agrees with itself, and accounts for every row and column."""

from dataclasses import replace
from functools import partial
from math import nan

from volmill.io.agreement import scales, terms
from volmill.io.agreement.columns import describe_columns, refuse_unused_quotes
from volmill.io.agreement.own_vols import read_agreeing
from volmill.io.agreement.prices import settle_price_units
from volmill.io.bad_rows import without_bad_rows
from volmill.io.chains.reader import read_chain
from volmill.io.draft import Draft
from volmill.io.fx.conventions import record_stated
from volmill.io.fx.reader import read_delta_vols
from volmill.io.kinds import Kind
from volmill.io.strike_vols import read_strike_vols
from volmill.io.tables.table import Table
from volmill.market.market import Market
from volmill.market.quotes import Rejection


def read_draft(draft: Draft, kind: Kind) -> Market:
    """Return the draft's market, with each bad row left out and recorded as a rejection."""
    market, bad = without_bad_rows(draft.table, partial(_read, draft, kind))
    bad = sorted({*draft.bad_rows, *bad})
    if not bad:
        return market
    table, (row, cause) = draft.table, bad[0]
    others = f", as are {len(bad) - 1:,} more that `volmill check` lists" * (len(bad) > 1)
    rejected = (
        *market.rejected,
        *(Rejection(row, nan, nan, "bad row", cause) for row, cause in bad),
    )
    return replace(
        market,
        rejected=tuple(sorted(rejected, key=lambda each: each.row)),
        warnings=(
            *market.warnings,
            f"{table.source}, {table.unit} {row} is left out{others}: {cause}",
        ),
        quotes_read=market.quotes_read + len(bad),
    )


def _read(original: Draft, kind: Kind, table: Table) -> Market:
    draft = original.copy(table)
    terms.agree_with_symbols(draft)
    bare_expiries = terms.has_bare_expiries(draft)
    terms.settle_expiry_unit(draft, kind == "chain")
    terms.compare_days(draft)
    scales.settle_rate_unit(draft)
    if kind != "vols by delta":
        record_stated(draft)
    if kind == "chain":
        settle_price_units(draft)
        draft, market = read_agreeing(draft, read_chain, bare_expiries)
    else:
        scales.with_bids_as_vols(draft)
        scales.settle_vol_unit(draft)
        scales.settle_strike_unit(draft)
        market = (read_strike_vols if kind == "vols by strike" else read_delta_vols)(draft)
    refuse_unused_quotes(draft, kind == "chain")
    notes = (*draft.unstated_units.values(), *market.warnings, *draft.warnings)
    return replace(
        market,
        conventions=describe_columns(draft.table) | dict(market.conventions) | draft.conventions,
        warnings=tuple(dict.fromkeys(notes)),
    )
