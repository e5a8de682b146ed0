"""Settles whether day or month comes first, by which reading agrees with the rest of the file."""

from datetime import date

from volmill.io.chains.symbols import decode_symbol, symbol_column
from volmill.io.limits import EXPIRY_SLACK
from volmill.io.tables.cells import AmbiguousCellError, Cell, CellError, readings, to_text
from volmill.io.tables.dates import DateOrder, day_of, order_shown_by, readable_moment, to_moment
from volmill.io.tables.table import Table

_ORDERS: tuple[DateOrder, DateOrder] = ("day-first", "month-first")
_ROWS_TRIED = 2000


def is_in_doubt(table: Table, *more: Cell) -> bool:
    """Return whether any date of the table, or of `more`, has two readings."""
    dated = (each for each in table.columns if each.meaning in ("expiry", "asof", "last_trade"))
    for cell in {*more, *(cell for column in dated for cell in column.cells)}:
        if not isinstance(cell, str) or cell[:4].isdigit():
            continue
        try:
            to_moment(cell, None)
        except CellError as error:
            if isinstance(error, AmbiguousCellError):
                return True
    return False


def agreeing_order(table: Table, stamp: Cell, asof: date | None) -> DateOrder | None:
    """Return the one order under which expiries follow the date and match days and symbols.

    `stamp` is the date in the titles, and `asof` the user's.
    """
    blank: list[Cell] = [None] * len(table)
    stamps, expiries, days = (
        table.best(field)[0].cells if field in table else blank
        for field in ("asof", "expiry", "days")
    )
    shown = {order_shown_by(to_text(cell)) for cell in {stamp, *expiries}} - {None}
    if len(shown) == 1:
        return shown.pop()
    symbols = column.cells if (column := symbol_column(table)) else blank
    facts = {
        (stamps[at] or stamp, expiries[at], days[at], symbol.expiry if symbol else None)
        for at in range(0, len(table), len(table) // _ROWS_TRIED + 1)
        for symbol in [decode_symbol(symbols[at])]
    }
    one_day = asof if len({each[0] for each in facts}) == 1 else None
    faults = {order: sum(_disagrees(*each, one_day, order) for each in facts) for order in _ORDERS}
    best, other = sorted(_ORDERS, key=faults.__getitem__)
    return best if faults[best] < faults[other] and faults[best] <= 0.1 * len(facts) else None


def _disagrees(
    stamp: Cell, expiry: Cell, days: Cell, coded: date | None, asof: date | None, order: DateOrder
) -> bool:
    today, last = _day(stamp, order), _day(expiry, order)
    if today and asof and today != day_of(asof):
        return True
    if last and coded and abs((last - coded).days) > EXPIRY_SLACK:
        return True
    today, last = today or (asof and day_of(asof)), last or coded
    if today is None or last is None:
        return False
    life = (last - today).days
    return life < 0 or any(abs(life - n) > EXPIRY_SLACK for n in readings(to_text(days)).values())


def _day(cell: Cell, order: DateOrder) -> date | None:
    moment = readable_moment(cell, order)
    return moment and day_of(moment)
