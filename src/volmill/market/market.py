"""One underlying's quotes and curves on one day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from volmill.kernels.jit import Floats
from volmill.market.basket import Basket
from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.market.quotes import Rejection, Vanillas
from volmill.market.terms import ExoticQuote


@dataclass(frozen=True, eq=False)
class Market:
    underlying: str
    clock: Clock
    curves: Curves
    vanillas: Vanillas
    exotics: tuple[ExoticQuote, ...] = ()
    rejected: tuple[Rejection, ...] = ()
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The `[models.NAME]` tables as written; each model checks its own."""
    conventions: Mapping[str, str] = field(default_factory=dict)
    """What the reader assumed or inferred, in words."""
    warnings: tuple[str, ...] = ()
    source: str = ""
    """The file that the user named."""
    vanillas_source: str = ""
    """The file that the vanillas' row numbers refer to."""
    quotes_read: int = 0
    """Quotes in the file for this market, whether fitted, rejected or not needed."""
    basket: Basket | None = None
    """Its members, if the underlying is a basket. It then has no quotes of its own."""

    @property
    def expiries(self) -> Floats:
        """Of its quotes, or those at which a basket is fitted."""
        return self.basket.expiries if self.basket else self.vanillas.expiries
