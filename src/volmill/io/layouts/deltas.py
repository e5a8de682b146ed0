"""Turns a row for each delta into a row for each expiry, which is how FX quotes are read."""

import re
from dataclasses import replace
from functools import partial

from volmill.io.tables.cells import Cell, CellError, fold, readings, to_number, to_text, to_word
from volmill.io.tables.header import key
from volmill.io.tables.table import Column, Table
from volmill.io.vocabulary import VOLS, is_pillar, quote_meaning
from volmill.messages import first_few

_LABELS = ("strike", "moneyness", "delta")
_GROUPS = ("underlying", "symbol", "asof", "expiry", "days")
_DELTA = re.compile(r"(.*?[\d)-]) ?(?:d|delta|δ|%)? ?(c|call|p|put)?")


def delta_column(table: Table, strikes_in: str | None) -> Column | None:
    """Return the column of deltas, if vols are given by delta and not by strike."""
    labels = [column for meaning in _LABELS for column in table.best(meaning)]
    if not labels or not any(meaning in table for meaning in VOLS):
        return None
    texts = {fold(to_text(cell)) for cell in labels[0].cells[:200] if isinstance(cell, str)}
    named = sum(bool(re.search(r"\d ?(d|delta|δ)$", text) or _is_wing(text)) for text in texts)
    is_delta = labels[0].meaning == "delta" and not any(name in table for name in ("bid", "ask"))
    return labels[0] if is_delta or strikes_in == "delta" or 0 < len(texts) <= 2 * named else None


def _named_pillar(text: str) -> str | None:
    meaning = (quote_meaning(key(text)) or ("",))[0]
    return meaning if is_pillar(meaning) else None


def _is_wing(text: str) -> bool:
    return not (_named_pillar(text) or "atm").startswith("atm")


def by_expiry(table: Table, deltas: Column, conventions: dict[str, str]) -> Table:
    """Return a column for each pillar. A row keeps the number of its expiry's first."""
    found = _rows_by_pillar(table, deltas, conventions)
    wide = table.without(*_LABELS, *VOLS, "type").select([min(group.values()) for group in found])
    for name in dict.fromkeys(name for group in found for name in group):
        first = next(deltas.cells[group[name]] for group in found if name in group)
        for quotes in (column for meaning in VOLS for column in table.best(meaning)[:1]):
            cells = [quotes.cells[group[name]] if name in group else None for group in found]
            meaning = name + {"bid_vol": "_bid", "ask_vol": "_ask"}.get(quotes.meaning, "")
            wide = wide.with_column(
                replace(quotes, name=to_text(first), meaning=meaning, cells=cells)
            )
    if len(set(wide.rows)) < len(wide):  # expiries ran along the top
        positions = sorted(
            {at + 1 for meaning in VOLS for c in table.best(meaning) for at in c.positions}
        )
        rows = positions if len(positions) == len(wide) else range(2, len(wide) + 2)
        wide = replace(wide, unit="column", rows=list(rows))
    return wide


def _rows_by_pillar(
    table: Table, deltas: Column, conventions: dict[str, str]
) -> list[dict[str, int]]:
    """Return, for each expiry in the file's order, the index of the row that gives each pillar."""
    sides = table.words("type") if "type" in table else [""] * len(table)
    usual = "p" if "put" in key(deltas.name) else "c"
    by_side = {
        side: table.parsed(deltas, partial(_pillar, side=side[:1] or usual)) for side in set(sides)
    }
    pillars = [by_side[side][index] for index, side in enumerate(sides)]
    written = list(zip(deltas.cells, sides, strict=True))
    labels = [[*map(_label, each.cells)] for each in table.columns if each.meaning in _GROUPS]
    groups: dict[tuple[object, ...], dict[str, int]] = {}
    repeats = []
    # A delta that is given outright beats one that is converted from the other side's.
    for index in sorted(range(len(table)), key=lambda at: pillars[at][1]):
        name, is_converted = pillars[index]
        group = groups.setdefault(tuple(cells[index] for cells in labels), {})
        if (other := group.setdefault(name, index)) != index:
            if written[other] == written[index]:
                cause = f"same expiry and delta as {table.unit} {table.rows[other]}"
                raise table.error(index, cause)
            repeats.append(f"{to_text(deltas.cells[index])} in {table.unit} {table.rows[index]}")
        if is_converted:
            conventions["deltas"] = (
                "50 is at the money; a call's over 50 is the put's of 100 less, and the reverse,"
                " which is exact for forward deltas that are not premium-adjusted"
            )
    if repeats:
        conventions["deltas given twice"] = f"left out: {first_few(repeats, 5)}"
    return sorted(groups.values(), key=lambda group: min(group.values()))


def _label(cell: Cell) -> object:
    """Return what the spellings of one expiry or name share, as 0.5 and 0.50, or 1Y and 1y."""
    text = fold(to_text(cell))
    return frozenset(readings(text).values()) or text


def _pillar(cell: Cell, side: str) -> tuple[str, bool]:
    """Return the pillar that a label names, and whether its delta had to be converted."""
    text = fold(to_text(cell))
    if not readings(text) and (name := _named_pillar(text)):
        return name, False
    if not (match := _DELTA.fullmatch(text)) or not readings(match[1]):
        raise CellError("is not a delta, such as 25P, -0.25 or ATM")
    value = to_number(match[1], "," if "," in text else ".")
    delta = abs(value) * (100.0 if abs(value) < 1.0 else 1.0)
    if abs(delta - round(delta)) > 1e-6 or not 0 < round(delta) < 100:
        raise CellError("is not a whole delta from 1 to 99; for vols by strike, set columns.strike")
    is_put = value < 0.0 or to_word(match[2] or side).startswith("p")
    if round(delta) == 50:
        return "atm", True
    if delta > 50.0:
        return f"{'call' if is_put else 'put'}{100 - round(delta)}", True
    return f"{'put' if is_put else 'call'}{round(delta)}", False
