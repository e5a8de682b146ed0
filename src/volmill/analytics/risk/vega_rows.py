"""Chooses how a book's vega by quote is found, and names its rows."""

import warnings
from collections.abc import Iterator

import numpy as np

from volmill.analytics.risk import buckets
from volmill.analytics.risk.adjoint import VanillaGradient
from volmill.analytics.risk.events import vega_through_events
from volmill.analytics.risk.live_book import Rows
from volmill.analytics.risk.refit import quoted_market
from volmill.analytics.risk.revaluation import Revaluation
from volmill.errors import VolmillWarning
from volmill.io.given_quotes import given_quotes
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.models.fan_out import FanOut

MOST_REFITTED_QUOTES = 200


def vega_rows(
    book: Revaluation, gradient: VanillaGradient | None, parallel: Floats, fan_out: FanOut
) -> Iterator[Rows]:
    """Yield the rows by quote and by bucket, and any single figures that come with them.

    `parallel` is the vega with the model's parameters and the events' weights held.
    """
    if (market := quoted_market(book.model)) is None:
        if not book.model.context.basket:  # which has vega by member
            _warn("there is no quote_vega: the model was not fitted to quotes")
        return
    quotes, by_events = given_quotes(market), vega_through_events(book, market, fan_out)
    levels = [quote.is_level for quote in quotes]
    parallel_by_events = by_events[levels].sum(axis=0, keepdims=True)
    if gradient is not None:
        yield {"measure": "parallel_vega"}, parallel + parallel_by_events
        if gradient.found.all():
            yield from _by_quote(market, buckets.by_adjoint(gradient) + by_events)
            return
    many = len(quotes) > MOST_REFITTED_QUOTES and market.delta_quotes is None
    held = VanillaGradient.under_leverage(book) if many else None
    shares = np.array([*buckets.grid_shares(market).values()] if many else np.eye(len(quotes)))
    moves = np.vstack([levels, shares[: 0 if held else None]])
    if gradient is None:
        touches = buckets.fits_touches(book, market, fan_out)
        found = buckets.by_refitting(book, market, moves, touches, fan_out)
        vegas = found[1 : len(moves)]
        yield {"measure": "parallel_vega"}, found[:1] + parallel_by_events
        if touches:
            terms = [quote.terms for quote in market.exotics]
            expiries, ids = [market.clock.years(t.expiry) for t in terms], [t.id for t in terms]
            yield (
                {"measure": "exotic_quote", "expiry": expiries, "bucket": ids},
                found[len(moves) :],
            )
    else:
        vegas, left = np.tensordot(shares, buckets.by_adjoint(gradient), 1), ~gradient.found
        untraced = book.only(np.flatnonzero(left).tolist())
        vegas[:, left] = buckets.by_refitting(untraced, market, moves[1:], False, fan_out)
    if held:
        vegas = buckets.by_adjoint(held)
        yield {"measure": "parameter_vega"}, found[:1] - vegas.sum(axis=0)
    if held or not many:
        yield from _by_quote(market, vegas + by_events)
    else:
        _warn(
            f"there is grid_vega and no quote_vega: each of {len(quotes):,} quotes would take two "
            "fits; model 'lv' gives them all, for trades whose cash flows it can trace"
        )
        yield _on_grid(market, vegas + np.tensordot(shares, by_events, 1))


def _by_quote(market: Market, vegas: Floats) -> Iterator[Rows]:
    quotes = given_quotes(market)
    keys = {
        "measure": "quote_vega",
        "expiry": [quote.expiry for quote in quotes],
        "bucket": [str(quote.bucket).removesuffix(".0") for quote in quotes],
        "row": [quote.row for quote in quotes],
    }
    yield keys, vegas
    if market.delta_quotes is None:
        yield _on_grid(market, np.tensordot([*buckets.grid_shares(market).values()], vegas, 1))


def _on_grid(market: Market, vegas: Floats) -> Rows:
    cells = [*buckets.grid_shares(market)]
    expiries = [buckets.TENORS[tenor] for tenor, _ in cells]
    return {"measure": "grid_vega", "expiry": expiries, "bucket": [*map(" ".join, cells)]}, vegas


def _warn(message: str) -> None:
    warnings.warn(message, VolmillWarning, stacklevel=4)
