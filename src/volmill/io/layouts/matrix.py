"""Finds a matrix of vols, which has strikes or expiries for a header."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Literal

from volmill.io.levels import to_written_strike
from volmill.io.tables.cells import Cell, CellError, fold, is_blank, to_text
from volmill.io.tables.header import Heading, Vocabulary, key
from volmill.io.tables.reader import Header, is_tenor_or_date, possible_headers
from volmill.io.tables.sheets import Sheet
from volmill.io.tables.units import split_unit
from volmill.io.vocabulary import PRICES, VOLS, is_pillar, quote_meaning, side_and_field

LabelKind = Literal["expiry", "level", "number", "days or delta"]

EXPIRIES, LEVELS = ("expiry", "days"), ("strike", "moneyness", "delta")
_VOL_WORD = re.compile(r"^(iv|vol|sigma)[ _]*(?=[\d.]|atm)|[ _](iv|vol)$")
_QUOTE_SIDE = re.compile(r"^(bid|ask|offer|mid)[ _]+|[ _]+(bid|ask|offer|mid)$")
_FIELDS = {"bid": "bid_vol", "ask": "ask_vol", "offer": "ask_vol", "mid": "vol", "": "vol"}


def label_and_field(name: str) -> tuple[str, str]:
    """Return `90%` and `bid_vol` for `90% Bid`."""
    text = fold(name)
    side = _QUOTE_SIDE.search(text)
    field = _FIELDS[side[0].strip(" _") if side else ""]
    return _VOL_WORD.sub("", _QUOTE_SIDE.sub("", text)), field


def kind_of(cell: Cell) -> LabelKind | None:
    """Return what a cell could label in a matrix, if anything."""
    text = label_and_field(to_text(cell))[0]
    if re.fullmatch(r"[1-9]?\d ?d", text):
        return "days or delta"
    if is_blank(text):
        return None
    if isinstance(cell, date) or is_tenor_or_date(text):
        return "expiry"
    with suppress(CellError):
        level = to_written_strike(text, ".")
        is_date = level.value.is_integer() and 19_500_000 < level.value < 22_010_000
        return "level" if level.kind != "plain" else "expiry" if is_date else "number"
    is_delta = re.fullmatch(r"-?[\d.]+ ?(delta|δ)", text)
    return "level" if is_delta or is_pillar(meaning_in(text)) else None


def meaning_in(name: str) -> str:
    """Return the meaning of a column of this name, with or without a unit; empty if none."""
    return (quote_meaning(key(name)) or quote_meaning(key(split_unit(name)[0])) or ("",))[0]


def matrix_header(sheet: Sheet, meaning_of: Vocabulary, plain: Header) -> Header | None:
    """Return the first row that heads a matrix, unless the `plain` header is whole without it."""
    rows = list(possible_headers(sheet, meaning_of))
    fields = {side_and_field(meaning)[1] for meaning in plain.meanings}
    has_levels = fields & {*LEVELS, "symbol", "call"} and fields & {*PRICES, *VOLS, "call", "put"}
    has_wings = len(fields) > 1 and any(is_pillar(each) and each[:3] != "atm" for each in fields)
    widest = max(sum(map(bool, each.names)) for each in rows)
    if (has_levels or has_wings) and 2 * sum(map(bool, plain.names)) > widest:
        return None
    for at, header in enumerate(rows[:-1]):
        below = [each.top[-1] for each in rows[at + 1 : at + 5]]
        if sum(fold(to_text(cell)) in ("bid", "ask", "offer") for cell in below[0]) > 3:
            header, below = _with_sides(header, rows[at + 1]), below[1:]
        if found := _as_matrix(header, below):
            return found
    return None


def _with_sides(labels: Header, sides: Header) -> Header:
    """Join a row of labels and the row of bids and asks under it."""
    names: list[Cell] = []
    label = ""
    for at, side in enumerate(sides.names):
        own = labels.names[at] if at < len(labels.names) else ""
        label = own or label
        names.append(f"{label} {side}" if side and fold(side) in _FIELDS else side or own or None)
    return replace(labels, top=[*labels.top[:-1], names], row=sides.row)


def _as_matrix(header: Header, below: list[list[Cell]]) -> Header | None:
    """Return the header with its `axis` and `cell` columns marked, if it heads a matrix."""
    kinds = {at: kind for at, cell in enumerate(header.top[-1]) if (kind := kind_of(cell))}
    held = set(kinds.values())
    if len(kinds) < 2 or ("expiry" in held and held & {"level", "number"}):
        return None
    names = header.names
    if all(meaning_in(names[at]).startswith("atm") for at in kinds):
        return None
    known = {each.position: each for each in header.headings if each.position not in kinds}
    axes = [at for at, each in known.items() if each.meaning in (*EXPIRIES, *LEVELS)]
    others = (
        at for at in range(min(kinds)) if at not in known or known[at].meaning in ("asof", "vol")
    )
    # Of the columns that could label the rows, one that is named for it comes first.
    sides = [
        at
        for at in (*axes, *sorted(others, key=lambda at: not names[at]))
        if any(at < len(row) and kind_of(row[at]) for row in below[:3])
        and not any(at < len(row) and _is_corner(row[at]) for row in below[:2])
    ]
    under = [to_text(row[at]) for row in below[:2] for at in kinds if at < len(row) and row[at]]
    if not sides or 4 * sum(not _is_quote(text) for text in under) > len(under):
        return None
    cells = [Heading(at, names[at], "cell", 0) for at in kinds]
    rest = [replace(each, rank=each.rank + 1) for at, each in known.items() if at != sides[0]]
    return replace(header, headings=[Heading(sides[0], names[sides[0]], "axis", 0), *rest, *cells])


def _is_quote(text: str) -> bool:
    return is_blank(text) or not re.search("[a-df-z]", fold(text).removesuffix("bp"))


def _is_corner(cell: Cell) -> bool:
    """Return whether a cell names an axis of strikes, as the corner of a matrix does.

    A title of a name and two numbers would pass for a header, were the true one not below it.
    """
    return meaning_in(to_text(cell)) in ("strike", "moneyness", "delta")
