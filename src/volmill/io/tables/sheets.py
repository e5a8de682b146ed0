"""Rows of cells from delimited text, workbooks, Parquet and JSON, told apart by content."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volmill.errors import InputError
from volmill.io.limits import MAX_CELLS, MAX_ROWS
from volmill.io.tables.documents import record_lists
from volmill.io.tables.files import check_size, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[int, Sequence[Any]]

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR_CELL = re.compile(rb'(<c [^<>]*\bt=)"e"')


@dataclass(frozen=True)
class Sheet:
    """One place or way in which a file may hold its table."""

    rows: Callable[[], Iterable[Row]]
    """They are numbered as the user would find them. Each call starts again from the top."""
    name: str = ""
    unit: str = "row"
    guessed_encoding: str | None = None


def open_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """Return a file's worksheets or lists of records, or its text under each separator."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOK_MAGIC):
        return _by_library(_worksheets, data, path, "workbook")
    if data.startswith(b"PAR1"):
        return _by_library(_parquet, data, path, "Parquet file")
    text, guess = decode(data, path, encoding)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if re.match(r'\s*(\{|\[\s*[{\]"])', text):
        return [from_records(records, "record") for records in record_lists(text, path)]
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: over the limit of {MAX_ROWS:,} rows; split it")
    return [Sheet(partial(_delimited, text, mark, path), "", "row", guess) for mark in ",;\t|"]


def from_records(records: Sequence[dict[str, Any]], unit: str = "row") -> Sheet:
    """Return dicts as a sheet whose header has all of their keys."""
    names = list(dict.fromkeys(name for record in records for name in record))

    def rows() -> Iterator[Row]:
        yield 0, names
        for number, record in enumerate(records, 1):
            yield number, [record.get(name) for name in names]

    return Sheet(rows, unit=unit)


def is_frame(source: object) -> bool:
    """Return whether `source` is a pandas DataFrame, without importing pandas."""
    return hasattr(source, "columns") and hasattr(source, "itertuples")


def from_frame(frame: "pd.DataFrame", source: str) -> Sheet:
    """Return a DataFrame as a sheet whose rows count from 1, whatever their labels.

    An index is read as the first columns, since a pivot table keeps its expiries there.
    """
    _check_cells(*frame.shape, source)
    has_index = any(frame.index.names) or type(frame.index).__name__ != "RangeIndex"
    labels = list(frame.index.names) if has_index else []
    levels = [frame.columns.get_level_values(i).tolist() for i in range(frame.columns.nlevels)]
    header = [[None] * len(labels) + level for level in levels[:-1]] + [labels + levels[-1]]
    columns: list[Any] = [frame.index.get_level_values(i) for i in range(len(labels))]
    columns += [column for _, column in frame.items()]
    # Through text, so that a single-precision 0.1 is 0.1.
    values = [
        (each.astype(str).astype(float) if each.dtype == "float32" else each).tolist()
        for each in columns
    ]
    return Sheet(partial(enumerate, [*header, *zip(*values, strict=True)], 1 - len(header)))


def _delimited(text: str, separator: str, path: Path) -> Iterator[Row]:
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            raise InputError(f"{path}, row {line}: unmatched quotation mark ({error})") from None
        yield line, cells


def _by_library(
    read: Callable[[bytes, Path], list[Sheet]], data: bytes, path: Path, kind: str
) -> list[Sheet]:
    try:
        return read(data, path)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path}: not a readable {kind}: {cause}") from None


def _worksheets(data: bytes, path: Path) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        parts = {name: archive.read(name) for name in archive.namelist()}
        worksheets = [
            part for name, part in parts.items() if re.search(r"worksheets/.*\.xml$", name)
        ]
        for worksheet in worksheets:
            _check_cells(*_extent(worksheet), path)
        if any(map(_ERROR_CELL.search, worksheets)):
            data = _with_errors_as_text(parts)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    grids = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }
    return [Sheet(partial(enumerate, grid, 1), name) for name, grid in grids.items()]


def _with_errors_as_text(parts: dict[str, bytes]) -> bytes:
    """Return the workbook with cells such as #REF! as text, or the library would read none."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, _ERROR_CELL.sub(rb'\1"str"', part))
    return buffer.getvalue()


def _extent(worksheet: bytes) -> tuple[int, int]:
    """Return the rows and columns up to the furthest filled cell, all of which would be loaded."""
    rows = columns = 0
    for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', worksheet):
        rows = max(rows, int(cell[2]))
        columns = max(columns, sum((code - 64) * 26**i for i, code in enumerate(cell[1][::-1])))
    return rows, columns


def _parquet(data: bytes, path: Path) -> list[Sheet]:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(data))
    about = file.metadata
    _check_cells(about.num_rows, about.num_columns, path)
    check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), path)
    table = file.read()
    columns = [_python_values(column) for column in table.columns]
    grid = [table.column_names, *zip(*columns, strict=True)]
    return [Sheet(partial(enumerate, grid))]


def _python_values(column: Any) -> list[Any]:
    if str(column.type) == "float":
        # Through text, so that a single-precision 0.1 is 0.1.
        column = column.cast("string").cast("double")
    return list(column.to_pylist())


def _check_cells(rows: int, columns: int, path: Path | str) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{path}: {rows:,} rows by {columns:,} columns is over the limit of"
            f" {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
        )
