"""What a file's titles, footers and name say of its underlying, spot, date and expiry."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise

from volmill.errors import InputError
from volmill.io.description import Description
from volmill.io.tables.cells import AmbiguousCellError, Cell, CellError, readings, shown, to_text
from volmill.io.tables.dates import readable_moment, to_moment
from volmill.io.tables.header import key
from volmill.io.tables.table import Table
from volmill.io.vendors import VendorLayout
from volmill.market.currencies import pair_of

DATE = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?(?:\d{4}|\d\d)"
    r"|[A-Za-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})(?!\d)"
)
_TIME = (
    r"(?:t|,? (?:at |@ )?)\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
    r"(?: ?(?:[ecp][sd]?t|utc|gmt|z)\b(?:[-+][\d:]+)?)?"
)
STAMP = re.compile(
    r"(?:\bas (?:of|on|at)|\bquotes? for \S+ on|\bupdated(?: at| on)?|\bdated|\bclose of)"
    rf":? +({DATE.pattern}(?:{_TIME})?)",
    re.IGNORECASE,
)
_PHRASES = (
    ("stamp", STAMP),
    ("underlying", re.compile(r"(?i:quotes?|chain|options) for ([$^/]?[A-Z][A-Z\d.]*)\b")),
    ("underlying", re.compile(r"(?i)underlying (?:index|stock): *([\w&-]+)")),
    ("spot", re.compile(r"(?i)underlying (?:index|stock): *[\w&-]+ +([\d.,]*\d)")),
    ("spot", re.compile(r"(?i)\bspot(?: price| ref)? *[:=]? *(\d[\d.,]*\d|\d)(?![\w%/-])")),
)
_LABELS = {
    "underlying": ("underlying", "symbol", "ticker", "pair"),
    "spot": (
        "spot",
        "spotprice",
        "spotref",
        "last",
        "underlyingprice",
        "underlyingvalue",
        "lastprice",
    ),
    "stamp": (
        "date",
        "asof",
        "asofdate",
        "quotedate",
        "valuationdate",
        "tradedate",
        "lastupdatedat",
    ),
    "expiry": ("expiry", "expirydate", "expiration", "expirationdate", "maturity"),
}
_SUBJECTS = {label: subject for subject, labels in _LABELS.items() for label in labels}
_CUT_NUMBER = re.compile(r"\d{1,3},\d{3}(\.\d+)?")
"""A title is seldom quoted, so its thousands separator splits it into two cells."""
_TICKER_AND_NAME = re.compile(r"([\^$]?[A-Z][A-Z\d.]*) \(.*\)")


@dataclass
class Title:
    """What the text round a table says of it; None where it says nothing."""

    underlying: str | None = None
    spot: float | None = None
    stamp: date | None = None
    expiry: date | None = None


def statements(table: Table, file_name: str, layout: VendorLayout | None) -> dict[str, Cell]:
    """Return the first cell that is fit to be each of `Title`'s fields."""
    found = [each for row in table.title for each in _in_row(row)]
    for labels, values in pairwise(table.title):
        if not any(character.isdigit() for label in labels for character in to_text(label)):
            subjects = (_SUBJECTS.get(key(to_text(label)), "") for label in labels)
            found += [
                each for each in zip(subjects, values, strict=False) if each[0] != "underlying"
            ]
    for _, cells in table.body.notes:
        found += [each for each in _in_phrases(cells) if each[0] == "stamp"]
    # A bare date could be anything, but a line that opens with a zoned time is a stamp.
    found += [("stamp", row[0]) for row in table.title if _is_zoned(row[0])]
    if layout and (match := re.search(layout.file_name, file_name, re.IGNORECASE)):
        for subject, text in match.groupdict("").items():
            value = (
                text
                if subject == "underlying"
                else readable_moment(text.replace("_", "-"), layout.date_order)
            )
            found.append((subject.replace("asof", "stamp"), value))
    return {subject: cell for subject, cell in reversed(found) if _fits(subject, cell)}


def read_title(table: Table, stated: dict[str, Cell], keys: Description) -> Title:
    """Return the cells of `statements` as values, read as the table's own are."""
    title = Title(to_text(stated.get("underlying")) or None)
    spots = readings(to_text(stated.get("spot")))
    marks = {keys.decimal} if keys.decimal else {each.decimal for each in table.columns} - {None}
    values = {value for mark, value in spots.items() if mark in marks} or set(spots.values())
    title.spot = values.pop() if len(values) == 1 else None
    for subject, field, given in (("stamp", "asof", keys.asof), ("expiry", "expiry", keys.expiry)):
        try:
            setattr(title, subject, to_moment(stated.get(subject), table.date_order))
        except CellError as error:
            if isinstance(error, AmbiguousCellError) and given is None and field not in table:
                raise InputError(
                    f"{table.source}: the title's {shown(stated[subject])} {error}"
                ) from None
    return title


def date_in_name(file_name: str) -> date | None:
    """Return the date in a file's name, if it has just one, with the year first."""
    found = set(re.findall(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", file_name))
    with suppress(ValueError):
        ((year, month, day),) = found
        return date(int(year), int(month), int(day))
    return None


def _in_row(row: Sequence[Cell]) -> Iterator[tuple[str, Cell]]:
    filled = [cell for cell in row if cell is not None]
    texts = [to_text(cell) for cell in filled]
    if pair := pair_of("".join(texts[:2])) or pair_of(texts[0]):
        yield "underlying", "".join(pair)
    if ticker := _TICKER_AND_NAME.fullmatch(texts[0]):
        yield "underlying", ticker[1]
        if len(texts) > 1:
            yield "spot", filled[1]
    for text, following in zip(texts, [*filled[1:], None], strict=True):
        label, _, value = text.partition(":")
        if _CUT_NUMBER.fullmatch(whole := f"{value.strip()},{to_text(following)}"):
            value = whole
        if key(to_text(following)) not in _SUBJECTS or value.strip():
            yield _SUBJECTS.get(key(label), ""), value.strip() or following
    yield from _in_phrases(filled)


def _in_phrases(cells: Sequence[Cell]) -> Iterator[tuple[str, Cell]]:
    line = ", ".join(map(to_text, cells))
    for subject, pattern in _PHRASES:
        if match := pattern.search(line):
            yield subject, match[1]


def _fits(subject: str, cell: Cell) -> bool:
    if subject == "spot":
        return any(0.0 < value < 1e100 for value in readings(to_text(cell)).values())
    if subject == "underlying":
        return bool(cell)
    return bool(subject) and any(
        readable_moment(cell, order) for order in ("day-first", "month-first")
    )


def _is_zoned(cell: Cell) -> bool:
    moment = readable_moment(cell, "day-first") or readable_moment(cell, "month-first")
    return isinstance(cell, str) and isinstance(moment, datetime) and moment.tzinfo is not None
