"""Products as traders name them: C, DNT, RKO call, up-and-out put, worst-of autocall."""

import difflib
import re
from functools import lru_cache
from typing import NamedTuple

from volmill.io.tables.cells import CellError, fold
from volmill.io.tables.header import key
from volmill.products.catalog import PRODUCTS

_ABBREVIATIONS = {
    "c": "call",
    "ce": "call",
    "calls": "call",
    "p": "put",
    "pe": "put",
    "puts": "put",
    "ot": "onetouch",
    "nt": "notouch",
    "dot": "doubleonetouch",
    "dnt": "doublenotouch",
    "ko": "out",
    "ki": "in",
    "kiko": "inout",
    "rko": "reverseout",
    "rki": "reversein",
    "dko": "doubleout",
    "dki": "doublein",
    "eko": "atexpiryout",
    "eki": "atexpiryin",
    "uo": "upout",
    "ui": "upin",
    "do": "downout",
    "di": "downin",
    "dn": "down",
    "uao": "upout",
    "uai": "upin",
    "dao": "downout",
    "dai": "downin",
    "uoc": "upoutcall",
    "uic": "upincall",
    "doc": "downoutcall",
    "dic": "downincall",
    "uop": "upoutput",
    "uip": "upinput",
    "dop": "downoutput",
    "dip": "downinput",
}
_FACETS = {
    "right": ("call", "put"),
    "knock": ("in", "out"),
    "direction": ("up", "down", "double", "reverse", "regular"),
    "exercise": ("european", "american", "bermudan"),
    "monitoring": ("atexpiry", "continuous", "discrete"),
    "on": ("worstof", "bestof"),
    "barrier": ("barrier",),
    "filler": ("knock", "and", "vanilla", "plain", "option", "options", "fx", "single"),
}


class ProductName(NamedTuple):
    """A product, and the terms that its name implies."""

    product: str
    direction: str | None = None
    """Either "up", "down" or "double"."""
    exercise: str | None = None
    monitoring: str | None = None
    on: str | None = None


def product_named(text: str) -> ProductName:
    """Read the words that a row has for its product, or raise a `CellError`."""
    return _named(text, tuple(PRODUCTS))


@lru_cache(maxsize=4096)
def _named(text: str, products: tuple[str, ...]) -> ProductName:
    families = _families(products)
    kinds = {word: facet for facet, words in _FACETS.items() for word in words}
    kinds |= dict.fromkeys(families, "family")
    joined = "".join(_ABBREVIATIONS.get(word, word) for word in re.findall(r"[^\W_]+", fold(text)))
    words = re.findall("|".join(sorted(kinds, key=len, reverse=True)), joined)
    if "".join(words) != joined or not words:
        raise CellError(f"is unknown; {_advice(text, products)}")
    said = {facet: {w for w in words if kinds[w] == facet} for facet in (*_FACETS, "family")}
    said["family"] = {families[word] for word in said["family"]}
    knocks = said.pop("knock")
    for facet, found in said.items():
        if len(found) > 1 and facet != "filler":
            raise CellError(f"says both {' and '.join(sorted(found))}")
    one = {facet: min(found, default=None) for facet, found in said.items()}
    family, right, direction = one["family"], one["right"], one["direction"]
    is_touch = family in ("one-touch", "no-touch")
    if knocks == {"one-touch": {"in"}, "no-touch": {"out"}}.get(family or ""):
        knocks = set()
    if knocks and family:
        raise CellError(f"is unknown; a {family} takes no knock-in or knock-out in its name")
    if knocks and one["exercise"]:
        raise CellError(
            f"does not say whether the barrier or the exercise is {one['exercise'].title()};"
            " use the barrier_type or the exercise column"
        )
    if one["barrier"] and not (knocks or is_touch):
        raise CellError("does not say whether it knocks in or out")
    family = family or "-".join(f"knock-{knock}" for knock in sorted(knocks))
    if is_touch and right:  # Desks book an upper touch as a call.
        direction, right = direction or ("up" if right == "call" else "down"), None
    product = "-".join(filter(None, (family, right)))
    if product not in products:
        raise CellError(f"cannot be a {right}" if right else "does not say call or put")
    if direction in ("reverse", "regular"):
        if right is None:
            raise CellError(f"cannot be {direction}")
        direction = "up" if (direction == "reverse") == (right == "call") else "down"
    monitoring, on = one["monitoring"], one["on"]
    return ProductName(
        product,
        direction,
        one["exercise"],
        monitoring and monitoring.removeprefix("at"),
        on and on.removesuffix("of"),
    )


def _families(products: tuple[str, ...]) -> dict[str, str]:
    """Return each product's name without call or put, by every key that stands for it."""
    families: dict[str, str] = {}
    for name in products:
        family = re.sub(r"-?(call|put)$", "", name) if re.search(r"\b(call|put)$", name) else name
        if family and not family.startswith("knock-") and name != "custom":
            families |= dict.fromkeys((key(family), *PRODUCTS[name].synonyms.split()), family)
    return families


def _advice(text: str, products: tuple[str, ...]) -> str:
    """Return the product that was probably meant, or else the list of them all.

    Only a slip of one letter is corrected, since a near name may be another product's.
    """
    wrong, names = key(text), [name for name in products if name != "custom"]
    ratios = sorted((difflib.SequenceMatcher(None, wrong, key(n)).ratio(), n) for n in names)
    (second, _), (best, name) = ratios[-2:]
    is_slip = wrong[:1] == name[0] and abs(len(wrong) - len(key(name))) <= 1
    if is_slip and best >= (0.9 if len(wrong) > 4 else 0.85) and best - second > 0.08:
        return f"did you mean {name!r}?"
    return f"the products are {', '.join(names)}"
