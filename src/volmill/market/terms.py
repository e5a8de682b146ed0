"""One row of a contracts table, read and checked but not yet tied to a market's clock."""

from dataclasses import dataclass
from typing import Literal

from volmill.market.clock import Expiry, Tenor


@dataclass(frozen=True)
class Terms:
    id: str
    product: str
    expiry: Expiry
    strike: float | None = None
    lower: float | None = None
    upper: float | None = None
    pays: Literal["domestic", "foreign"] | None = None
    monitoring: Literal["continuous"] | Tenor | None = None
    exercise: Literal["european", "american"] | Tenor | None = None
    start: Expiry | None = None
    quantity: float = 1.0
    origin: str = ""
    """File and row, for messages."""
    long: str | None = None
    short: str | None = None
    """The two members of a basket that make a spread."""


@dataclass(frozen=True)
class ExoticQuote:
    """Today's value per unit in domestic currency; `bid == ask` for a plain price."""

    terms: Terms
    bid: float
    ask: float

    @property
    def mid(self) -> float:
        return 0.5 * (self.bid + self.ask)
