"""Sorts the rows under a header into data, units, notes and rows that are broken."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from volmill.io.tables.cells import Cell, clean, fold, readings, to_text
from volmill.io.tables.sheets import Row
from volmill.io.tables.units import unit_named

_SAMPLED_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?(%|pct|per ?cent|decimal|date|text|units?|pips|points|-"
    r"|[$€£¥]|usd|eur|gbp|jpy|chf|yyyy-mm-dd)"
)
_TOTAL = re.compile(r"(grand )?(totals?|sum)\b[:.]?( .*)?")


@dataclass
class Body:
    """The cells under a header, column by column, and the rows that are not data."""

    columns: list[list[Cell]]
    units: list[str]
    """What a row of units says of each column."""
    rows: list[int] = field(default_factory=list)
    notes: list[tuple[int, list[Cell]]] = field(default_factory=list)
    """The number and the filled cells of each total, comment or title among the rows."""
    broken: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that does not fit under the header."""
    sample: list[list[Cell]] = field(default_factory=list)
    """The first rows of data, whole."""


def read_body(
    rows: Iterable[Row], names: Sequence[Cell], positions: Sequence[int], with_titles: bool
) -> Body:
    """Read the cells at `positions`. With `with_titles`, a row of one text alone is a note."""
    body = Body([[] for _ in positions], [""] * len(positions))
    probe = next((at for at, name in enumerate(names) if isinstance(name, str)), len(names))
    for number, values in rows:
        if probe < min(len(values), len(names)) and _repeats(values, names, probe):
            continue
        row = [clean(values[at]) if at < len(values) else None for at in positions]
        filled = len(row) - row.count(None)
        if _is_remark(values) or (with_titles and filled <= 2 and _is_title(values)):
            body.notes.append((number, _filled(values)))
        elif _filled(values[len(names) :]):
            body.broken[number] = (
                f"has {len(values)} fields where the header has {len(names)};"
                " put quotation marks round any that holds the separator"
            )
        elif not body.rows and all(_is_unit(cell) for cell in row if cell is not None):
            body.units = [f"{unit} {to_text(c)}" for unit, c in zip(body.units, row, strict=True)]
        elif filled:
            body.rows.append(number)
            for column, cell in zip(body.columns, row, strict=True):
                column.append(cell)
            if len(body.sample) < _SAMPLED_ROWS:
                body.sample.append([clean(value) for value in values])
    return body


def _filled(values: Sequence[Any]) -> list[Cell]:
    return [cell for value in values if (cell := clean(value)) is not None]


def _repeats(values: Sequence[Any], names: Sequence[Cell], probe: int) -> bool:
    if str(values[probe]).strip().lower() != str(names[probe]).lower():
        return False
    own, header = ({fold(to_text(cell)) for cell in _filled(row)} for row in (values, names))
    return 4 * len(own & header) >= 3 * len(header)


def _is_unit(cell: Cell) -> bool:
    text = fold(to_text(cell))
    return bool(_UNIT.fullmatch(text) or (len(text) > 1 and unit_named(text.removeprefix("in "))))


def _is_remark(values: Sequence[Any]) -> bool:
    """Return whether a row is a total, a comment, or a lone sentence such as a vendor's footer."""
    filled = (value for value in values if value is not None and value != "")
    first = next(filled, None)
    if not isinstance(first, str):
        return False
    if first.startswith("#"):
        return not any(character.isdigit() for rest in filled for character in str(rest))
    if first[0] in "TtSsGg" and _TOTAL.fullmatch(fold(first)):
        return all(isinstance(rest, float) or readings(str(rest)) for rest in filled)
    return first[0].isalpha() and first.count(" ") >= 2 and next(filled, None) is None


def _is_title(values: Sequence[Any]) -> bool:
    """Return whether a row is one text, perhaps repeated or beside words, or a label and value."""
    texts = list(dict.fromkeys(map(to_text, _filled(values))))
    if not 0 < len(texts) <= 3 or readings(texts[0]):
        return False
    return texts[0].endswith(":") or not re.search(r"\d", "".join(texts[1:]))
