"""Reads a correlation matrix, and mends one that is slightly inconsistent."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from volmill.errors import InputError
from volmill.io.tables import cells
from volmill.io.tables.cells import Cell, CellError
from volmill.io.tables.reader import Spelling
from volmill.io.tables.sheets import Sheet, open_sheets
from volmill.kernels.jit import Floats

MOST_REPAIR = 0.05
"""A matrix that needs an entry changed by more than this is refused."""
_ROUNDING = 1e-9
_MOST_ROUNDS = 200

Rows = Sequence[Sequence[Cell]]


def uniform_matrix(correlation: float, size: int) -> Floats:
    return np.where(np.eye(size, dtype=bool), 1.0, correlation)


def read_matrix(path: Path, names: Sequence[str], spelling: Spelling) -> Floats:
    """Read a matrix whose rows and columns are in the members' order or headed by their names."""
    rows = max(map(_filled_rows, open_sheets(path, spelling.encoding)), key=_tidiness, default=[])
    return matrix_of(_without_names(rows, names, str(path)), names, str(path), spelling.decimal)


def matrix_of(rows: Rows, names: Sequence[str], source: str, decimal: str | None = None) -> Floats:
    """Return the matrix in these rows of cells. One triangle may be left empty."""
    size = len(names)
    if len(rows) != size or any(len(row) > size for row in rows):
        shape = f"{len(rows)} by {max(map(len, rows), default=0)}"
        raise InputError(f"{source}: the correlation is {shape}, but there are {size} members")
    matrix = np.full((size, size), np.nan)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            try:
                matrix[i, j] = to_correlation(cell, decimal)
            except CellError as error:
                entry = f"the correlation of {names[i]} and {names[j]}, {cells.shown(cell)},"
                raise InputError(f"{source}: {entry} {error}") from None
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for fault, wrong in (
        ("is missing", np.isnan(matrix)),
        ("must be 1", np.diag(np.abs(matrix.diagonal() - 1.0) > _ROUNDING)),
        ("differs across the diagonal", np.abs(matrix - matrix.T) > _ROUNDING),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise InputError(f"{source}: the correlation of {names[i]} and {names[j]} {fault}")
    return matrix


def to_correlation(cell: Cell, decimal: str | None) -> float:
    """Return a cell as a decimal correlation, or NaN if it is empty."""
    mark = decimal or ("," if "," in cells.to_text(cell) else ".")
    value = cells.to_number(cell, mark) / (100.0 if cells.is_percentage(cell) else 1.0)
    if abs(value) > 1.0 + _ROUNDING:
        raise CellError("must lie from -1 to 1")
    return value


def consistent(matrix: Floats, names: Sequence[str], source: str) -> tuple[Floats, list[str]]:
    """Return the matrix if it is positive semi-definite; else the nearest, and a warning."""
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest > -_ROUNDING:
        return matrix, []
    nearest = nearest_correlation(matrix)
    changes = np.abs(nearest - matrix)
    i, j = sorted(divmod(int(changes.argmax()), len(names)))
    fault = f"the correlation is not positive semi-definite (lowest eigenvalue {lowest:.3g})"
    change = f"{names[i]} and {names[j]} from {matrix[i, j]:.4g} to {nearest[i, j]:.4g}"
    if changes.max() > MOST_REPAIR:
        raise InputError(
            f"{source}: {fault}, and too far off to repair: that would take {change},"
            f" and the limit is a change of {MOST_REPAIR:g}"
        )
    return nearest, [
        f"{fault}, so the nearest that is stands in; the largest change takes {change}"
    ]


def nearest_correlation(matrix: Floats) -> Floats:
    """Higham's (2002) alternating projections, with Dykstra's correction."""
    unit, correction = matrix, np.zeros(matrix.shape)
    for _ in range(_MOST_ROUNDS):
        values, vectors = np.linalg.eigh(unit - correction)
        positive = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction = positive - (unit - correction)
        unit = positive + np.diag(1.0 - positive.diagonal())
        if np.abs(positive.diagonal() - 1.0).max() < _ROUNDING:
            break
    scales = np.sqrt(positive.diagonal())
    return np.asarray(0.5 * (positive + positive.T) / np.outer(scales, scales))


def _filled_rows(sheet: Sheet) -> Rows:
    rows = []
    with suppress(InputError):  # another separator may make sense of the text
        for _, raw in sheet.rows():
            row = [cells.clean(cell) for cell in raw]
            while row and row[-1] is None:
                row.pop()
            rows += [row] * bool(row)
    return rows


def _tidiness(rows: Rows) -> float:
    """Score one reading of a file. The wrong separator leaves cells that are not numbers."""
    numbers = sum(map(_is_number, filled := [cell for row in rows for cell in row]))
    return numbers * numbers / max(len(filled), 1) + 1e-9 * len(filled)


def _is_number(cell: Cell) -> bool:
    return bool(cells.readings(cells.to_text(cell)))


def _without_names(rows: Rows, names: Sequence[str], source: str) -> Rows:
    """The members' rows and columns, in their order. A headed matrix may hold others too."""
    if not rows:
        raise InputError(f"{source}: holds no table")
    folded = {cells.fold(name) for name in names}
    counts = [len(folded.intersection(map(_heading, row))) for row in rows]
    top = counts.index(max(counts))
    if not counts[top]:
        if any(len(row) > 1 and not any(map(_is_number, row)) for row in rows):
            raise InputError(f"{source}: needs one column headed {names[0]}, or no header at all")
        return [row for row in rows if any(map(_is_number, row))]
    header, body = rows[top], rows[top + 1 :]
    columns = _positions(header, names, f"{source}: needs one column")
    if not body:
        raise InputError(f"{source}: has a header but no rows")
    grid = list(
        zip(*([*row, *[None] * (len(header) + 1 - len(row))] for row in body), strict=False)
    )
    label = next((j for j, each in enumerate(grid) if folded & set(map(_heading, each))), None)
    if label is None:
        first = next((j for j, each in enumerate(grid) if any(map(_is_number, each))), 0)
        if len(body) != len(header) - first:
            raise InputError(f"{source}: has {len(body)} rows for {len(header) - first} columns")
        order = [column - first for column in columns]
    else:
        order = _positions(grid[label], names, f"{source}: needs one row")
        if label == 0 and max(map(len, body)) > len(header):  # no corner cell, as R writes it
            columns = [column + 1 for column in columns]
    return [[grid[j][i] for j in columns] for i in order]


def _heading(cell: Cell) -> str:
    return cells.fold(cells.to_text(cell))


def _positions(headings: Sequence[Cell], names: Sequence[str], fault: str) -> list[int]:
    found = list(map(_heading, headings))
    for name in names:
        if found.count(cells.fold(name)) != 1:
            raise InputError(f"{fault} headed {name}")
    return [found.index(cells.fold(name)) for name in names]
