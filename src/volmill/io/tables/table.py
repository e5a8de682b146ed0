"""A table whose columns are asked for by meaning, and whose errors name file, row and cause."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self, TypeVar

import numpy as np

from volmill.errors import InputError
from volmill.io.tables import cells, dates
from volmill.io.tables.body import Body
from volmill.io.tables.cells import AmbiguousCellError, Cell, CellError
from volmill.io.tables.units import ONES_IN, YEARS_IN
from volmill.kernels.jit import Bools, Floats
from volmill.market.clock import Expiry

Value = TypeVar("Value")


class AmbiguityError(InputError):
    """The file can be read in two ways, and a setting must decide."""


class NoRowsError(InputError):
    """The file has a header and nothing under it."""


class RowError(InputError):
    """Some rows are wrong. The message names the first."""

    rows: Sequence[int]
    """The very `rows` of their table, which tell it from another."""
    causes: dict[int, str]
    """What is wrong, by index in that table."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, with its meaning. Of two with one meaning, the lower rank is used."""

    name: str
    meaning: str
    rank: int
    cells: Sequence[Cell]
    percent: bool
    """Whether the header or a row of units says per cent."""
    decimal: str | None
    unit: str | None = None
    """Any other unit that they state, as `units` names it."""
    scale: float = 1.0
    """Its numbers are multiplied by this."""
    positions: tuple[int, ...] = ()
    """The places in the header that its cells came from, counted from zero."""

    def select(self, indices: Sequence[int]) -> Self:
        return replace(self, cells=[self.cells[i] for i in indices])


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under one header. Methods take a row's index, and messages give its number."""

    source: str
    unit: str
    """What the file's `rows` are called."""
    rows: Sequence[int]
    columns: Sequence[Column]
    """The columns that were understood."""
    names: Sequence[str]
    """The whole header."""
    title: Sequence[Sequence[Cell]]
    date_order: dates.DateOrder | None
    warnings: tuple[str, ...]
    body: Body = field(default_factory=lambda: Body([], []))
    """All that was found under the header, whichever rows are selected later."""
    served: dict[str, Column] = field(default_factory=dict)
    """The column that was last parsed for each meaning. Selections share this record."""

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, meaning: str) -> bool:
        return any(column.meaning == meaning for column in self.columns)

    def __getitem__(self, meaning: str) -> Column:
        found = self.best(meaning)
        if not found:
            raise self.lacks(f"no {meaning} column")
        if any(list(other.cells) != list(found[0].cells) for other in found[1:]):
            raise InputError(f"{self.source}: two columns are named {found[0].name!r}")
        return found[0]

    def best(self, meaning: str) -> list[Column]:
        """Return the columns of this meaning that have the most telling name."""
        found = [column for column in self.columns if column.meaning == meaning]
        return [column for column in found if column.rank == min(each.rank for each in found)]

    def select(self, indices: Sequence[int]) -> Self:
        columns = [column.select(indices) for column in self.columns]
        return replace(self, rows=[self.rows[i] for i in indices], columns=columns)

    def with_column(self, column: Column) -> Self:
        """Return the table with this as the only column of its meaning."""
        return replace(self, columns=[*self.without(column.meaning).columns, column])

    def without(self, *meanings: str) -> Self:
        return replace(
            self, columns=[each for each in self.columns if each.meaning not in meanings]
        )

    def unrecorded(self) -> Self:
        """Return the table for a look at columns that does not count as using them."""
        return replace(self, served={})

    def place(self, index: int) -> str:
        """Return where a row is, such as "quotes.csv, row 7"."""
        return f"{self.source}, {self.unit} {self.rows[index]}"

    def error(self, index: int, cause: str) -> RowError:
        """Return the error for one wrong row."""
        return self.errors({int(index): cause})

    def errors(self, causes: dict[int, str]) -> RowError:
        """Return the error for several wrong rows, from each one's cause by its index."""
        first = min(causes)
        error = RowError(f"{self.place(first)}: {causes[first]}")
        error.rows, error.causes = self.rows, causes
        return error

    def lacks(self, cause: str) -> InputError:
        """Return the error for a missing column, which lists the header's names."""
        names = ", ".join(name[:30] for name in self.names[:25] if name)
        return InputError(f"{self.source}: {cause}; the header has {names or 'no names'}")

    def refuse(self, wrong: Bools | Sequence[bool], column: str | Column, cause: str) -> None:
        """Raise if any cell is wrong. `cause` follows the cell's value."""
        if indices := np.flatnonzero(wrong).tolist():
            column = self._column(column)
            raise self.errors({index: _described(column, index, cause) for index in indices})

    def parsed(self, column: str | Column, parse: Callable[[Cell], Value]) -> list[Value]:
        """Return each cell's value. Distinct cells are few, so each is parsed once."""
        column = self._column(column)
        self.served[column.meaning] = column
        values, faults = {}, {}
        for cell in dict.fromkeys(column.cells):
            try:
                values[cell] = parse(cell)
            except AmbiguousCellError as error:
                index = column.cells.index(cell)
                cause = _described(column, index, error)
                raise AmbiguityError(f"{self.place(index)}: {cause}") from None
            except CellError as error:
                faults[cell] = str(error)
        if faults:
            wrong = ((i, faults[cell]) for i, cell in enumerate(column.cells) if cell in faults)
            raise self.errors({i: _described(column, i, cause) for i, cause in wrong})
        return [values[cell] for cell in column.cells]

    def words(self, column: str | Column) -> list[str]:
        """Return the cells as keywords in lower case; empty where missing."""
        return self.parsed(column, cells.to_word)

    def numbers(self, column: str | Column) -> Floats:
        """Return amounts, such as strikes and prices, in ones; NaN where missing."""
        column = self._column(column)
        if column.unit == "bp" and column.meaning != "points":
            raise InputError(f"{self.source}: {column.name} is in bp, where an amount is needed")
        percentages = self.parsed(
            column, lambda cell: cell is not None and (column.percent or cells.is_percentage(cell))
        )
        self.refuse(percentages, column, "is a percentage, where an amount is needed")
        values = self.parsed(column, lambda cell: cells.to_number(cell, column.decimal))
        return _scaled(np.array(values), column.scale * ONES_IN.get(column.unit or "", 1.0))

    def positive(self, column: str | Column) -> Floats:
        """Return `numbers`, none of which may be missing, zero or negative."""
        values = self.numbers(column)
        self.refuse(~(values > 0.0), column, "must be a positive number")
        return values

    def fractions(self, column: str | Column, percent: bool) -> Floats:
        """Return vols or rates as decimals; `percent` is the unit of cells that state none."""
        column = self._column(column)

        def fraction(cell: Cell) -> float:
            bare = cells.without_bp(cell)
            value = cells.to_number(bare, column.decimal)
            if cells.is_percentage(cell):
                return value / 100.0
            if bare != cell or column.unit == "bp":
                return value / 1e4
            return value / 100.0 if percent or column.percent else value

        return _scaled(np.array(self.parsed(column, fraction)), column.scale)

    def marked_percent(self, column: str | Column) -> Bools:
        """Return whether each cell is said to be in per cent or in bp."""
        column = self._column(column)
        whole = column.percent or column.unit == "bp"
        return np.array(
            self.parsed(
                column,
                lambda cell: whole or cells.is_percentage(cell) or cells.without_bp(cell) != cell,
            )
        )

    def expiries(self, column: str | Column) -> list[Expiry | None]:
        """Return dates, tenors or years. A plain number is in the column's unit, if it has one."""
        column = self._column(column)

        def expiry(cell: Cell) -> Expiry | None:
            is_number = isinstance(cell, float) or (isinstance(cell, str) and cells.readings(cell))
            if is_number and (column.unit in YEARS_IN or column.scale != 1.0):
                count = column.scale * cells.to_number(cell, column.decimal)
                return dates.counted_expiry(count, column.unit)
            return dates.to_expiry(cell, self.date_order, column.decimal)

        return self.parsed(column, expiry)

    def moments(self, column: str | Column) -> list[date | None]:
        """Return dates, or datetimes where cells give a time; None where missing."""
        return self.parsed(column, lambda cell: dates.to_moment(cell, self.date_order))

    def readable_moments(self, meaning: str) -> list[date | None]:
        """Return moments that no quote rests on; None for a cell such as `14:05 CT`."""
        column = self.best(meaning)[0]
        return self.parsed(column, lambda cell: dates.readable_moment(cell, self.date_order))

    def _column(self, column: str | Column) -> Column:
        return self[column] if isinstance(column, str) else column


def _scaled(values: Floats, scale: float) -> Floats:
    """Thousandths are divided by 1,000, since multiplying by 0.001 would not be exact."""
    return values / (1.0 / scale) if scale < 1.0 else values * scale


def _described(column: Column, index: int, cause: object) -> str:
    cell = column.cells[index]
    if cell is None:
        return f"{column.name} is empty"
    return f"{column.name} {cells.shown(cell)} {cause}"
