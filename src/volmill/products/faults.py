"""What is wrong with a row, as far as can be told without a market."""

from datetime import date, datetime
from functools import cache

from volmill.market.clock import Expiry, Tenor
from volmill.market.terms import Terms
from volmill.products.catalog import PRODUCTS
from volmill.products.product import BARRIER, SCHEDULE, Product

_OF_EVERY_TRADE = frozenset(
    ["id", "product", "expiry", "quantity", "origin", "underlying", "on", "currency"]
) | {"trade_date", "initial"}
_TRUE_OF_ALL = {"pays": "domestic", "exercise": "european", "pays_at": "expiry", "rebate": 0.0}
_NEEDS = {
    BARRIER: "a barrier in the lower or the upper column",
    SCHEDULE: "a tenor such as 1M in the monitoring column, or dates",
}
_TIMES = ("expiry", "start", "delivery", "barrier_start", "barrier_end")


def fault_in(terms: Terms) -> str | None:
    """Return the first thing that is wrong with the terms, in words; None if nothing is."""
    if (product := PRODUCTS.get(terms.product)) is None:
        return f"product '{terms.product}' is unknown"
    fault = _fault_in_columns(terms, product) or _fault_in_levels(terms, product)
    return fault or _fault_in_times(terms)


@cache
def columns_of(product: Product) -> frozenset[str]:
    """Return the columns in which a row of this product may have a value."""
    needed = (name for need in product.needs for name in _choices(need))
    own = (column.name for column in product.columns)
    return _OF_EVERY_TRADE.union(needed, product.allows, own)


def _choices(need: str | tuple[str, ...]) -> tuple[str, ...]:
    return (need,) if isinstance(need, str) else need


def _fault_in_columns(terms: Terms, product: Product) -> str | None:
    given, allowed = terms.given(), columns_of(product)
    for name, value in given.items():
        # Only a market can tell whether a currency's code is the domestic one.
        is_code = name == "pays" and value != "foreign"
        if name not in allowed and value != _TRUE_OF_ALL.get(name) and not is_code:
            return f"{name} does not apply to {terms.product}; leave it empty"
    for need in map(_choices, product.needs):
        if all(given.get(name) in (None, "continuous") for name in need):
            what = _NEEDS.get(need, f"a value in the {' or the '.join(need)} column")
            return f"{terms.product} needs {what}"
    if terms.barrier is not None and (terms.lower, terms.upper) != (None, None):
        return "give barrier, or lower and upper, but not both"
    if terms.dates and (terms.monitoring == "expiry" or terms.exercise == "american"):
        return "dates do not go with " + (
            "a barrier at expiry" if terms.monitoring == "expiry" else "American exercise"
        )
    if terms.dates and terms.monitoring == "continuous" and terms.exercise != "bermudan":
        return "dates do not go with continuous monitoring"
    if terms.exercise == "bermudan" and not terms.dates:
        return "a Bermudan needs dates, or a tenor such as 1M in the exercise column"
    if terms.initial is not None and terms.on in ("worst", "best"):
        return f"initial does not apply to the {terms.on}; the members' are those of trade_date"
    return None


def _fault_in_levels(terms: Terms, product: Product) -> str | None:
    own = [column.name for column in product.columns if column.kind == "level"]
    for name in ("strike", *BARRIER, "initial", *own):
        level, rule = terms.get(name), product.strikes if name == "strike" else "positive"
        if not isinstance(level, float | int) or rule == "any":
            continue
        if level < 0.0 or (level == 0.0 and rule == "positive"):
            return f"{name} must be positive, got {level:g}"
    lower, upper = terms.lower, terms.upper
    if isinstance(lower, float) and isinstance(upper, float) and BARRIER in product.needs:
        return f"lower {lower:g} must be below upper {upper:g}" if lower >= upper else None
    return None


def _fault_in_times(terms: Terms) -> str | None:
    times = (*map(terms.get, _TIMES), *(terms.dates or ()))
    if any(isinstance(when, datetime) and when.tzinfo for when in times):
        return "write times in the market's local time, without a zone"
    expiry, start = _years(terms.expiry), _years(terms.start)
    if expiry is not None and expiry <= 0.0:
        return f"expiry must be in the future, got {terms.expiry}"
    if start is not None and start < 0.0:
        return f"start cannot be negative, got {terms.start}; write a past one as a date"
    if isinstance(terms.start, date) and isinstance(terms.expiry, date):
        late = terms.start.toordinal() >= terms.expiry.toordinal()
    else:
        late = start is not None and expiry is not None and start >= expiry
    return f"start {terms.start} must be before expiry {terms.expiry}" if late else None


def _years(when: Expiry | None) -> float | None:
    if isinstance(when, Tenor):
        return round(when.nominal_years, 12)
    return when if isinstance(when, float) else None
