"""How a module declares a product: its name, the columns that it takes, and how it reads them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from volmill.products.base import Contract
from volmill.products.row import Row

Status = Literal[
    "live", "expires-today", "expired", "knocked-in", "knocked-out", "called", "target-reached"
]

BARRIER = ("lower", "upper", "barrier")
SCHEDULE = ("monitoring", "dates")
"""Each is a need that any one of its columns meets."""


class Standing(NamedTuple):
    """What is left of a trade after an event in its past, such as a touch."""

    contract: Contract | None
    status: Status


@dataclass(frozen=True)
class ProductColumn:
    """A column that a product adds to the contracts table."""

    name: str
    kind: Literal["level", "ratio", "amount", "flag"] | tuple[str, ...]
    """A level of spot (105, 105%), a ratio (0.02, 2%), an amount, yes or no, or some words."""
    synonyms: str = ""
    """Its other names, in lower case with no punctuation, separated by spaces."""


@dataclass(frozen=True)
class Product:
    """One name in the `product` column: the terms that it needs and allows, and their reader."""

    name: str
    read: Callable[[Row], Contract | Standing]
    """It gives one unit. Dates of the result that have passed are answered from the fixings."""
    needs: tuple[str | tuple[str, ...], ...] = ()
    allows: tuple[str, ...] = ()
    """A value in any other column is refused, but for those that every trade may have."""
    columns: tuple[ProductColumn, ...] = ()
    """The columns that it adds to the table, all of which it allows."""
    synonyms: str = ""
    strikes: Literal["positive", "not negative", "any"] = "positive"
    in_cash: bool = False
    """Whether a unit is one of domestic currency, and not one of the underlying."""

    def call_and_put(self) -> tuple[Self, Self]:
        """Return NAME-call and NAME-put. `Row.sign` tells them apart."""
        call, put = (f"{self.name}-{right}".lstrip("-") for right in ("call", "put"))
        struck = self if self.strikes == "any" else replace(self, strikes="positive")
        return replace(self, name=call), replace(struck, name=put)
