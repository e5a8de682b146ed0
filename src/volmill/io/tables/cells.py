"""Text and numbers in cells, however they are spelled."""

import math
import re
import unicodedata
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

Cell = str | float | date | None

_MISSING = {"", "-", "--", "---", "\u2013", "\u2014", "n/a", "n.a.", "na", "nan", "null", "none"}
_MISSING |= {"<empty>", "<na>"}
_DEBRIS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_SIGNED = re.compile(r"\((?P<brackets>.*)\)|(?P<trailing>[^-]*)-|(?P<plain>.*)")
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,30}(\.\d{1,30})?", re.ASCII)
"""Most numbers are of this form, in which a point cannot separate thousands."""
_DIGITS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '\u2019]\d{{2,3}})*[{group} '\u2019]\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class CellError(ValueError):
    """What is wrong with a cell, in words that follow its value."""


class AmbiguousCellError(CellError):
    """A cell has two readings."""


def clean(value: Any) -> Cell:
    """Return one of the few kinds of cell, from whatever a file or a caller supplied."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", " ".join(_DEBRIS.sub("", value).split()))
        return value.strip() or None
    if value is None or str(type(value).__name__) in ("NAType", "NaTType"):
        return None
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())
    if isinstance(value, date):
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        if isinstance(value, int) and abs(value) > 2**53:
            return str(value)
        return None if math.isnan(value) else float(value)
    return clean(str(value))


def to_text(cell: Cell) -> str:
    """Return a cell as text: empty for None, and with no `.0` after a whole number."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def to_word(cell: Cell) -> str:
    """Return a keyword in lower case with hyphens between its parts; empty for a missing value."""
    return "" if is_blank(cell) else re.sub(r"[\s_-]+", "-", fold(to_text(cell)).rstrip("."))


def fold(text: str) -> str:
    """Return lower case, with full-width letters, odd spaces and typographic minuses plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.lower().strip()


def is_blank(cell: Cell) -> bool:
    """Return whether a cell is empty, or holds a mark for no value, such as `-` or `N/A`."""
    if not isinstance(cell, str):
        return cell is None
    text = fold(cell)
    return text in _MISSING or text.startswith("#n/a")


def readings(text: str) -> dict[str, float]:
    """Return the value of a number under each decimal mark that could have written it."""
    if _PLAIN.fullmatch(text):
        return dict.fromkeys("." if "." in text else ".,", float(text))
    signed = _SIGNED.fullmatch(re.sub(r"[%$€£¥₹]", "", fold(text)).strip())
    if signed is None or signed.lastgroup is None:
        return {}
    digits = signed[signed.lastgroup].strip().replace("\u2013", "-")
    sign = 1.0 if signed.lastgroup == "plain" else -1.0
    return {
        mark: sign * float(re.sub(rf"[^-+e\d{mark}]", "", digits).replace(",", "."))
        for mark, pattern in _DIGITS.items()
        if len(digits) < 100 and pattern.fullmatch(digits)
    }


def to_number(cell: Cell, decimal: str | None) -> float:
    """Return NaN if missing. `decimal` settles 1,234 and 1.234; a per cent sign is dropped."""
    if cell is None or is_blank(cell):
        return math.nan
    if isinstance(cell, date):
        raise CellError("is a date, not a number")
    values = {".": cell} if isinstance(cell, float) else readings(cell)
    if not values:
        raise CellError("is not a number")
    if len(set(values.values())) > 1 and decimal is None:
        raise AmbiguousCellError(
            f'could be {values["."]:g} or {values[","]:g}; set decimal = "." or ","'
        )
    value = values.get(decimal or ".", next(iter(values.values())))
    if not abs(value) < 1e100:
        raise CellError("is not a finite number")
    return value


def without_bp(cell: Cell) -> Cell:
    """Return `25` for `25bp`, and any other cell as it is."""
    return re.sub(r"(?i) ?bps?$", "", cell) if isinstance(cell, str) else cell


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and "%" in fold(cell)


def shown(cell: Cell) -> str:
    """Return a cell as a message quotes it."""
    text = to_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
