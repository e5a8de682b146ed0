"""One row of a contracts table, read and checked but not yet tied to a market."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any, Literal, Self

from volmill.market.clock import Expiry, Tenor
from volmill.market.strikes import NamedStrike

Level = float | NamedStrike


@dataclass(frozen=True)
class Terms:
    """A trade as it is booked. None stands for an empty cell."""

    id: str
    product: str
    expiry: Expiry
    strike: Level | None = None
    lower: Level | None = None
    upper: Level | None = None
    pays: str | None = None
    """Either "domestic", "foreign" or a currency's code."""
    monitoring: Literal["continuous", "expiry"] | Tenor | None = None
    exercise: Literal["european", "american", "bermudan"] | Tenor | None = None
    start: Expiry | None = None
    quantity: float = 1.0
    """The number of units, negative if sold: side, notional and multiplier are in it."""
    origin: str = ""
    """The file and row, for messages."""
    long: str | None = None
    short: str | None = None
    """The two members of a basket that make a spread."""
    underlying: str | None = None
    on: str | None = None
    """Either "worst", "best" or the name of a basket's member."""
    currency: str | None = None
    """The code of the currency in which `quantity` is counted."""
    trade_date: date | None = None
    initial: float | None = None
    """The spot that levels in per cent are taken of."""
    dates: tuple[Expiry, ...] | None = None
    delivery: Expiry | None = None
    barrier: Level | None = None
    """A barrier that is not said to be the lower or the upper one."""
    barrier_start: Expiry | None = None
    barrier_end: Expiry | None = None
    rebate: float | None = None
    pays_at: Literal["expiry", "hit"] | None = None
    own: tuple[tuple[str, Any], ...] | None = None
    """The names and values of the terms that the product's module declares, such as a coupon."""

    @classmethod
    def of(cls, values: dict[str, Any]) -> Self:
        """Return the terms with these values, whether they are common ones or a product's own."""
        common = {name: value for name, value in values.items() if name in COMMON_TERMS}
        own = sorted((name, values[name]) for name in values.keys() - COMMON_TERMS)
        return cls(**common, own=tuple(own) or None)

    def get(self, name: str) -> Any:
        """Return a common term or one of the product's own; None if it is not given."""
        return getattr(self, name) if name in COMMON_TERMS else dict(self.own or ()).get(name)

    def given(self) -> dict[str, Any]:
        """Return every term that has a value."""
        common = {name: value for name, value in vars(self).items() if value is not None}
        return common | dict(common.pop("own", ()))

    def changed(self, **values: Any) -> Self:
        """Return the terms with these values in place of their own. None empties a term."""
        if values.keys() <= COMMON_TERMS:
            return type(self)(**vars(self) | values)
        merged = self.given() | values
        return self.of({name: value for name, value in merged.items() if value is not None})


COMMON_TERMS = frozenset(Terms.__dataclass_fields__) - {"own"}


@dataclass(frozen=True)
class ExoticQuote:
    """Today's value per unit in domestic currency; `bid == ask` for a plain price."""

    terms: Terms
    bid: float
    ask: float

    @property
    def mid(self) -> float:
        return 0.5 * (self.bid + self.ask)


@lru_cache(maxsize=1024)
def underlying_key(name: str) -> str:
    """Return what the spellings of one name share: EUR/USD and eurusd, or ^SPX and SPX Index."""
    plain = unicodedata.normalize("NFKC", name).upper().strip()
    bare = re.sub(r"=X$| (INDEX|CURNCY|COMDTY|([A-Z]{2} )?EQUITY)$", "", plain)
    return re.sub(r"[\W_]", "", bare) or bare
