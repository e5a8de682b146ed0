"""What the dates and tenors in tables of rates and forwards mean, for FX above all."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np

from volmill.errors import InputError
from volmill.io.draft import Draft
from volmill.io.side_tables import dates_in
from volmill.io.tables.cells import Cell, to_word
from volmill.io.tables.dates import day_of
from volmill.io.tables.header import key
from volmill.io.tables.table import Table
from volmill.kernels.jit import Floats
from volmill.market.clock import YEAR, Clock, Expiry, Tenor

Years = Callable[[Expiry], float]

_NEXT_DAY, _NEXT_WEEK = "1D", "1W"
_AFTER_SPOT = {"sn": _NEXT_DAY, "spotnext": _NEXT_DAY, "sw": _NEXT_WEEK, "spotweek": _NEXT_WEEK}
_OVERNIGHT, _TOM_NEXT = ("on", "overnight", "tod"), ("tn", "tomnext", "tom")


def after_spot(draft: Draft, table: Table, timing: Years | Clock) -> Table:
    """Return a pair's table with SN and SW as tenors, and without the swaps that end by spot."""
    if not (isinstance(timing, Clock) and timing.fx):
        return table
    column = table["expiry"]
    cells = [_short_date(cell, timing.fx.pair.spot_lag) for cell in column.cells]
    kept = [at for at, cell in enumerate(cells) if cell is not None or column.cells[at] is None]
    if not kept:
        raise InputError(f"{table.source}: has no date after the spot date")
    if len(kept) < len(table):
        draft.conventions[f"ON and TN in {table.source}"] = "before the spot date, so not needed"
    others = [each for each in table.columns if each.meaning != "expiry"]
    return replace(table, columns=[replace(column, cells=cells), *others]).select(kept)


def distinct_times(draft: Draft, table: Table, values: Floats, timing: Years | Clock) -> Floats:
    """Return each row's time in years. An expiry that is listed twice must have one value."""
    expiries = dates_in(table, "expiry")
    if isinstance(timing, Clock):
        times = _value_years(draft, timing, table, expiries)
        today = (timing.today - timing.delivery(timing.today)) / YEAR
    else:
        times, today = np.array([*map(timing, expiries)]), 0.0
    table.refuse(times < today, "expiry", "is in the past")
    first_stated, first_timed = dict[Expiry, int](), dict[float, int]()
    for index, (expiry, time) in enumerate(zip(expiries, times.tolist(), strict=True)):
        if values[other := first_stated.setdefault(expiry, index)] != values[index]:
            raise table.error(index, f"repeats the expiry of {table.unit} {table.rows[other]}")
        if time > 0.0 and values[other := first_timed.setdefault(time, index)] != values[index]:
            draft.warnings.append(
                f"{table.place(index)}: falls on the same date as {table.unit} {table.rows[other]},"
                " with another value; their median is used"
            )
    return times


def _short_date(cell: Cell, spot_lag: int) -> Cell:
    """Return a money-market name as a tenor from the spot date; None if it ends by that date."""
    word = key(to_word(cell))
    if word in _OVERNIGHT:
        return None
    if word in _TOM_NEXT:
        return _NEXT_DAY if spot_lag == 1 and word != "tom" else None
    return _AFTER_SPOT.get(word, cell)


def _value_years(draft: Draft, clock: Clock, table: Table, stated: list[Expiry]) -> Floats:
    """Return the years from the spot date to each row's value date."""
    fx, dates = clock.fx, [day_of(each) for each in stated if isinstance(each, date)]
    assert fx is not None
    are_expiries = bool(dates) and _are_expiries(draft, clock, table, dates)
    if dates:
        meaning = "options' expiries" if are_expiries else "value dates"
        draft.conventions[f"dates in {table.source}"] = meaning

    def years(each: Expiry) -> float:
        if isinstance(each, Tenor):
            each = fx.value_date(clock.today, each)
        elif isinstance(each, date):
            each = fx.spot_date(day_of(each)) if are_expiries else day_of(each)
        else:
            return each
        return (each - fx.spot_date(clock.today)) / YEAR

    return np.array([*map(years, stated)])


def _are_expiries(draft: Draft, clock: Clock, table: Table, dates: list[date]) -> bool:
    """Return whether the dates are options' expiries, and not value dates.

    Only a column that is called an expiry can hold them, and not if it lists the quotes'
    deliveries.
    """
    if not key(table["expiry"].name).startswith("exp"):
        return False
    quoted = {clock.day(clock.years(each)) for each in set(draft.expiries())}
    deliveries = {clock.delivery(day) for day in quoted}
    return len(quoted.intersection(dates)) >= len(deliveries.intersection(dates))
