"""Applies the table `overrides`, which replaces quotes or leaves them out."""

from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volmill.io.draft import Draft
from volmill.io.limits import HIGHEST_UNSTATED_VOL, HIGHEST_VOL
from volmill.io.side_tables import dates_in, side_table
from volmill.io.tables.cells import Cell, CellError, to_text
from volmill.io.tables.header import key
from volmill.io.tables.table import Table
from volmill.io.vocabulary import EXPIRY_NAMES, QUOTE_COLUMNS, quote_meaning
from volmill.io.vol_quotes import read_vols
from volmill.kernels.jit import Bools, Floats
from volmill.market.clock import Clock, Expiry
from volmill.market.delta_quotes import DeltaQuotes, is_vol_difference
from volmill.market.quotes import Override, Rejection, Vanillas

_NAMES = {
    "expiry": EXPIRY_NAMES,
    "strike": f"{QUOTE_COLUMNS['strike']} quote name quotename bucket pillar delta",
    "vol": f"{QUOTE_COLUMNS['vol']} value",
}
_REASON = "override"
_HALF_A_DAY = 0.5 / 365.0


@dataclass(frozen=True, eq=False)
class Overrides:
    """The rows of the table `overrides`."""

    table: Table
    clock: Clock
    expiries: list[Expiry]
    labels: list[float | str | None]
    """A strike, or an FX quote's name; None for a whole expiry."""
    vols: Floats
    """NaN leaves the quotes out."""

    @classmethod
    def read(cls, draft: Draft, clock: Clock, by_name: bool = False) -> Self | None:
        """Return this market's overrides, if any. FX quotes go `by_name`, and others by strike."""
        path = draft.keys.overrides
        if path is None or (table := side_table(draft, path, _NAMES, expects_rows=False)) is None:
            return None
        labels: list[float | str | None]
        if by_name:
            labels = [*table.parsed("strike", _quote_name)]
        else:
            labels = [None if np.isnan(each) else each for each in table.numbers("strike").tolist()]
        vols = read_vols(replace(draft, table=table), "vol")
        whole = np.array([label is None for label in labels])
        table.refuse(whole & ~np.isnan(vols), "vol", "needs a strike or a quote's name")
        is_level = np.array([not is_vol_difference(label) for label in labels])
        table.refuse(is_level & (vols <= 0.0), "vol", "must be positive")
        has_unit = table.marked_percent("vol") | (draft.keys.vols_in is not None)
        too_high = np.abs(vols) > np.where(has_unit, HIGHEST_VOL, HIGHEST_UNSTATED_VOL)
        table.refuse(too_high, "vol", "is too high; if it is per cent, write it with %")
        return cls(table, clock, dates_in(table, "expiry"), labels, vols)

    def matches(self, expiry: Floats, label: NDArray[Any]) -> Bools:
        """Return whether each override, by row, names each quote, by column."""
        quoted = np.unique(expiry[~np.isnan(expiry)])
        days = np.array([self.clock.day(time) for time in quoted.tolist()])
        rows = []
        for when, own in zip(self.expiries, self.labels, strict=True):
            years = self.clock.years(when)
            if isinstance(when, float | datetime):
                gaps = np.abs(quoted - years)
                times = quoted[(gaps == gaps.min()) & (gaps < _HALF_A_DAY)]
            else:  # a morning and an evening series share a date
                times = quoted[days == self.clock.day(years)]
            row = np.isin(expiry, times)
            if own is not None:
                row &= label == own if isinstance(own, str) else np.isclose(label, own, 1e-6, 0.0)
            rows.append(row)
        return np.array(rows)

    def new_vols(self, draft: Draft, expiry: Floats, label: NDArray[Any]) -> tuple[Bools, Floats]:
        """Return which quotes are overridden, and by what. Each live override must name one."""
        matches = self.matches(expiry, label)
        expired = np.array([self.clock.years(when) <= 0.0 for when in self.expiries])
        for index in np.flatnonzero(~matches.any(axis=1) & ~expired)[:1]:
            what = "" if self.labels[index] is None else f" at {to_text(self.labels[index])}"
            raise self.table.error(
                index, f"{draft.table.source} has no quote of expiry {self.expiries[index]}{what}"
            )
        if expired.any():
            draft.conventions["overrides not used"] = f"{np.count_nonzero(expired)}, expired"
        touched, vols = np.zeros(expiry.size, bool), np.full(expiry.size, np.nan)
        for index in np.flatnonzero(~expired).tolist():
            row, vol = matches[index], self.vols[index]
            if not np.isclose(vols[row & touched], vol, equal_nan=True).all():
                raise self.table.error(index, "contradicts an override above it")
            touched, vols[row] = touched | row, vol
        return touched, vols


def _quote_name(cell: Cell) -> str | None:
    if cell is None:
        return None
    meaning, _ = quote_meaning(key(to_text(cell))) or ("", 0)
    if meaning.rstrip("0123456789") not in ("atm", "rr", "bf", "call", "put"):
        raise CellError("is not a quote's name, such as atm, rr25, bf10 or 25C")
    return meaning


def override_vanillas(
    draft: Draft, clock: Clock, quotes: Vanillas
) -> tuple[Vanillas, tuple[Override, ...]]:
    """Return the quotes after the overrides, and a record of each.

    A new vol has no spread, and also stands in for a quote that was rejected.
    """
    if (overrides := Overrides.read(draft, clock)) is None:
        return quotes, ()
    quotes = _with_rejected(quotes, draft.rejected)
    touched, vols = overrides.new_vols(draft, quotes.expiry, quotes.strike)
    records = [
        Override(int(quotes.row[at]), expiry, float(quotes.strike[at]), "", old, float(vols[at]))
        for at in np.flatnonzero(touched)
        for expiry, old in [(float(quotes.expiry[at]), float(quotes.vol[at]))]
    ]
    _record(draft, records)
    vol, bid, ask = (np.where(touched, vols, old) for old in _vols_of(quotes))
    changed = replace(quotes, vol=vol, bid_vol=bid, ask_vol=ask)
    return changed.select(~np.isnan(vol)), tuple(records)


def _vols_of(quotes: Vanillas) -> tuple[Floats, Floats, Floats]:
    return quotes.vol, quotes.bid_vol, quotes.ask_vol


def _with_rejected(quotes: Vanillas, rejected: list[Rejection]) -> Vanillas:
    """Add one entry, with NaN for its vols, at each live strike whose quotes were all rejected."""
    held = set(zip(quotes.expiry.tolist(), quotes.strike.tolist(), strict=True))
    rows = {(each.expiry, each.strike): each.row for each in rejected if each.expiry > 0.0}
    extra = [(*at, np.nan, np.nan, np.nan, row) for at, row in rows.items() if at not in held]
    own = (getattr(quotes, column.name) for column in fields(quotes))
    columns = zip(own, np.reshape(extra, (-1, 6)).T, strict=True)
    return Vanillas(*(np.r_[old, new].astype(old.dtype) for old, new in columns))


def override_delta_quotes(
    draft: Draft, clock: Clock, quotes: DeltaQuotes
) -> tuple[DeltaQuotes, tuple[Override, ...]]:
    """Return the FX quotes after the overrides, and a record of each.

    A risk reversal and its butterfly are left out together, and an ATM takes its whole row.
    """
    if (overrides := Overrides.read(draft, clock, by_name=True)) is None:
        return quotes, ()
    touched, vols = overrides.new_vols(draft, quotes.expiry, quotes.name)
    for at in np.flatnonzero(touched & np.isnan(vols)):
        name, gone = str(quotes.name[at]), quotes.expiry == quotes.expiry[at]
        if name != "atm":
            wings = [f"rr{name[2:]}", f"bf{name[2:]}"] if is_vol_difference(name) else [name]
            gone &= np.isin(quotes.name, wings)
        touched, vols[gone] = touched | gone, np.nan
    columns = (quotes.row, quotes.expiry, quotes.name, quotes.vol, vols)
    records = [
        Override(row, expiry, np.nan, name, old, new)
        for row, expiry, name, old, new in zip(*(c[touched].tolist() for c in columns), strict=True)
    ]
    _record(draft, records)
    changed = replace(quotes, vol=np.where(touched, vols, quotes.vol))
    return changed.select(~np.isnan(changed.vol)), tuple(records)


def _record(draft: Draft, records: list[Override]) -> None:
    left_out = [each for each in records if np.isnan(each.new_vol)]
    draft.rejected.extend(
        Rejection(each.row, each.expiry, each.strike, _REASON, each.quote)
        for each in left_out
        if not np.isnan(each.old_vol)
    )
    draft.conventions["overrides"] = (
        f"{len(records) - len(left_out)} quotes replaced, {len(left_out)} left out"
    )
