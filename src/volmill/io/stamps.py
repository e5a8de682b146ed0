"""The time of a table's quotes, where neither a column, a title nor the user states it."""

from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from volmill.errors import InputError
from volmill.io.chains.symbols import decode_symbol, symbol_column
from volmill.io.tables.dates import day_of
from volmill.io.tables.table import Table
from volmill.io.titles import date_in_name


def latest(stamps: list[date | None]) -> date | None:
    """Return the latest of the stamps; None if there is none."""
    return max(set(filter(None, stamps)), key=_instant, default=None)


def _instant(stamp: date) -> datetime:
    moment = stamp if isinstance(stamp, datetime) else datetime.combine(stamp, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def inferred_stamp(
    table: Table,
    file_name: str,
    expiry: date | None,
    conventions: dict[str, str],
    warnings: list[str],
) -> date | None:
    """Try the expiries less their days to run, then the last trade, then the file's name."""
    expiries = _expiry_dates(table.unrecorded()) or [expiry] * len(table)
    counted = _counted_back(table, expiries)
    # Trading days would lead each expiry back to another date.
    if counted and len(set(expiries) - {None}) > 1:
        conventions["date"] = "each expiry less its days to run"
        return counted
    traded = latest(table.readable_moments("last_trade")) if "last_trade" in table else None
    named = date_in_name(file_name)
    is_expiry = named and (not ("expiry" in table or any(expiries)) or named in expiries)
    for stamp, what in (
        (traded, "the last trade's time"),
        (counted, "the expiry less its days to run"),
        (None if is_expiry else named, "the date in the file's name"),
    ):
        if stamp:
            warnings.append(f"asof is not stated, so {what} is used: {stamp}")
            return stamp
    return None


def _expiry_dates(table: Table) -> list[date | None]:
    if symbols := symbol_column(table):
        return [each.expiry if each else None for each in table.parsed(symbols, decode_symbol)]
    with suppress(InputError):
        days = [day_of(at) if isinstance(at, date) else None for at in table.expiries("expiry")]
        return days if any(days) else []
    return []


def _counted_back(table: Table, expiries: list[date | None]) -> date | None:
    """Return the one date to which every expiry less its days to run leads, if there is one."""
    for column in (each for each in table.columns if each.meaning in ("days", "expiry")):
        if column.meaning == "expiry" and column.unit not in (None, "days"):
            continue
        with suppress(InputError):
            pairs = set(zip(expiries, table.unrecorded().numbers(column).tolist(), strict=True))
            known = [(day, count) for day, count in pairs if day and count == count]
            if not all(count.is_integer() and 0.0 <= count < 15_000.0 for _, count in known):
                continue
            if len(days := {day - timedelta(count) for day, count in known}) == 1:
                table.served["days"] = column
                return days.pop()
    return None
