"""The quotes of an index, as those of the basket that must have its smile."""

from dataclasses import replace

import numpy as np

from volmill.errors import InputError
from volmill.io.draft import Draft
from volmill.market.market import Market
from volmill.market.quotes import Rejection

_SLACK = 4.0 / 365.0  # an expiry this near the horizon is within it
_DELTA_KEYS = ("fx.delta", "fx.premium_adjusted", "fx.atm", "fx.butterfly")


def with_index(draft: Draft, market: Market, index: Market) -> Market:
    """Return the basket's `market` with the index's vols, at the same strikes over the forward."""
    assert market.basket is not None
    if index.path_refusal:
        raise InputError(f"{draft.source}: basket.index cannot be used: {index.path_refusal}")
    quotes, horizon = index.vanillas, market.basket.horizon
    late = quotes.expiry > horizon + _SLACK
    if late.all():
        raise InputError(
            f"{draft.source}: the first expiry of {index.underlying}, {quotes.expiry[0]:.3g} years,"
            f" is past the basket's horizon, {horizon:.3g}"
        )
    scale = market.curves.forward(quotes.expiry) / index.curves.forward(quotes.expiry)
    quotes = replace(quotes, strike=scale * quotes.strike)
    unreachable = np.isnan(quotes.on_model(market.curves).ask_vol)
    rejected = [
        Rejection(int(quotes.row[n]), quotes.expiry[n], index.vanillas.strike[n], reason)
        for which, reason in ((late, "past the horizon"), (unreachable & ~late, "under dividends"))
        for n in np.flatnonzero(which)
    ]
    warnings = [f"{index.underlying}: {warning}" for warning in index.warnings]
    if "surface" in index.settings:
        warnings.append(f"{index.underlying} is fitted under the basket's [models.surface] alone")
    note = f"{index.underlying}, whose strikes are scaled to the basket's forward"
    # A cross keeps its own meaning of delta and ATM.
    deltas = {key: text for key, text in index.conventions.items() if key in _DELTA_KEYS}
    return replace(
        market,
        vanillas=quotes.select(~late & ~unreachable),
        rejected=tuple(sorted((*index.rejected, *rejected), key=lambda each: each.row)),
        conventions={
            **market.conventions,
            **(deltas if market.basket.triangle else {}),
            "index": note,
        },
        warnings=(*market.warnings, *warnings),
        vanillas_source=index.vanillas_source,
        quotes_read=index.quotes_read,
        failures=(*market.failures, *(f"{index.underlying}: {why}" for why in index.failures)),
    )
