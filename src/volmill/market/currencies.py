"""Currencies, and what the market assumes of a pair.

Follows Clark, Foreign Exchange Option Pricing (2011), chapters 1 and 3.
"""

import re
from typing import NamedTuple

_BY_PREMIUM_RANK = (
    "USD EUR GBP AUD NZD CAD CHF NOK SEK DKK CZK PLN TRY MXN HUF RON RUB ILS ZAR AED SAR"
    " BRL CLP COP PEN ARS SGD HKD CNH CNY INR IDR KRW MYR PHP THB TWD JPY XAU XAG"
)
CURRENCIES = _BY_PREMIUM_RANK.split()
"""A pair's premium is paid in whichever of its currencies comes first."""

_DEVELOPED = {"USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF", "NOK", "SEK", "DKK", "JPY"}
_LATIN_AMERICAN = {"MXN", "BRL", "CLP", "COP", "PEN", "ARS"}
_NEXT_DAY_AGAINST_USD = {"CAD", "TRY", "RUB", "PHP"}
_POINTS = {"CZK": 1e-3, "PHP": 1e-3} | dict.fromkeys(("JPY", "HUF", "INR", "THB"), 1e-2)
_POINTS_BY_DEALER = {"CLP", "COP", "IDR", "KRW", "TWD", "ARS"}


class Pair(NamedTuple):
    """A currency pair. Spot is the price of one unit of `foreign` in `domestic`."""

    foreign: str
    domestic: str

    @property
    def spot_lag(self) -> int:
        return 1 if "USD" in self and _NEXT_DAY_AGAINST_USD & set(self) else 2

    @property
    def premium_adjusted(self) -> bool:
        return CURRENCIES.index(self.foreign) < CURRENCIES.index(self.domestic)

    @property
    def is_developed(self) -> bool:
        return _DEVELOPED.issuperset(self)

    @property
    def is_latin_american(self) -> bool:
        return bool(_LATIN_AMERICAN & set(self))


def pair_of(name: str) -> Pair | None:
    """Return the pair that a name such as EURUSD or EUR/USD stands for; None for any other."""
    match = re.fullmatch(r"([A-Z]{3})[-/_ .]?([A-Z]{3})(=X)?", name.upper())
    if match and match[1] != match[2] and match[1] in CURRENCIES and match[2] in CURRENCIES:
        return Pair(match[1], match[2])
    return None


def forward_point(pair: Pair | None) -> float | None:
    """Return the size of a forward point; None where there is no one convention."""
    if pair is None or pair.domestic in _POINTS_BY_DEALER or pair.foreign.startswith("X"):
        return None
    return _POINTS.get(pair.domestic, 1e-4)
