"""A chain's implied vols against those that its file states, and against common sense."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from volmill.errors import InputError
from volmill.io.agreement.scales import bare_rates, read_rates_as_percent
from volmill.io.chains.symbols import to_side
from volmill.io.draft import Draft
from volmill.io.tables.cells import Cell, CellError, to_number
from volmill.io.tables.table import Column
from volmill.kernels.jit import Floats, Ints
from volmill.market.market import Market

_QUOTES_AN_EXPIRY = 6
_SHORT = 10.0 / 365.0
"""Under this, sources' ways of counting time alone move a vol by tens of per cent."""
_CLOSE, _DOUBTFUL, _WRONG = 0.03, 0.15, 0.3
"""Logs of the ratio of two vols."""
_LIKELY_VOLS = (0.003, 6.0)
_UNPRICED = ("no implied vol", "below intrinsic value")


@dataclass(frozen=True)
class VolComparison:
    """The vols that prices imply near the money, beside those that the file states."""

    column: Column
    implied: Floats
    stated: Floats
    leeway: float
    """How many times the usual miss is allowed, as it must be for short expiries."""

    @property
    def misses(self) -> Floats:
        return np.log(self.implied / self.stated)

    @property
    def miss(self) -> float:
        return float(np.median(np.abs(self.misses)))

    def __str__(self) -> str:
        at = int(np.argsort(np.abs(self.misses))[self.misses.size // 2])
        implied, stated = self.implied[at], self.stated[at]
        return f"prices give {implied:.1%} where {self.column.name} says {stated:.1%}"


def read_agreeing(
    draft: Draft, read: Callable[[Draft], Market], bare_expiries: bool
) -> tuple[Draft, Market]:
    """Read a chain, in other units if only those give the file's own vols."""
    attempt = draft.copy()
    market = read(attempt)
    found = _compare(attempt, market)
    if found and found.miss > _CLOSE:
        for other in _other_readings(draft, attempt, bare_expiries):
            with suppress(InputError):
                candidate = read(other)
                better = _compare(other, candidate)
                if better and better.miss < min(_DOUBTFUL, found.miss / 2.0):
                    attempt, market, found = other, candidate, better
    if found:
        _judge(attempt, found)
    if found is None or found.miss > _DOUBTFUL:
        _require_likely_vols(attempt, market)
    return attempt, market


def _other_readings(draft: Draft, first: Draft, bare_expiries: bool) -> Iterator[Draft]:
    """Yield drafts with the rates in per cent, or with the expiries in another unit."""
    why = "which gives the file's own vols"
    rates = [name for name in bare_rates(draft) if name in first.table.served]
    for names in [rates] * bool(rates) + [[name] for name in rates if len(rates) > 1]:
        read_rates_as_percent(other := draft.copy(), names, why)
        yield other
    for unit in ("days", "trading-days", "weeks", "months", "years") if bare_expiries else ():
        column = draft.table["expiry"]
        if unit != (column.unit or "years"):
            other = draft.copy(draft.table.with_column(replace(column, unit=unit)))
            other.unstated_units["expiry"] = (
                f'{column.name} is read as {unit}, {why}; set columns.expiry.unit = "{unit}" to'
                " confirm it"
            )
            yield other


def _near_the_money(market: Market) -> Ints:
    quotes = market.vanillas
    distance = np.abs(np.log(quotes.strike / market.curves.forward(quotes.expiry)))
    distance[quotes.bid_vol == 0.0] = np.inf
    order = np.lexsort((distance, quotes.expiry))
    place = np.arange(order.size) - np.searchsorted(quotes.expiry[order], quotes.expiry[order])
    return order[(place < _QUOTES_AN_EXPIRY) & np.isfinite(distance[order])]


def _compare(draft: Draft, market: Market) -> VolComparison | None:
    table = draft.table.unrecorded()
    if "vol" not in table:
        return None
    column, quotes = table.best("vol")[0], market.vanillas.select(_near_the_money(market))
    is_call = quotes.strike >= market.curves.forward(quotes.expiry)
    wanted = set(quotes.row.tolist())
    by_row: dict[int, dict[bool, float]] = {}
    for row, side, cell in zip(table.rows, table["type"].cells, column.cells, strict=True):
        if row in wanted:
            by_row.setdefault(row, {})[to_side(side) == "call"] = column.scale * _number(
                cell, column
            )
    sides = zip(quotes.row.tolist(), is_call.tolist(), strict=True)
    stated = np.array(
        [
            own.get(side, own.get(not side, np.nan))
            for row, side in sides
            for own in [by_row.get(row, {})]
        ]
    )
    usable = stated > 1e-4
    if np.count_nonzero(usable & (quotes.expiry > _SHORT)) >= 3:
        usable &= quotes.expiry > _SHORT
    if np.count_nonzero(usable) < 3:
        return None
    stated, implied = stated[usable], quotes.vol[usable]
    # A vol of 3 may be either, so there the prices say whether it is in per cent.
    is_percent = np.median(stated) > 5.0 or (
        np.median(stated) > 1.0 and np.median(stated / implied) > 30.0
    )
    is_percent |= column.percent or any("%" in str(cell) for cell in column.cells[:200])
    unit = 1e4 if column.unit == "bp" else 100.0 if is_percent else 1.0
    leeway = float(np.clip(_SHORT / np.median(quotes.expiry[usable]), 1.0, 5.0))
    return VolComparison(column, implied, stated / unit, leeway)


def _number(cell: Cell, column: Column) -> float:
    try:
        return to_number(cell, column.decimal or ".")
    except CellError:
        return np.nan


def _judge(draft: Draft, found: VolComparison) -> None:
    """Record a small miss, warn of a larger one, and refuse one that is large and systematic."""
    name = found.column.name
    draft.table.served["vol, as a check"] = found.column
    if found.miss <= _DOUBTFUL * found.leeway:
        draft.conventions["own vols"] = (
            f"{name} is met to {found.miss:.1%} of itself near the money"
        )
        return
    causes = "asof, the expiries' unit and the prices' scale"
    if draft.conventions.get("curves") == "as stated":
        causes = f"spot, rate, yield, {causes}"
    advice = f"check {causes}, or set columns.vol = false if {name} is wrong"
    # Vols that are all one number, or that scatter round the prices', are not the options' own.
    scatter = np.median(np.abs(found.misses - np.median(found.misses)))
    is_systematic = scatter < 0.5 * found.miss and len(set(found.column.cells)) > 1
    if is_systematic and found.miss > _WRONG * found.leeway:
        raise InputError(f"{draft.table.source}: near the money, {found}; {advice}")
    draft.warnings.append(f"near the money, {found}; {advice}")


def _require_likely_vols(draft: Draft, market: Market) -> None:
    """Refuse a chain whose prices mostly have no vol, or vols that no market has."""
    quotes = market.vanillas
    advice = (
        "check spot and asof, or set columns.price.scale, columns.strike.scale or"
        " columns.expiry.unit"
    )
    unpriced = sum(each.reason in _UNPRICED for each in market.rejected)
    if unpriced > 2 * len(quotes):
        raise draft.no_quotes(
            f"{unpriced:,} prices have no vol, and only {len(quotes):,} have; {advice}"
        )
    near = quotes.select(_near_the_money(market))
    near = near.select(near.expiry > _SHORT) if (near.expiry > _SHORT).any() else near
    lowest, highest = _LIKELY_VOLS
    if len(near) and not market.is_fx:
        vol = float(np.median(near.vol))
        if not lowest < vol < highest * (1.0 if near.expiry.max() > _SHORT else 3.0):
            raise InputError(
                f"{draft.table.source}: prices give a vol of {vol:.2%} near the money, which no"
                f" market has; {advice}"
            )
