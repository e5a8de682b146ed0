"""The small tables that keys of market.toml name: dividends, events and overrides."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path

from volmill.io.draft import Draft
from volmill.io.tables.cells import to_text
from volmill.io.tables.header import key, vocabulary
from volmill.io.tables.reader import read_table
from volmill.io.tables.table import NoRowsError, Table
from volmill.market.clock import Expiry
from volmill.market.terms import underlying_key
from volmill.messages import counted, first_few

_UNDERLYING = {"underlying": "underlyingsymbol ticker symbol pair ccypair currencypair"}


def side_table(
    draft: Draft, path: Path, names: Mapping[str, str], *, expects_rows: bool = True
) -> Table | None:
    """Return this market's rows, or None if it has none, as a standing file on most days.

    A row that names no underlying is every market's. With `expects_rows`, a table that is all about
    other underlyings gets a warning, since this one may be spelt differently there.
    """
    try:
        table = read_table(path, vocabulary({**names, **_UNDERLYING}), draft.keys.spelling)
    except NoRowsError:
        return None
    draft.warnings.extend(table.warnings)
    _note_unused_columns(draft, table, names)
    if "underlying" not in table:
        return table
    stated, own = table.parsed("underlying", to_text), ("", underlying_key(draft.underlying))
    kept = [at for at, name in enumerate(stated) if underlying_key(name) in own]
    if len(kept) < len(table):
        draft.conventions[f"other underlyings in {path}"] = f"{len(table) - len(kept):,} left out"
        if unnamed := stated.count(""):
            draft.conventions[f"no underlying in {path}"] = (
                f"{counted(unnamed, 'row')}, used for all"
            )
    if expects_rows and not kept:
        others = first_few([*dict.fromkeys(stated)], 5)
        draft.warnings.append(f"{path} is not used: it has no row of {own[1]}, only of {others}")
    return table.select(kept) if kept else None


def _note_unused_columns(draft: Draft, table: Table, meanings: Collection[str]) -> None:
    known = {at for column in table.columns for at in column.positions}
    unused = [name for at, name in enumerate(table.names) if name and at not in known]
    absent = {key(meaning): meaning for meaning in meanings if meaning not in table}
    for name in unused:
        for close in get_close_matches(key(name), absent, n=1, cutoff=0.8):
            draft.warnings.append(
                f"{table.source}: the column {name!r} is not used; did you mean {absent[close]!r}?"
            )
    if unused:
        draft.conventions[f"not used in {table.source}"] = ", ".join(unused)


def dates_in(table: Table, column: str) -> list[Expiry]:
    """Return each row's date, tenor or years, none of which may be missing."""
    stated = table.expiries(column)
    table.refuse([each is None for each in stated], column, "is missing")
    return [each for each in stated if each is not None]
