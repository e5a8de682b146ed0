"""Reads a column of vols as decimals, and checks that they can be vols."""

from volmill.io.draft import Draft
from volmill.io.limits import HIGHEST_UNSTATED_VOL, HIGHEST_VOL
from volmill.kernels.jit import Bools, Floats


def read_vols(draft: Draft, meaning: str) -> Floats:
    """Return a column of vols, or of their differences, as decimals."""
    return draft.table.fractions(meaning, draft.keys.vols_in == "percent")


def check_vols(draft: Draft, meaning: str, at_the_money: Bools, zero_is_none: bool = False) -> None:
    """Refuse vols that are not positive, or that are surely in another unit."""
    table, vols = draft.table, read_vols(draft, meaning)
    table.refuse(vols < 0.0 if zero_is_none else vols <= 0.0, meaning, "must be positive")
    unstated = ~table.marked_percent(meaning) & (draft.keys.vols_in is None)
    table.refuse(
        unstated & at_the_money & (vols > HIGHEST_UNSTATED_VOL),
        meaning,
        'is too high for an at-the-money vol; if it is per cent, set vols_in = "percent"',
    )
    table.refuse(vols > HIGHEST_VOL, meaning, f"is over the limit of {HIGHEST_VOL:.0%}")
    in_percent = table[meaning].percent or draft.keys.vols_in == "percent"
    if in_percent and (vols[at_the_money & (vols > 0.0)] < 0.002).any():
        draft.warnings.append(
            f"{table.source}: read as per cent, an at-the-money vol is under 0.2%; check vols_in"
        )
