"""The weekdays on which a currency does not settle.

They are its payment system's holidays, which are not always its country's public ones.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

from dateutil.easter import easter


@dataclass(frozen=True)
class _Rule:
    sources: tuple[str, ...]
    """Calendars of the package `holidays`: a market's code, or COUNTRY[-REGION][+category]."""
    fixed: tuple[tuple[int, int], ...] = ()
    """Further holidays, as month and day."""
    after_easter: tuple[int, ...] = ()
    """Further holidays, in days after Easter Sunday."""


_CHRISTMAS_EVE, _NEW_YEARS_EVE = (12, 24), (12, 31)
_RULES = {
    "USD": _Rule(("XFED",)),
    "EUR": _Rule(("XECB",)),
    "JPY": _Rule(("XJPX",)),
    "MXN": _Rule(("XMEX",)),
    "GBP": _Rule(("GB-ENG",)),
    "XAU": _Rule(("GB-ENG",)),
    "XAG": _Rule(("GB-ENG",)),
    "AUD": _Rule(("AU-NSW+bank",)),
    "NZD": _Rule(("NZ-WGN",)),
    "CLP": _Rule(("CL+bank",)),
    "CNH": _Rule(("HK+optional",)),
    "HKD": _Rule(("HK+optional",)),
    "CAD": _Rule(("XTSE", "CA+government")),
    "CHF": _Rule(("CH-ZH",), ((1, 2),)),
    "NOK": _Rule(("NO",), (_CHRISTMAS_EVE,)),
    "SEK": _Rule(("SE+de_facto",)),
    "DKK": _Rule(("DK",), ((6, 5), _CHRISTMAS_EVE, _NEW_YEARS_EVE), (40,)),
    "BRL": _Rule(("BR",), (), (-48, -47, 60)),  # Carnival and Corpus Christi
}
"""Any other currency has the public holidays of the country that its code starts with."""


@cache
def bank_holidays(currency: str, year: int) -> frozenset[date]:
    """Return one year's holidays of the currency with this ISO code."""
    rule = _RULES.get(currency) or _Rule((currency[:2],))
    days = {date(year, *day) for day in rule.fixed}
    days |= {easter(year) + timedelta(days) for days in rule.after_easter}
    return frozenset(days.union(*(_listed(source, year) for source in rule.sources)))


def _listed(source: str, year: int) -> set[date]:
    import holidays

    place, _, category = source.partition("+")
    country, _, region = place.partition("-")
    if len(country) > 2:
        return set(holidays.financial_holidays(country, years=year))
    categories = ("public", category) if category else None
    return set(holidays.country_holidays(country, region or None, year, categories=categories))
