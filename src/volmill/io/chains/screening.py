"""Sets aside the quotes that are unusable on their face."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

import numpy as np

from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.layout import ListedChain, price_fields
from volmill.io.draft import Draft
from volmill.io.limits import SHORTEST_EXPIRY
from volmill.io.tables.cells import to_text, to_word
from volmill.io.tables.dates import day_of
from volmill.kernels.jit import Bools

_FEWEST_TWO_SIDED = 0.1
_MOST_REPEATS = 0.1  # of the quotes
_IDLE = timedelta(days=30)
_STANDARD_SIZES = ("regular", "standard", "100")


def screen(draft: Draft, listed: ListedChain) -> ChainQuotes:
    """Return one live, uncrossed quote for each option, sorted by expiry, strike and side."""
    rejected = draft.rejected
    best = _is_best_of_exchanges(draft, listed)
    chain = listed.options.select(best)
    irregular, untraded = _is_irregular(draft, listed)[best], _is_untraded(draft, listed)[best]
    chain = chain.without(irregular, "mini or adjusted contract", rejected)
    chain = chain.without(untraded[~irregular], "not traded", rejected)
    chain = chain.without(chain.expiry < SHORTEST_EXPIRY, "expired", rejected)
    chain = chain.without((chain.bid < 0.0) | (chain.ask < 0.0), "negative price", rejected)
    two_sided = np.count_nonzero((chain.bid > 0.0) & (chain.ask > 0.0))
    if two_sided < _FEWEST_TWO_SIDED * len(chain):
        raise draft.no_quotes(
            f"bids or asks are zero or missing in {len(chain) - two_sided} of {len(chain)} quotes,"
            " as when the market is closed; last prices are stale and are not used"
        )
    chain = chain.without(~(chain.ask > 0.0), "no ask", rejected)
    chain = replace(chain, bid=np.nan_to_num(chain.bid))
    chain = chain.without(chain.bid > chain.ask, "bid above ask", rejected)
    locked = chain.bid == chain.ask
    if locked.sum() < 0.5 * len(chain):
        # Among quotes with spreads, these would claim to be exact.
        chain = chain.without(locked, "bid equals ask", rejected)
    order = np.lexsort((chain.ask - chain.bid, chain.is_call, chain.strike, chain.expiry))
    chain = chain.select(order)
    tightest = chain.starts_of_runs(chain.expiry, chain.strike, chain.is_call)
    _warn_of_snapshots(draft, tightest)
    chain = chain.without(~tightest, "duplicate", rejected)
    chain = chain.without(_is_stale(draft, chain), "stale", rejected)
    if not len(chain):
        raise draft.no_quotes()
    return chain


def _warn_of_snapshots(draft: Draft, is_kept: Bools) -> None:
    """Warn if many options are repeated in a file with several time stamps, as in intraday data."""
    repeats = np.count_nonzero(~is_kept)
    if "asof" not in draft.table or repeats <= _MOST_REPEATS * is_kept.size:
        return
    if (times := len({*draft.table["asof"].cells} - {None})) > 1:
        draft.warnings.append(
            f"the quotes are of {times:,} times of day, and {repeats:,} repeat an option; the"
            " tightest of each is used, whatever its time, so keep only the rows of one time"
        )


def _is_best_of_exchanges(draft: Draft, listed: ListedChain) -> Bools:
    """Return which quotes to keep: the composite ones alone, if the file has any."""
    composite = np.array([not (each and each.exchange) for each in listed.symbols])[listed.index]
    if not composite.any():
        return np.ones(composite.size, bool)
    if not composite.all():
        draft.conventions["exchanges"] = (
            f"composite quotes only; {np.sum(~composite):,} of single exchanges not needed"
        )
    return np.asarray(composite)


def _is_irregular(draft: Draft, listed: ListedChain) -> Bools:
    """Return which contracts are on another number of shares than the usual."""
    table = draft.table
    irregular = np.array([bool(each and each.is_adjusted) for each in listed.symbols])
    if "size" in table:
        # A size below zero is a vendor's mark for an unknown one.
        sizes = table.parsed(
            "size", lambda cell: "" if to_text(cell)[:1] in "-0" else to_word(cell)
        )
        counts = Counter(sizes[at] for at in listed.index.tolist() if sizes[at])
        standard = [size for size in _STANDARD_SIZES if size in counts] or [
            *dict(counts.most_common(1))
        ]
        if listed.session.listing != "nse":  # where lots change between expiries
            irregular |= ~np.isin(sizes, ["", *standard])
    if "adjusted" in table:
        irregular |= ~np.isin(table.words("adjusted"), ("", "0", "false", "n", "no"))
    return np.asarray(irregular[listed.index] & ~irregular[listed.index].all())


def _is_untraded(draft: Draft, listed: ListedChain) -> Bools:
    """Return which settlement prices had no trade, and so are the exchange's model, not quotes."""
    if "traded" not in draft.table or price_fields(draft.table)[0] == "bid":
        return np.zeros(listed.index.size, bool)
    return np.asarray(draft.table.numbers("traded")[listed.index] == 0.0)


def _is_stale(draft: Draft, chain: ChainQuotes) -> Bools:
    """Return which are long untraded, and bid above the ask of a traded option worth more.

    Vendors keep the last quote of a series that a stock split has ended.
    """
    stale = np.zeros(len(chain), bool)
    if "last_trade" not in draft.table:
        return stale
    since = draft.asof.date() - _IDLE
    rows = zip(draft.table.rows, draft.table.readable_moments("last_trade"), strict=True)
    idle = np.isin(chain.row, [row for row, trade in rows if trade and day_of(trade) < since])
    for expiry in np.unique(chain.expiry[idle]):
        here = chain.expiry == expiry
        calls, puts = np.flatnonzero(here & chain.is_call), np.flatnonzero(here & ~chain.is_call)
        for dearest_first in (calls, puts[::-1]):
            traded_asks = np.where(idle[dearest_first], np.inf, chain.ask[dearest_first])
            stale[dearest_first] = chain.bid[dearest_first] > np.minimum.accumulate(traded_asks)
    return stale & idle
