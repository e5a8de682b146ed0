"""A market's quotes in the form in which they were given, and the market with some moved."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from volmill.errors import InputError
from volmill.io.fx.vanillas import QuoteRowError, tenor_smiles, vanillas_of
from volmill.market.delta_quotes import is_vol_difference
from volmill.market.market import Market


@dataclass(frozen=True)
class GivenQuote:
    """One quote as the file gave it, with its vol as a decimal."""

    row: int
    """Its line or record in the file of vanillas, from 1."""
    expiry: float
    """Its time to expiry, in calendar years."""
    bucket: float | str
    """Its strike, or its name: `atm`, `rr25`, `bf25`, `call25`, `put10` and so on."""
    vol: float

    @property
    def is_level(self) -> bool:
        """Whether it is a vol, and so moves in a parallel shift, or a difference of vols."""
        return not is_vol_difference(self.bucket)


def given_quotes(market: Market) -> list[GivenQuote]:
    """Return the quotes in use, by rising expiry."""
    quotes = market.vanillas if market.delta_quotes is None else market.delta_quotes
    buckets = market.vanillas.strike if market.delta_quotes is None else market.delta_quotes.name
    columns = (quotes.row, quotes.expiry, buckets, quotes.vol)
    return [*map(GivenQuote, *(column.tolist() for column in columns))]


def with_quotes_moved(market: Market, shifts: ArrayLike) -> Market:
    """Return the market with each of `given_quotes` higher by its shift, as a decimal vol.

    Bids and asks move with it. FX strikes follow their deltas. Curves and the clock stay.
    """
    if (given := market.delta_quotes) is not None:
        given = replace(given, vol=given.vol + np.asarray(shifts, float))
        try:
            quotes = vanillas_of(tenor_smiles(given, market.curves), market.curves)
        except QuoteRowError as error:
            raise InputError(f"once moved, row {error.row}: {error}") from None
        return replace(market, vanillas=quotes, delta_quotes=given)
    quotes, shift = market.vanillas, np.asarray(shifts, float)
    vol, ask = quotes.vol + shift, quotes.ask_vol + shift
    for row in quotes.row[vol <= 0.0][:1]:
        raise InputError(f"once moved, row {row}: the vol is not positive")
    bid = np.where(quotes.bid_vol > 0.0, np.maximum(quotes.bid_vol + shift, 0.0), 0.0)
    return replace(market, vanillas=replace(quotes, vol=vol, bid_vol=bid, ask_vol=ask))
