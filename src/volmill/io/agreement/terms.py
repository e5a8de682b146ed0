"""Symbols against the columns of expiry, strike and side, and the unit of numbered expiries."""

from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from volmill.errors import InputError
from volmill.io.chains.symbols import Symbol, decode_symbol, symbol_column, to_side
from volmill.io.draft import Draft
from volmill.io.limits import EXPIRY_SLACK, MAX_YEARS
from volmill.io.tables.cells import Cell, readings, to_text
from volmill.io.tables.dates import day_of
from volmill.io.tables.table import AmbiguityError, Column
from volmill.io.tables.units import YEARS_IN
from volmill.kernels.jit import Floats

_LONGEST_LISTED = 15.0
"""Years. No exchange lists a longer option."""

Symbols = list[Symbol | None]


def agree_with_symbols(draft: Draft) -> None:
    """Refuse rows that contradict their symbol, and fill in the columns that only symbols give."""
    if (column := symbol_column(draft.table)) is None:
        return
    symbols = draft.table.parsed(column, decode_symbol)
    coded: dict[str, list[Cell]] = {
        "expiry": [(each.expiry or 0.0) if each else None for each in symbols],
        "strike": [each.strike if each and each.strike > 0.0 else None for each in symbols],
        "type": [each.side if each else None for each in symbols],
    }
    checks = {"expiry": _has_expiries, "strike": _has_strikes, "type": _has_sides}
    for field, cells in coded.items():
        if field not in draft.table or not checks[field](draft, symbols):
            table = draft.table
            table.refuse([each is None for each in symbols], column, "is not an option's symbol")
            own = Column(column.name, field, 0, cells, False, None, positions=column.positions)
            draft.table = table.with_column(own)


def _contradicts(field: str) -> str:
    return f"contradicts the option's symbol; columns.{field} = false goes by the symbols alone"


def _has_expiries(draft: Draft, symbols: Symbols) -> bool:
    """Check the column of expiries against the symbols, and return whether to keep it."""
    table = draft.table
    if any(each and each.listing == "crypto" for each in symbols[:20]) or not _holds_dates(draft):
        draft.conventions["expiries"] = f"from the symbols, not from {table['expiry'].name}"
        return False
    try:
        stated = table.expiries("expiry")
    except AmbiguityError:
        return False
    gaps = [
        abs((day_of(own) - each.expiry).days)
        if each and each.expiry and isinstance(own, date)
        else 0
        for own, each in zip(stated, symbols, strict=True)
    ]
    table.refuse(np.array(gaps) > EXPIRY_SLACK, "expiry", _contradicts("expiry"))
    return True


def _has_strikes(draft: Draft, symbols: Symbols) -> bool:
    """Check the column of strikes against the symbols, which also settle its scale."""
    column = draft.table["strike"]
    coded = np.array([each.strike if each and each.is_whole else np.nan for each in symbols])
    ratios = draft.table.numbers(column) / np.where(coded > 0.0, coded, np.nan)
    if (known := ratios[ratios > 0.0]).size and column.scale == 1.0:
        power = round(float(np.log10(np.median(known))))
        if power and np.mean(np.isclose(known, 10.0**power)) > 0.75:
            draft.rescale("strike", 10.0**-power, "the symbols")
            ratios = ratios / 10.0**power
    draft.table.refuse(np.abs(ratios - 1.0) > 1e-3, column, _contradicts("strike"))
    return True


def _has_sides(draft: Draft, symbols: Symbols) -> bool:
    """Check the column of calls and puts against the symbols, which also fill its gaps."""
    table = draft.table
    pairs = list(zip(table.parsed("type", to_side), symbols, strict=True))
    wrong = [bool(own and each and {own, each.side} == {"call", "put"}) for own, each in pairs]
    table.refuse(wrong, "type", _contradicts("type"))
    sides: list[Cell] = [each.side if each else own for own, each in pairs]
    draft.table = table.with_column(replace(table["type"], cells=sides))
    return True


def _counts(column: Column) -> Floats:
    """Return the distinct plain numbers in a column, or none if it mostly holds other things."""
    cells = set(column.cells) - {None}
    found = [min(values.values()) for cell in cells if (values := readings(to_text(cell)))]
    small = [count for count in found if abs(count) < 20_000.0]  # or else they are dates
    return np.array(small if 2 * len(small) > len(cells) else [])


def _holds_dates(draft: Draft) -> bool:
    return not _counts(draft.table["expiry"]).size


def has_bare_expiries(draft: Draft) -> bool:
    """Return whether expiries are plain numbers whose unit nothing states."""
    return any(
        column.unit not in YEARS_IN
        and column.scale == 1.0
        and "year" not in column.name.lower()
        and _counts(column).size
        for column in draft.table.best("expiry")
    )


def settle_expiry_unit(draft: Draft, is_chain: bool) -> None:
    """Read plain numbers as years, or as days if no market has expiries of so many years."""
    if not has_bare_expiries(draft):
        return
    column = draft.table["expiry"]
    counts = _counts(column)
    is_whole = bool((counts == counts.round()).all())
    span = f"{column.name} runs from {counts.min():g} to {counts.max():g}"
    advice = 'set columns.expiry.unit to "days", "trading days", "months" or "years"'
    longest = _LONGEST_LISTED if is_chain else MAX_YEARS
    is_too_long = counts.max() > longest and (is_whole or np.median(counts) > 5.0)
    like_months = is_whole and len({3.0, 6.0, 12.0, 18.0, 24.0, 36.0} & {*counts}) > 2
    if is_too_long and (is_chain or not like_months):
        draft.table = draft.table.with_column(replace(column, unit="days"))
        draft.unstated_units["expiry"] = f"{span}, so it is read as calendar days; {advice}"
    elif is_too_long or (is_whole and counts.max() >= 24.0 and (like_months or counts.min() > 3.0)):
        raise InputError(f"{draft.table.source}: {span}, which hardly can be years; {advice}")
    elif is_whole and counts.max() > 5.0 and (is_chain or like_months or counts.min() > 3.0):
        draft.unstated_units["expiry"] = f"{span}, and is read as years; {advice}"


def compare_days(draft: Draft) -> None:
    """Warn if the days to run, where the file has them beside dates, count from another day."""
    table = draft.table.unrecorded()
    if "days" not in table or "expiry" not in table:
        return
    with suppress(InputError):
        pairs = set(zip(table.expiries("expiry"), table.numbers("days").tolist(), strict=True))
        lives = [
            ((day_of(at) - draft.asof.date()).days, n) for at, n in pairs if isinstance(at, date)
        ]
        life, stated = min(((life, n) for life, n in lives if n >= 0.0), default=(0, 0.0))
        fewest = life * (0.6 if "trading" in (table["days"].unit or "") or life > 7 else 1.0)
        if not fewest - EXPIRY_SLACK <= stated <= life + EXPIRY_SLACK:
            draft.warnings.append(
                f"{table['days'].name} gives the first expiry {stated:g} days, but it is {life}"
                f" from {draft.asof.date()}; check asof"
            )
