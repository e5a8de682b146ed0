"""Mends the units, column or sides of a chain whose prices move wrongly with the strike."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from volmill.errors import InputError
from volmill.io.agreement.scales import settle_strike_unit
from volmill.io.agreement.slopes import STEEPEST, Slope, slope_of
from volmill.io.chains.layout import listing_of, price_fields
from volmill.io.chains.symbols import to_side
from volmill.io.draft import Draft
from volmill.io.tables.cells import Cell
from volmill.io.tables.table import Table
from volmill.io.vocabulary import BY_USER

_MULTIPLIERS = (2, 5, 10, 20, 25, 40, 50, 75, 100, 125, 200, 250, 400, 500, 1000, 5000, 10_000)


def settle_price_units(draft: Draft) -> None:
    """Mend the draft until its prices move with the strike as they must, or refuse it."""
    slope = None if draft.keys.premium_in == "underlying" else slope_of(draft)
    if not (slope and slope.forward):
        settle_strike_unit(draft)  # without parity, only spot speaks of it
        slope = slope and slope_of(draft)
    if slope is None:
        return
    if slope.value < 0.0:
        _swap_sides(draft, slope)
        slope = replace(slope, value=-slope.value)
    if not (slope.is_sound or _mend_by_column(draft) or _mend_by_scale(draft, slope)):
        what = "a call less its put" if slope.forward else "the price"
        names = " and ".join(
            dict.fromkeys(draft.table[each].name for each in price_fields(draft.table))
        )
        raise InputError(
            f"{draft.table.source}: by {names}, {what} moves {slope.value:.3g} for each unit of"
            f" strike, where {'about' if slope.forward else 'at most'} 1 is possible; set"
            " columns.price to the right column, or columns.price.scale or columns.strike.scale"
        )
    if slope.forward and slope.is_sound:
        _mend_spot(draft, slope.forward)


def _swap_sides(draft: Draft, slope: Slope) -> None:
    table = draft.table
    column = table["type"]
    if (
        not slope.forward
        or column.rank == BY_USER
        or ("calls" not in draft.conventions and "symbol" in table)
    ):
        raise InputError(
            f"{table.source}: what are read as calls rise with the strike, or puts fall;"
            " check columns.type"
        )
    other: dict[str | None, Cell] = {"call": "put", "put": "call"}
    sides = table.parsed(column, lambda cell: other.get(to_side(cell), cell))
    draft.table = table.with_column(replace(column, cells=sides))
    if where := draft.conventions.get("calls"):
        side = "right" if "left" in where else "left"
        draft.conventions["calls"] = f"on the {side}, as their prices fall with the strike"
    else:
        draft.warnings.append(
            f"by put-call parity {column.name} has calls and puts reversed, so they are swapped"
        )


def _is_users(table: Table, fields: tuple[str, ...]) -> bool:
    """Return whether a scale or a unit is stated for any of these fields."""
    return any(table[field].scale != 1.0 or table[field].unit for field in fields)


def _mend_by_column(draft: Draft) -> bool:
    """Take another column of prices, if that one agrees."""
    table = draft.table
    if price_fields(table) != ("price", "price") or (used := table["price"]).rank == BY_USER:
        return False
    for column in table.columns:
        if column.meaning in ("price", "last") and column is not used:
            other = table.with_column(replace(column, meaning="price"))
            with suppress(InputError):
                if (slope := slope_of(draft.copy(other))) and slope.is_sound:
                    draft.table = other
                    draft.unstated_units["price"] = (
                        f"{used.name} is not the price of one unit, so {column.name} is used;"
                        f' set columns.price = "{column.name}" to confirm it'
                    )
                    return True
    return False


def _mend_by_scale(draft: Draft, slope: Slope) -> bool:
    """Rescale prices or strikes by a usual factor, and return whether that explains the slope."""
    table, spot = draft.table, draft.spot
    if _is_users(table, price_fields(table)):
        return False
    sizes = _stated_sizes(table)
    if not slope.forward:
        if is_mended := len(sizes) == 1 and slope.value < STEEPEST * sizes[0]:
            draft.rescale("price", 1.0 / sizes[0], table["size"].name)
        return is_mended
    if listing_of(draft) == "crypto" and 0.5 < slope.value * slope.forward < 2.0:
        return True  # the chain's reader converts premiums in coin
    strikes_fit = spot is not None and abs(np.log(abs(slope.forward) / spot)) < 0.4
    tens = [10.0**power for power in (-5, -4, -3, -2, -1, 1, 2, 3)]
    if not strikes_fit and not _is_users(table, ("strike",)) and (spot or slope.value < 1.0):
        for factor in filter(slope.is_near, tens):
            if spot is None or abs(np.log(abs(slope.forward) * factor / spot)) < 0.4:
                draft.rescale("strike", factor, "put-call parity")
                return True
    by_spot = [1.0 / spot, 100.0 / spot] if spot and strikes_fit else []
    factors = [*filter(slope.is_near, [*sizes, *by_spot, *_MULTIPLIERS, *tens[3:5]])]
    if not factors:
        return False
    factor = min(factors, key=lambda each: abs(slope.value / each - 1.0))
    draft.rescale("price", 1.0 / factor, "put-call parity")
    return True


def _stated_sizes(table: Table) -> list[float]:
    with suppress(InputError):
        sizes = table.unrecorded().numbers("size")
        return [float(size) for size in np.unique(sizes[sizes > 1.0])]
    return []


def _mend_spot(draft: Draft, forward: float) -> None:
    """Take another of the file's spots, or this one in cents, if the options fit only that."""
    table, spot = draft.table.unrecorded(), draft.spot
    if spot is None or draft.keys.spot or not forward > 0.0 or abs(np.log(forward / spot)) < 0.4:
        return
    others = {f"{factor:g} times it": factor * spot for factor in (100.0, 0.01)}
    for column in (each for each in table.columns if each.meaning == "spot"):
        with suppress(InputError):
            values = table.numbers(column)
            others[column.name] = (
                float(np.median(values[values > 0.0])) if (values > 0.0).any() else spot
            )
    name, nearest = min(others.items(), key=lambda each: abs(np.log(forward / each[1])))
    if abs(np.log(forward / nearest)) < 0.1:
        draft.spot = nearest
        draft.unstated_units["spot"] = (
            f"the file's spot {spot:g} is far from the options' {forward:.6g}, so {name} is used:"
            f" {nearest:g}; set spot to confirm it"
        )
