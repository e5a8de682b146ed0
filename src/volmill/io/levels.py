"""Strikes as tables of vols write them: 3100, 90%, 90% fwd, ATM, ATM+10% and K=95."""

import math
import re
from typing import Literal, NamedTuple

from volmill.io.tables.cells import Cell, CellError, fold, is_blank, to_number, to_text

Anchor = Literal["spot", "forward"]

_LEVEL = re.compile(
    r"(?:(?:k|strike|moneyness)[ =_:]*)?(?P<atm>(?:atm|at the money)(?P<own>[ _-]?[a-z]+)?)? ?"
    r"(?P<number>[-+(]?[\d.,][\d.,' e+-]*?\)?)? ?(?P<percent>%|pct)? ?(?:of )?(?P<anchor>[a-z]+)?"
)
_ANCHORS: dict[str, Anchor | None] = {
    "": None,
    **dict.fromkeys(("s", "spot"), "spot"),
    **dict.fromkeys(("f", "fwd", "forward"), "forward"),
}


class WrittenStrike(NamedTuple):
    """A strike as a cell writes it, before spot or the forward is known."""

    value: float
    """The number as it is written; NaN if it is missing."""
    kind: Literal["plain", "percent", "atm"] = "plain"
    """The value of `atm` is how far it is from the money, as a share."""
    anchor: Anchor | None = None
    """What it is relative to, if the cell says."""


def to_written_strike(cell: Cell, decimal: str | None) -> WrittenStrike:
    """Return what a cell says of a strike, or raise a `CellError`."""
    text = fold(to_text(cell))
    match = None if is_blank(text) or not isinstance(cell, str) else _LEVEL.fullmatch(text)
    word = (match["own"] or match["anchor"] or "").strip(" _-") if match else ""
    if match is None or word not in _ANCHORS or not (match["atm"] or match["number"]):
        return WrittenStrike(to_number(cell, decimal))
    value = to_number(match["number"], decimal)
    if not match["atm"]:
        return WrittenStrike(value, "percent" if match["percent"] else "plain", _ANCHORS[word])
    if not (math.isnan(value) or match["percent"]):
        raise CellError("needs a % sign, to say how far from the money it is")
    return WrittenStrike(0.0 if math.isnan(value) else value / 100.0, "atm", _ANCHORS[word])
