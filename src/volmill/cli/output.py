"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volmill.calibration.notices import warnings_to
from volmill.cli.options import Format
from volmill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("volmill")

_PREFIXES = {logging.WARNING: "warning: ", logging.ERROR: "error: "}


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(_PREFIXES.get(record.levelno, "") + record.getMessage())


@contextmanager
def reporting() -> Iterator[None]:
    """Show volmill's log and warnings as plain lines."""
    handler = _Lines()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    log.propagate = False
    try:
        with warnings_to(log.warning):
            yield
    finally:
        log.removeHandler(handler)
        log.propagate = True


def quieten_prefect() -> None:
    """Call this before Prefect is imported. Its log then goes only to its server."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def errors(lines: Iterable[str]) -> None:
    """Print each line as an error, on standard error."""
    for line in lines:
        _say(f"error: {line}")


def working(what: str) -> AbstractContextManager[Any]:
    """Show a spinner with the time so far, on a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn(what), TimeElapsedColumn()
    console = Console(stderr=True, soft_wrap=True)
    spinner = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    spinner.add_task(what, total=None)
    return spinner


def show(table: "pd.DataFrame", form: Format) -> None:
    """Print a table on standard output, aligned or as CSV or JSON."""
    from volmill.storage.csv_text import to_csv

    if form is Format.csv:
        sys.stdout.write(to_csv(table))
    elif form is Format.json:
        show_json(table.astype(object).where(table.notna(), None).to_dict("records"))
    else:
        show_table(table.to_dict("records"), columns=list(table.columns))


def write_file(path: Path, content: bytes) -> None:
    try:
        path.expanduser().write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def show_json(value: Any) -> None:
    from volmill.storage.zarr_files import plain

    print(json.dumps(plain(value), indent=2))


def show_table(rows: Sequence[Mapping[Any, Any]], columns: Sequence[str] | None = None) -> None:
    """Print rows aligned, never cut or wrapped. Without `columns`, empty ones are left out."""
    from rich.cells import cell_len

    if columns is None:
        names = dict.fromkeys(name for row in rows for name in row)
        columns = [name for name in names if any(_cell(row.get(name)) for row in rows)]
    padded = []
    for name in columns:
        values = [row.get(name) for row in rows]
        cells = [name, *map(_cell, values)]
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        numeric = any(isinstance(value, int | float) for value in values)
        padded.append([g + c if numeric else c + g for c, g in zip(cells, gaps, strict=True)])
    for line in zip(*padded, strict=True):
        print("  ".join(line).rstrip())


class Figure(float):
    """A number that prints in a format of its own."""

    text: str

    def __new__(cls, value: float, form: str) -> "Figure":
        figure = super().__new__(cls, value)
        figure.text = format(value, form)
        return figure


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return value.text if isinstance(value, Figure) else f"{value:.8g}"
    return _printable(str(value))


def _say(line: str) -> None:
    sys.stderr.write(_printable(line) + "\n")
    sys.stderr.flush()


def _printable(text: str) -> str:
    """Escape control characters, so that text from a user's file cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
