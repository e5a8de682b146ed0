"""The strikes of a table of vols, whether given outright or relative to spot or the forward."""

import re

import numpy as np

from volmill.io.draft import Draft
from volmill.io.levels import Anchor, to_written_strike
from volmill.io.tables.cells import to_text
from volmill.io.tables.header import key
from volmill.io.tables.table import Column
from volmill.io.tables.units import ONES_IN
from volmill.io.vol_context import VolContext
from volmill.kernels.jit import Bools, Floats

_SHARES = (0.05, 5.0)
"""No table of multiples of spot goes outside these."""
_FORWARD = re.compile(r"forward|fwd|kf$")


def read_strikes(draft: Draft, context: VolContext) -> tuple[Floats, Bools]:
    """Return each row's strike, and whether the row only says that it is at the money."""
    table, spot, unit = draft.table, context.curves.spot, draft.keys.strikes_in
    column = table["strike" if "strike" in table else "moneyness"]
    written = table.parsed(column, lambda cell: to_written_strike(cell, column.decimal))
    kinds = np.array([each.kind for each in written])
    is_atm, is_percent = kinds == "atm", (kinds == "percent") | column.percent
    scale = column.scale * ONES_IN.get(column.unit or "", 1.0)
    values = np.array([each.value for each in written]) * np.where(kinds == "plain", scale, 1.0)
    table.refuse(np.isnan(values), column, "must be a positive number")
    is_log = unit.startswith("log") if unit else key(column.name).startswith(("log", "ln"))
    plain = ~is_atm & ~is_percent
    is_relative = unit != "currency" and (
        bool(unit)
        or column.meaning == "moneyness"
        or _are_shares(draft, column, values[plain], spot)
    )
    if is_relative and plain.any():
        is_percent |= plain & (np.abs(values[plain]).max() > _SHARES[1])
    shares = np.where(is_percent & ~is_atm, values / 100.0, values)
    relative = ~is_atm & (is_percent | is_relative)
    is_offset = _are_offsets(shares[relative])
    if is_log:
        shares = np.exp(np.minimum(shares, 50.0))
    elif is_offset:
        shares = 1.0 + shares
    anchor = _anchor(draft, column)
    # An ATM that would repeat another column must be the other thing that ATM can mean.
    at_spot = np.where(relative, (shares == 1.0) & (anchor == "spot"), ~is_atm & (values == spot))
    atm_anchor = "forward" if at_spot.any() else anchor
    anchors = [each.anchor or (atm_anchor if each.kind == "atm" else anchor) for each in written]
    bases = np.where(np.array(anchors) == "spot", spot, context.curves.forward(context.times))
    strikes = np.where(is_atm, (1.0 + values) * bases, np.where(relative, shares * bases, values))
    table.refuse(~(strikes > 0.0), column, "must be a positive number")
    if relative.any():
        form = "logs of multiples of" if is_log else "steps from" if is_offset else "shares of"
        used = " or ".join(sorted({anchors[at] for at in np.flatnonzero(relative)}))
        draft.conventions["strikes"] = f"{form} {used}"
    if is_atm.any():
        draft.conventions["ATM"] = f"at {anchors[int(is_atm.argmax())]}"
    if relative.any() or scale != 1.0:  # Round, so that 110% of 100 is 110.
        strikes = np.array([float(f"{strike:.14g}") for strike in strikes])
    return strikes, is_atm


def _anchor(draft: Draft, column: Column) -> Anchor:
    if unit := draft.keys.strikes_in:
        return "forward" if unit.endswith("forward") else "spot"
    titles = " ".join(to_text(cell) for row in draft.table.title for cell in row).lower()
    in_title = re.search(r"(%|per ?cent) of (the )?(forward|fwd)|(forward|fwd) moneyness", titles)
    return "forward" if in_title or _FORWARD.search(key(column.name)) else "spot"


def _are_offsets(shares: Floats) -> bool:
    """-10%, 0 and +10% are steps from the money, but one negative among 90% and 110% is a typo."""
    return bool(shares.size and shares.min() <= 0.0 and np.median(np.abs(shares)) < 0.6)


def _are_shares(draft: Draft, column: Column, values: Floats, spot: float) -> bool:
    """Return whether plain strikes make sense only as multiples, or per cent, of spot."""
    if column.scale != 1.0 or np.unique(values).size < 3:
        return False
    low, high = values.min(), values.max()
    if (
        low < 0.0 < high
        and np.mean(values < 0.0) > 0.25
        and column.name in ("header", "first column")
    ):
        return True
    for whole, words in ((1.0, "multiples"), (100.0, "per cent")):
        if not _SHARES[0] * whole <= low < whole < high <= _SHARES[1] * whole:
            continue
        is_unnamed = column.name in ("header", "first column") and whole in values
        span = f"strikes run from {low:g} to {high:g}, and spot is {spot:g}, so they are read as"
        margin = 1.0 if is_unnamed else 1.5
        if not low / margin <= spot <= high * margin:
            draft.warnings.append(f'{span} {words} of spot; set strikes_in = "spot" to confirm it')
            return True
        if is_unnamed and abs(spot / whole - 1.0) > 1e-3:
            draft.warnings.append(
                f'{span} levels; if they are {words} of spot, set strikes_in = "spot", and if not,'
                ' "currency"'
            )
    return False
