"""The last step of every reader: a `Market` from its parts."""

import numpy as np

from volmill.io.calendars import closed_day_weight, with_variance_clock
from volmill.io.draft import Draft
from volmill.io.futures import futures_kind
from volmill.io.overrides import override_vanillas
from volmill.io.trades.exotics import with_exotics
from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.market.market import CARRIED_SPOT, Market
from volmill.market.quotes import Override, Rejection, Vanillas


def assemble(
    draft: Draft,
    clock: Clock,
    curves: Curves,
    vanillas: Vanillas,
    quotes_read: int,
    overrides: tuple[Override, ...] | None = None,
) -> Market:
    """Return the market with its overrides, variance clock, exotics and record of the reading.

    A reader that has applied the table of overrides itself passes what it did as `overrides`.
    """
    if overrides is None and len(vanillas):
        vanillas, overrides = override_vanillas(draft, clock, vanillas)
    vanillas = _within_reach(draft, curves, vanillas)
    if not len(vanillas):
        raise draft.no_quotes()
    vanillas = vanillas.select(np.lexsort((vanillas.strike, vanillas.expiry)))
    curves, events = with_variance_clock(draft, clock, curves, vanillas)
    if futures_kind(draft) == "one-asset":
        draft.conventions["futures"] = CARRIED_SPOT
    market = Market(
        draft.underlying,
        clock,
        curves,
        vanillas,
        (),
        tuple(sorted(draft.rejected, key=lambda each: each.row)),
        draft.keys.models,
        draft.conventions,
        tuple(dict.fromkeys((*draft.table.warnings, *draft.warnings))),
        draft.source,
        draft.table.source,
        quotes_read,
        overrides=overrides or (),
        events=events,
        separate_futures=futures_kind(draft) == "separate",
        closed_day_weight=closed_day_weight(draft, clock),
    )
    return with_exotics(market, draft.keys.exotics, draft.keys.spelling)


def _within_reach(draft: Draft, curves: Curves, quotes: Vanillas) -> Vanillas:
    """Return the quotes without those that would need spot under the cash dividends to come."""
    if not curves.dividends:
        return quotes
    mapped = quotes.on_model(curves)
    floor = curves.escrow(quotes.expiry)
    usable = (quotes.strike > floor) & np.isfinite(mapped.vol + mapped.bid_vol + mapped.ask_vol)
    gone = quotes.select(~usable)
    columns = (gone.row, gone.expiry, gone.strike, floor[~usable])
    for row, expiry, strike, least in zip(*(each.tolist() for each in columns), strict=True):
        detail = f"those paid later are worth {least:.4g}"
        draft.rejected.append(Rejection(row, expiry, strike, "under the dividends", detail))
    return quotes.select(usable)
