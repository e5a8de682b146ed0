"""What an option's symbol says: root, expiry, side and strike."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from volmill.io.tables.cells import Cell, to_word
from volmill.io.tables.dates import to_moment
from volmill.io.tables.table import Column, Table

Side = Literal["call", "put", "future", "perpetual"]
Listing = Literal["us", "crypto", "nse", "unknown"]
"""Where an option is listed, which settles its hours and holidays."""

_ROOT, _STRIKE = r"(?P<root>[A-Z][A-Z./]{0,5}\d?)", r"(?P<strike>\d+(?:\.\d+)?)"
_YMD, _SIDE = r"(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)", "(?P<side>[CP])"
_COIN = r"(?P<root>[A-Z]+(?:_[A-Z]+)?)"
_FORMS: dict[str, tuple[Listing, str]] = {
    "OCC": ("us", rf"(?:O:|\.)?{_ROOT} *{_YMD}{_SIDE}(?P<mills>\d{{8}})(?:-(?P<exchange>\w+))?"),
    "CBOE, until 2019": (
        "us",
        rf".*\((?P<root>[A-Z]+\d?)(?P<y>\d\d)(?P<d>\d\d)(?P<code>[A-X]){_STRIKE}(?:-(?P<exchange>\w+))?\)",
    ),
    "OptionMetrics": ("us", rf"{_ROOT} {_YMD}{_SIDE}(?P<mills>\d{{3,7}})"),
    "thinkorswim": ("us", rf"\.{_ROOT}{_YMD}{_SIDE}{_STRIKE}"),
    "TD Ameritrade": ("us", rf"{_ROOT}_(?P<m>\d\d)(?P<d>\d\d)(?P<y>\d\d){_SIDE}{_STRIKE}"),
    "Barchart": ("us", rf"\$?{_ROOT}\|20{_YMD}\|{_STRIKE}W?{_SIDE}"),
    "Bloomberg": (
        "unknown",
        r"(?P<root>[A-Z\d/]+)(?: (?P<country>[A-Z]{2}))? (?P<m>\d\d?)/(?P<d>\d\d?)/(?P<y>\d\d)"
        rf" {_SIDE}(?P<cut>\d+\.?\d*)(?: EQUITY| INDEX)?",
    ),
    "Deribit and Bybit": (
        "crypto",
        rf"{_COIN}-(?:PERPETUAL|(?P<date>\d\d?[A-Z]{{3}}\d\d)"
        rf"(?:-(?P<strike>\d+(?:[D.]\d+)?)-{_SIDE}(?:-USD[TC])?)?)",
    ),
    "Binance and OKX": ("crypto", rf"{_COIN}(?:-USD)?-{_YMD}-{_STRIKE}-{_SIDE}"),
}
_PATTERNS = [(listing, re.compile(pattern)) for listing, pattern in _FORMS.values()]
_FAMILIES = {
    "SPXW": "SPX",
    "SPXPM": "SPX",
    "SPXQ": "SPX",
    "GSPC": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
}
_SIDES: dict[str, Side] = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "call-option"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "put-option"), "put"),
    **dict.fromkeys(("f", "fut", "future", "futures", "xx"), "future"),
    **dict.fromkeys(("认购", "看涨"), "call"),
    **dict.fromkeys(("认沽", "看跌"), "put"),
    "perpetual": "perpetual",
}


@dataclass(frozen=True)
class Symbol:
    """One decoded symbol. A perpetual future has no expiry."""

    listing: Listing
    root: str
    expiry: date | None
    side: Side
    strike: float = float("nan")
    exchange: str = ""
    """Empty for the best bid and ask over all exchanges."""
    is_whole: bool = True
    """Bloomberg's exports cut the end off a long symbol, so its strike cannot check another."""

    @property
    def is_adjusted(self) -> bool:
        """A digit after a US root marks a contract on another number of shares."""
        return self.listing == "us" and self.root[-1].isdigit()

    @property
    def underlying(self) -> str:
        return family(self.root[:-1] if self.is_adjusted else self.root)


def family(root: str) -> str:
    """Return the underlying of a root: an index's weeklies have roots of their own."""
    return _FAMILIES.get(root, root)


def to_side(cell: Cell) -> Side | None:
    """Return what a cell such as `C`, `Put` or `FUT` names; None for any other word."""
    return _SIDES.get(to_word(cell))


def holds_symbols(column: Column) -> bool:
    """Return whether any of a sample of the column's cells is an option's symbol."""
    cells = column.cells
    return any(map(decode_symbol, (*cells[:20], *cells[:: len(cells) // 20 + 1])))


def symbol_column(table: Table) -> Column | None:
    """Return the first column that holds options' symbols, if there is one."""
    named = (each for each in table.columns if each.meaning in ("symbol", "underlying"))
    return next(filter(holds_symbols, named), None)


def decode_symbol(cell: Cell) -> Symbol | None:
    """Return what a symbol says; None if the cell is of no known form."""
    return _decoded(cell) if isinstance(cell, str) and 8 < len(cell) <= 80 else None


@lru_cache(2**16)  # each step of a reading asks again
def _decoded(text: str) -> Symbol | None:
    for listing, pattern in _PATTERNS:
        if match := pattern.fullmatch(text.upper()):
            try:
                return _symbol(listing, match.groupdict(""))
            except ValueError:
                return None
    return None


def _symbol(listing: Listing, parts: dict[str, str]) -> Symbol:
    side, month = parts.get("side", "").lower(), parts.get("m", "")
    if "code" in parts:  # a letter for both month and side
        is_put, index = divmod(ord(parts["code"]) - ord("A"), 12)
        side, month = "cp"[is_put], str(index + 1)
    if month:
        expiry: date | None = date(2000 + int(parts["y"]), int(month), int(parts["d"]))
    else:
        expiry = to_moment(parts["date"], None)
    if not side:
        return Symbol(listing, parts["root"], expiry, "future" if expiry else "perpetual")
    digits = parts.get("mills") or parts.get("cut") or parts["strike"]
    return Symbol(
        "us" if parts.get("country") == "US" else listing,
        parts["root"],
        expiry,
        _SIDES[side],
        float(digits.replace("D", ".")) / (1e3 if "mills" in parts else 1.0),
        parts.get("exchange", ""),
        "cut" not in parts,
    )
