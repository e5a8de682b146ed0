"""Finds a table's header among titles and notes, and what each column means."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from volmill.io.tables.cells import Cell, fold, readings, to_text
from volmill.io.tables.units import split_unit

Vocabulary = Callable[[str], tuple[str, int] | None]
"""It maps a name's `key` to its meaning and rank. Of two columns, the lower rank is used."""

_PERCENT = re.compile(r"(in )?(%|pct|per ?cent)")
_REPEAT = re.compile(r"(?<=\D)\.\d$|_[xy]$")
"""How pandas tells apart two columns of one name."""
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@dataclass(frozen=True)
class Heading:
    """One understood column: its position from zero, its name, its meaning and its rank."""

    position: int
    name: str
    meaning: str
    rank: int


def key(name: str) -> str:
    """Return a name without case, punctuation or a mark of per cent. 2.5 does not become 25."""
    text = _PERCENT.sub("", fold(name)).replace("δ", "d")
    return re.sub(r"[\W_]", "", re.sub(r"(?<=\d)[.,](?=\d)", "point", text))


def says_percent(name: str) -> bool:
    """Return whether a name says that its column is in per cent."""
    return bool(_PERCENT.search(fold(name)))


def vocabulary(synonyms: Mapping[str, str]) -> Vocabulary:
    """Build one from each meaning's other names, separated by spaces, the most telling first."""
    ranked = {
        name: (meaning, rank)
        for meaning, names in synonyms.items()
        for rank, name in enumerate([key(meaning), *names.split()])
    }
    return ranked.get


def headings(row: Sequence[Cell], above: Sequence[Cell], meaning_of: Vocabulary) -> list[Heading]:
    """Return the columns understood if `row` is the header; `above` may name their groups."""
    if any(isinstance(cell, float) or readings(to_text(cell)) for cell in above):
        above = ()
    found, group = [], ""
    has_groups_only = not any(character.isdigit() for cell in above for character in to_text(cell))
    for position in range(max(len(row), len(above))):
        over = to_text(above[position]) if position < len(above) else ""
        own = to_text(row[position]) if position < len(row) else ""
        group = over or group
        if len(own) > 100:
            continue
        for name in (f"{group} {own}".strip(), own) if own else (over,):
            known = _meaning(name, meaning_of)
            # A name can span both rows, as the strike's does between calls and puts.
            if known and (own or (has_groups_only and known[0] in ("strike", "expiry"))):
                found.append(Heading(position, name, *known))
                break
    return found


def _meaning(name: str, meaning_of: Vocabulary) -> tuple[str, int] | None:
    if not name:
        return None
    spellings = (name, _BRACKETS.sub("", name), split_unit(name)[0], _REPEAT.sub("", name))
    return next(filter(None, (meaning_of(key(each)) for each in dict.fromkeys(spellings))), None)
