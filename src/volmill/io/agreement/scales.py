"""The units of vols, rates and strikes, judged by their size and against spot and forwards."""

from dataclasses import replace
from datetime import date

import numpy as np

from volmill.io.draft import Draft
from volmill.io.levels import to_written_strike
from volmill.io.limits import HIGHEST_UNSTATED_RATE, HIGHEST_UNSTATED_VOL
from volmill.io.tables.dates import day_of
from volmill.io.tables.table import Table
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.currencies import pair_of

_RARE_VOL, _RARE_RATE = 2.0, 0.2
_HIGHEST_BUTTERFLY = 0.1
"""Ten vol points at 25 delta, which is thrice the lira's."""
_FAR = 5.0
"""Strikes that are all this many times spot are in another unit."""


def _unstated(table: Table, meaning: str) -> Floats:
    """Return the sizes of the vols or rates in a column that do not state their unit."""
    values = np.abs(table.fractions(meaning, percent=False))
    return values[~table.marked_percent(meaning) & (values > 0.0)]


def settle_vol_unit(draft: Draft) -> None:
    """Read vols as per cent if they are too large for decimals, and warn of a doubtful size."""
    table = draft.table
    meaning = next((name for name in ("atm", "atm_ask", "vol", "ask_vol") if name in table), None)
    if draft.keys.vols_in or meaning is None or not (vols := _unstated(table, meaning)).size:
        return
    typical = float(np.sort(vols)[(vols.size - 1) // 2])
    flies = [_unstated(table, name) for name in ("bf25", "bf25_ask") if name in table]
    is_steep = any(each.size and np.median(each) > _HIGHEST_BUTTERFLY for each in flies)
    if is_steep or typical > (_RARE_VOL if pair_of(draft.underlying) else HIGHEST_UNSTATED_VOL):
        draft.keys = draft.keys.model_copy(update={"vols_in": "percent"})
        draft.unstated_units["vol"] = (
            f"{'butterflies' if is_steep else 'vols'} are too large for decimals, so all are read"
            ' as per cent; set vols_in = "percent" to confirm it'
        )
    elif typical > _RARE_VOL:
        draft.unstated_units["vol"] = (
            f"vols near {typical:.3g} are read as decimals, {typical:.0%} a year;"
            ' set vols_in to "percent" or "decimal"'
        )


def with_bids_as_vols(draft: Draft) -> None:
    """Take `bid` and `ask` for vols, if the vols lie between them."""
    table = draft.table.unrecorded()
    if not all(name in table for name in ("bid", "ask", "vol")) or "ask_vol" in table:
        return
    bid, ask, vol = (table.fractions(name, table["vol"].percent) for name in ("bid", "ask", "vol"))
    if np.sum((bid <= vol) & (vol <= ask)) > 0.9 * np.sum(vol + ask > 0.0):
        for name in ("bid", "ask"):
            column = replace(table[name], meaning=f"{name}_vol", percent=table["vol"].percent)
            draft.table = draft.table.without(name).with_column(column)


def bare_rates(draft: Draft) -> list[str]:
    """Return the fields, of `rate` and `yield`, that a column gives without a unit."""
    keys, table = draft.keys, draft.table.unrecorded()
    given = {"rate": keys.rate, "yield": keys.forwards or keys.dividend_yield}
    names = [name for name, key in given.items() if key is None and name in table]
    return [] if keys.rates_in else [name for name in names if _unstated(table, name).size]


def read_rates_as_percent(draft: Draft, names: list[str], why: str) -> None:
    """Mark these columns as per cent, with a warning that says `why`."""
    for name in names:
        column = draft.table[name]
        draft.table = draft.table.with_column(replace(column, percent=True))
        draft.unstated_units[name] = (
            f'{column.name} is read as per cent, {why}; set columns.{name}.unit = "%" to confirm it'
        )


def settle_rate_unit(draft: Draft) -> None:
    """Read bare rates as per cent if their size or the forwards say so.

    Rates and yields in one table are taken to share their unit.
    """
    table, names = draft.table.unrecorded(), bare_rates(draft)
    sizes = [_unstated(table, name) for name in names]
    if any(each.max() > HIGHEST_UNSTATED_RATE and np.median(each) > _RARE_RATE for each in sizes):
        read_rates_as_percent(draft, names, "being too large for a decimal")
    elif "rate" in names and "forward" in table and draft.spot and _carry_is_a_hundredth(draft):
        read_rates_as_percent(draft, names, "which agrees with the forwards")


def _carry_is_a_hundredth(draft: Draft) -> bool:
    """Return whether the forwards grow at a hundredth of the stated rate less yield."""
    table, clock = draft.table.unrecorded(), Clock(draft.asof)
    expiries = [day_of(at) if isinstance(at, date) else at for at in draft.expiries()]
    times, forwards = draft.times(expiries, clock.years), table.numbers("forward")
    carry = table.fractions("rate", percent=False)
    if "yield" in table:
        carry = carry - table.fractions("yield", percent=False)
    if (
        draft.spot is None
        or not (known := (times > 0.0) & (forwards > 0.0) & ~np.isnan(carry)).any()
    ):
        return False
    growth = np.log(forwards[known] / draft.spot) / times[known]
    as_decimal, as_percent = (np.median(np.abs(growth - carry[known] / n)) for n in (1.0, 100.0))
    return bool(as_decimal > 0.15 and as_percent < 0.05)


def settle_strike_unit(draft: Draft) -> None:
    """Take strikes for cents or thousandths, if only then spot lies among them."""
    table, spot = draft.table.unrecorded(), draft.spot
    if spot is None or "strike" not in table or draft.keys.strikes_in:
        return
    column = table["strike"]
    if column.scale != 1.0 or column.unit or column.percent:
        return
    levels = set(table.parsed(column, lambda cell: to_written_strike(cell, column.decimal)))
    strikes = [each.value for each in levels if each.kind == "plain" and each.value > 0.0]
    # Those round 100 are rather per cent of spot.
    if len(strikes) < 3 or min(strikes) < _FAR * spot or 100.0 in strikes:
        return
    fitting = [n for n in (1e2, 1e3, 1e4, 1e5) if min(strikes) <= n * spot <= max(strikes)]
    if fitting:
        nearest = min(fitting, key=lambda n: abs(np.log(n * spot / np.median(strikes))))
        draft.rescale("strike", 1.0 / nearest, f"spot {spot:g}")
