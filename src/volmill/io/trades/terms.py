"""Joins the cells of each row into its `Terms`. No two of them may disagree."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from volmill.errors import InputError
from volmill.io.limits import MAX_CONTRACTS
from volmill.io.tables import cells
from volmill.io.tables.cells import CellError
from volmill.io.tables.table import Column, Table
from volmill.io.trades.columns import BEST_ONLY, COMMON_COLUMNS, currency_in, own_columns
from volmill.io.trades.names import ProductName, product_named
from volmill.io.trades.values import SIDES, values_in
from volmill.market.clock import Expiry, Tenor
from volmill.market.terms import Terms
from volmill.messages import each_once
from volmill.products.catalog import PRODUCTS
from volmill.products.faults import columns_of, fault_in
from volmill.products.product import BARRIER

_CURRENCY_OF = {"notional": "currency", "quantity": "currency", "rebate": "pays"}
_KNOCK_OUT = "a call or put with a barrier is read as a knock-out; name it, or give barrier_type"
_DESCRIPTIONS = ("product", "barrier_type")
_BARRIER_STYLES = {"european": "atexpiry", "expiry": "atexpiry", "american": "continuous"}


def terms_in(
    table: Table, numbers: Sequence[int] | None = None
) -> tuple[tuple[Terms, ...], list[str]]:
    """Return the terms of each row, and warnings about what had to be assumed.

    A row without an id takes its place in `numbers`, which by default count from one.
    """
    if len(table) > MAX_CONTRACTS:
        raise InputError(f"{table.source}: over the limit of {MAX_CONTRACTS:,} contracts")
    columns = [(column, values_in(table, column)) for column in _term_columns(table)]
    for column, values in list(columns):
        if (meaning := _CURRENCY_OF.get(column.meaning)) and (code := currency_in(column.name)):
            codes = [code if value else None for value in values]
            columns.append((replace(column, meaning=meaning), codes))
    stated = {column.meaning for column, values in columns if any(values)}
    contracts, assumed = [], []
    for index, number in enumerate(numbers or range(1, len(table) + 1)):
        filled = [(column, each[index]) for column, each in columns if each[index] is not None]
        try:
            given, guesses = _joined(filled, stated)
        except CellError as error:
            raise table.error(index, str(error)) from None
        terms = Terms.of({"id": str(number), **given, "origin": table.place(index)})
        if fault := fault_in(terms):
            raise table.error(index, fault)
        contracts.append(terms)
        assumed += [(table.place(index), guess) for guess in guesses]
    return tuple(contracts), each_once(assumed)


def _term_columns(table: Table) -> list[Column]:
    known = COMMON_COLUMNS.keys() | own_columns().keys()
    columns = [_by_content(c) for c in table.columns if c.meaning in known - {*BEST_ONLY}]
    if not any(column.meaning == "product" for column in columns):
        raise table.lacks("no product column")
    needed = () if "dates" in table else ("expiry",)
    return columns + [table[name] for name in BEST_ONLY if name in table or name in needed]


def _by_content(column: Column) -> Column:
    """Return the column with the meaning that its cells show.

    Headers such as side, position and direction mean different things on different desks.
    """
    if column.meaning not in ("side", "quantity", "product", "notional"):
        return column
    words = {*map(cells.to_word, set(column.cells))} - {""}
    if words and words <= SIDES.keys():
        return replace(column, meaning="side")
    if words and column.meaning == "side" and words <= {"c", "p", "call", "put", "up", "down"}:
        return replace(column, meaning="product")
    if words and column.meaning == "notional" and all(word.isalpha() for word in words):
        return replace(column, meaning="pays")
    return column


def _joined(filled: list[tuple[Column, Any]], stated: set[str]) -> tuple[dict[str, Any], list[str]]:
    """Return a row's terms by name, and what was assumed. Other rows fill the `stated` columns."""
    given: dict[str, Any] = {}
    for column, value in filled:
        if column.meaning not in _DESCRIPTIONS and given.setdefault(column.meaning, value) != value:
            first = next(each.name for each, _ in filled if each.meaning == column.meaning)
            raise CellError(f"the columns {first!r} and {column.name!r} disagree")
    name = _name([(column, text) for column, text in filled if column.meaning in _DESCRIPTIONS])
    guesses = [_KNOCK_OUT] if _place_barriers(given, name) else []
    if "notional" in stated and not given.keys() & {"notional", "quantity"}:
        guesses.append("notional is empty, so it is valued for one unit")
    is_negative = given.get("quantity", 1.0) * given.get("notional", 1.0) < 0.0
    if "side" in stated and "side" not in given and not is_negative:
        guesses.append("side is empty, so it is valued as bought")
    _add_implied(given, name)
    if "expiry" not in given:
        if "dates" not in given:
            raise CellError("expiry is empty")
        given["expiry"] = _latest(given["dates"])
    side, size = given.pop("side", 1.0), given.get("quantity", 1.0) * given.pop("notional", 1.0)
    if side < 0.0 and size < 0.0:
        raise CellError("it is sold and its size is negative; give the sign in only one of them")
    if (multiplier := given.pop("multiplier", 1.0)) <= 0.0:
        raise CellError(f"multiplier must be positive, got {multiplier:g}")
    given["quantity"] = side * size * multiplier
    return given, guesses


def _name(described: list[tuple[Column, str]]) -> ProductName:
    if not any(column.meaning == "product" for column, _ in described):
        raise CellError("product is empty")
    words = [
        text if column.meaning == "product" else _barrier_words(text) for column, text in described
    ]
    try:
        return product_named(" ".join(words))
    except CellError as error:
        shown = " with ".join(f"{column.name} {cells.shown(text)}" for column, text in described)
        raise CellError(f"{shown} {error}") from None


def _barrier_words(text: str) -> str:
    """Return a barrier's type in words, where European and American say when it is observed."""
    words = re.findall(r"[^\W_]+", cells.fold(text))
    return " ".join(_BARRIER_STYLES.get(word, word) for word in words if word != "at")


def _place_barriers(given: dict[str, Any], name: ProductName) -> bool:
    """Set the product, and put each barrier's level in the column that it reads.

    Return whether a plain call or put had to be taken for a knock-out.
    """
    product, knocks = name.product, [each for each in ("knock_in", "knock_out") if each in given]
    is_assumed = product in ("call", "put") and not knocks and "barrier" in given
    if product in ("call", "put") and (knocks or is_assumed):
        product = "-".join([*(knocks or ["knock_out"]), product]).replace("_", "-")
    allowed = columns_of(PRODUCTS[product])
    own_knock = "knock_in" if product.startswith("knock-in") else "knock_out"
    if "barrier" in allowed and own_knock in given and "touch" not in product:
        _move(given, own_knock, "barrier")
    if name.direction and "barrier" not in allowed:
        raise CellError(f"a {product} cannot be {name.direction}")
    if name.direction in ("up", "down") and "barrier" in given:
        _move(given, "barrier", "upper" if name.direction == "up" else "lower")
    wanted = {"up": {"upper"}, "down": {"lower"}, "double": {"lower", "upper"}}
    if name.direction and given.keys() & BARRIER != (sides := wanted[name.direction]):
        raise CellError(
            f"its name needs a level in {' and in '.join(sorted(sides))}, and no other barrier"
        )
    given["product"] = product
    return is_assumed


def _move(given: dict[str, Any], source: str, target: str) -> None:
    level = given.pop(source)
    if given.setdefault(target, level) != level:
        raise CellError(f"{source} and {target} disagree")


def _add_implied(given: dict[str, Any], name: ProductName) -> None:
    if (on := given.pop("on", None)) and (word := cells.to_word(on)) != "basket":
        given["on"] = word.removesuffix("-of") if re.fullmatch("(worst|best)(-of)?", word) else on
    if name.monitoring == "discrete":
        if not (isinstance(given.get("monitoring"), Tenor) or "dates" in given):
            raise CellError("a discrete barrier needs a tenor in the monitoring column, or dates")
        name = name._replace(monitoring=None)
    for term in ("exercise", "monitoring", "on"):
        implied = getattr(name, term)
        agrees = not implied or given.setdefault(term, implied) == implied
        if not (agrees or (implied == "bermudan" and isinstance(given[term], Tenor))):
            raise CellError(f"its name says {implied}, but {term} is {given[term]}")
    if "touch" in name.product and given.get("exercise") == "american":
        del given["exercise"]  # Touches are also known as American digitals.


def _latest(dates: tuple[Expiry, ...]) -> Expiry:
    """Return the last of a list of dates, tenors or years."""
    days = [each for each in dates if isinstance(each, date)]
    if len(days) == len(dates):
        return max(days, key=str)
    if days:
        return dates[-1]  # Only a market can order them, and it checks this.
    spans = [each for each in dates if not isinstance(each, date)]
    return max(spans, key=lambda each: each.nominal_years if isinstance(each, Tenor) else each)
