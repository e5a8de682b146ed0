"""Reads a file, or records in memory, into a `Table`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from volmill.errors import InputError
from volmill.io.limits import MOST_BAD_ROWS
from volmill.io.tables.body import Body, read_body
from volmill.io.tables.cells import Cell, CellError, clean, fold, readings, to_text
from volmill.io.tables.dates import DateOrder, order_shown_by, to_expiry
from volmill.io.tables.header import Heading, Vocabulary, headings, says_percent
from volmill.io.tables.sheets import Sheet, from_records, open_sheets
from volmill.io.tables.table import Column, NoRowsError, Table
from volmill.io.tables.units import split_unit
from volmill.messages import first_few

_ROWS_SEARCHED = 60
_QUOTES = {"ask", "call_ask", "ask_vol", "vol", "atm", "cell"}


@dataclass(frozen=True)
class Spelling:
    """What the user says about a file, where it does not speak for itself."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Header:
    """A row of a sheet that may be the header, and the columns that are understood under it."""

    sheet: Sheet
    top: list[list[Cell]]
    """The filled rows down to the header, which is the last."""
    row: int
    headings: list[Heading]

    @property
    def names(self) -> list[str]:
        return [to_text(cell) for cell in self.top[-1]]

    @property
    def meanings(self) -> set[str]:
        return {heading.meaning for heading in self.headings}

    def score(self) -> tuple[int, int]:
        """Return how much of it is understood. The highest score is the header."""
        # A matrix's cells stand for two columns, since their header is one too.
        return len(self.meanings) + ("cell" in self.meanings), len(self.headings)

    @property
    def has_quotes(self) -> bool:
        """It sets the quotes apart from, say, a list of instruments in the same file."""
        return self.score()[0] > 2 and bool(self.meanings & _QUOTES)


def read_table(path: Path, meaning_of: Vocabulary, spelling: Spelling) -> Table:
    """Return the table in a file, under the row that the vocabulary understands best."""
    return _best_table(str(path), sheets_in(path, spelling), meaning_of, spelling)


def table_of(
    source: str, records: Sequence[dict[str, Any]], meaning_of: Vocabulary, spelling: Spelling
) -> Table:
    """Return records in memory as a table, which messages call `source`."""
    return _best_table(source, [from_records(records)], meaning_of, spelling)


def _best_table(
    source: str, sheets: list[Sheet], meaning_of: Vocabulary, spelling: Spelling
) -> Table:
    header, warnings = choose_header(source, sheets, partial(best_header, meaning_of=meaning_of))
    return table_under(source, header, spelling, warnings)


def sheets_in(path: Path, spelling: Spelling) -> list[Sheet]:
    """Return every sheet of a file, or only the one that the user names."""
    sheets = open_sheets(path, spelling.encoding)
    if spelling.sheet is not None:
        sheets = [sheet for sheet in sheets if fold(sheet.name) == fold(spelling.sheet)]
    if not sheets:
        raise InputError(f"{path}: has no sheet named {spelling.sheet!r}")
    return sheets


def possible_headers(sheet: Sheet, meaning_of: Vocabulary) -> Iterator[Header]:
    """Yield each filled row near the top of a sheet, as if it were the header."""
    top: list[list[Cell]] = []
    with suppress(InputError):  # a wrong separator meets stray quotation marks
        for number, values in islice(sheet.rows(), _ROWS_SEARCHED):
            row = [clean(value) for value in values[:1000]]
            if any(cell is not None for cell in row):
                found = headings(row, top[-1] if top else (), meaning_of)
                top = [*top, row]
                yield Header(sheet, top, number, found)


def best_header(sheet: Sheet, meaning_of: Vocabulary) -> Header | None:
    return max(possible_headers(sheet, meaning_of), key=Header.score, default=None)


def choose_header(
    source: str, sheets: list[Sheet], header_of: Callable[[Sheet], Header | None]
) -> tuple[Header, list[str]]:
    """Return the header of the likeliest sheet, and warnings about the choice."""
    headers = [header for header in map(header_of, sheets) if header]
    if not headers:
        list(islice(sheets[0].rows(), _ROWS_SEARCHED))  # raises what stopped the search, if any
        raise InputError(f"{source}: holds no table")
    header = max(headers, key=lambda each: (each.has_quotes, each.score(), len(each.names)))
    sheet, warnings = header.sheet, []
    alike = [each for each in headers if each.has_quotes or each.score() == header.score()]
    if rivals := [repr(each.sheet.name) for each in alike if each.sheet.name != sheet.name]:
        others = first_few(rivals, 5)
        warnings.append(f"{source}: read sheet {sheet.name!r}, not {others}; set sheet")
    if sheet.guessed_encoding:
        warnings.append(f"{source}: not UTF-8, so read as {sheet.guessed_encoding}; set encoding")
    return header, warnings


def table_under(
    source: str, header: Header, spelling: Spelling, warnings: list[str], forgiving: bool = False
) -> Table:
    """Read the rows. If `forgiving`, titles and a few broken rows are left to the caller."""
    names, unit = header.names, header.sheet.unit
    if not header.headings:
        first = ", ".join(names)[:80]
        advice = "; name them under [columns], by name or by position" * forgiving
        raise InputError(
            f"{source}: found no header with known column names; it starts {first!r}{advice}"
        )
    named = {each.position for each in header.headings}
    blanks = [at for at, name in enumerate(names) if not name and at not in named][:3]
    unnamed = [Heading(at, "expiry", "expiry", 99) for at in blanks]
    wanted = header.headings + unnamed
    rows = (row for row in header.sheet.rows() if row[0] > header.row)
    body = read_body(rows, header.top[-1], [each.position for each in wanted], forgiving)
    if len(body.broken) > forgiving * MOST_BAD_ROWS * (len(body.broken) + len(body.rows)):
        number, cause = next(iter(body.broken.items()))
        raise InputError(f"{source}, {unit} {number}: {cause}")
    if not body.rows:
        raise NoRowsError(f"{source}: has a header but no rows")
    if not forgiving:
        warnings += [f"{source}, {unit} {at}: skipped a total or a note" for at, _ in body.notes]
    columns, texts = _columns(wanted, unnamed, body, spelling.decimal)
    title = header.top[:-1]
    order = spelling.date_order or _date_order([*texts, *(map(to_text, row) for row in title)])
    return Table(source, unit, body.rows, columns, names, title, order, tuple(warnings), body)


def _columns(
    wanted: list[Heading], unnamed: list[Heading], body: Body, decimal: str | None
) -> tuple[list[Column], list[set[str]]]:
    """Return the columns, and the distinct texts in each."""
    kept = [
        (heading, unit.strip(" ()[]"), cells)
        for heading, unit, cells in zip(wanted, body.units, body.columns, strict=True)
        if heading not in unnamed or is_tenor_or_date(cells[0])
    ]
    texts = [{cell for cell in cells if isinstance(cell, str)} for _, _, cells in kept]
    decimals = [decimal] * len(kept) if decimal else decimal_marks(texts)
    columns = [
        Column(
            each.name,
            each.meaning,
            each.rank,
            cells,
            says_percent(f"{each.name} {unit}"),
            mark,
            (unit and split_unit(f"({unit})")[1]) or split_unit(each.name)[1],
            positions=(each.position,),
        )
        for (each, unit, cells), mark in zip(kept, decimals, strict=True)
    ]
    return columns, texts


def is_tenor_or_date(cell: Cell) -> bool:
    if isinstance(cell, float) or readings(to_text(cell)):
        return False
    try:
        return (
            to_expiry(cell, None if order_shown_by(to_text(cell)) else "day-first", ".") is not None
        )
    except CellError:
        return False


def decimal_marks(texts: list[set[str]]) -> list[str | None]:
    """Return each column's mark: as its own numbers prove, or else the other columns' numbers."""
    proofs = [
        {mark for each in map(readings, column) if len(each) == 1 for mark in each}
        for column in texts
    ]
    everywhere = set().union(*proofs)
    marks = []
    for proof, column in zip(proofs, texts, strict=True):
        possible = proof or everywhere
        if not possible and not any("," in text for text in column):
            possible = {"."}
        marks.append(min(possible) if len(possible) == 1 else None)
    return marks


def _date_order(texts: Iterable[Iterable[str]]) -> DateOrder | None:
    orders = {order for column in texts for text in column if (order := order_shown_by(text))}
    return orders.pop() if len(orders) == 1 else None
