"""The conventions of a table of quotes by delta: as set, else as the file or the pair implies."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.io.draft import Draft
from volmill.io.tables.cells import Cell, CellError, to_word
from volmill.io.tables.header import key
from volmill.io.vol_context import VolContext
from volmill.market.clock import Clock, Expiry, Tenor
from volmill.market.currencies import pair_of
from volmill.market.strikes import DeltaConvention
from volmill.market.tenor import LONGEST_ROLL

_MEANINGS = ("delta", "forward_delta_after", "premium_adjusted", "atm", "butterfly")


@dataclass(frozen=True)
class Conventions:
    """What delta, ATM and butterfly mean in a table of quotes."""

    spot_delta: list[bool]
    """Whether each row's deltas are spot deltas."""
    premium_adjusted: list[bool]
    delta_neutral: bool
    market_strangles: bool

    @classmethod
    def of(cls, draft: Draft, context: VolContext) -> Self:
        """Return the conventions, and record them in the draft."""
        keys, pair, table = draft.keys.fx, pair_of(draft.underlying), draft.table
        stated: list[tuple[bool | None, bool | None]] = [(None, None)] * len(table)
        if "delta_convention" in table:
            stated = table.parsed("delta_convention", _delta_convention)
        usual_spot = context.times <= _last_spot_delta(draft, context.clock)
        is_set = keys.delta is not None or keys.forward_delta_after is not None
        usual_adjusted = bool(pair and pair.premium_adjusted)
        conventions = cls(
            [
                _first(None if is_set else spot, usual)
                for (spot, _), usual in zip(stated, usual_spot.tolist(), strict=True)
            ],
            [_first(keys.premium_adjusted, adjusted, usual_adjusted) for _, adjusted in stated],
            (keys.atm or _usual_atm(draft)) == "delta-neutral",
            keys.butterfly != "smile",
        )
        conventions._record(draft, context)
        return conventions

    def _record(self, draft: Draft, context: VolContext) -> None:
        delta = "spot" if all(self.spot_delta) else "forward"
        if delta == "forward" and any(self.spot_delta):
            delta = f"spot to {context.times[self.spot_delta].max():.3g} years, then forward"
        adjusted = {str(each).lower() for each in self.premium_adjusted}
        draft.conventions["fx.delta"] = delta
        draft.conventions["fx.premium_adjusted"] = (
            adjusted.pop() if len(adjusted) == 1 else "by row"
        )
        draft.conventions["fx.atm"] = "delta-neutral" if self.delta_neutral else "forward"
        if any(column.meaning.startswith("bf") for column in draft.table.columns):
            draft.conventions["fx.butterfly"] = "market" if self.market_strangles else "smile"


def record_stated(draft: Draft) -> None:
    """Record the keys of `[fx]` for a market that is quoted by strike, if any is set.

    Its quotes need none of them, but they say what a strike such as 25C or ATM means.
    """
    keys = draft.keys.fx
    if all(getattr(keys, name) is None for name in _MEANINGS):
        return
    usual = DeltaConvention.of(draft.underlying, {})
    until = _last_spot_delta(draft, Clock(draft.asof))
    basis = {np.inf: "spot", -np.inf: "forward"}.get(until)
    draft.conventions |= {
        "fx.delta": basis or f"spot to {until:.3g} years, then forward",
        "fx.premium_adjusted": str(_first(keys.premium_adjusted, usual.premium_adjusted)).lower(),
        "fx.atm": keys.atm or usual.describe()["atm"],
        "fx.butterfly": keys.butterfly or usual.describe()["butterfly"],
    }


def _first(*choices: bool | None) -> bool:
    return next(choice for choice in choices if choice is not None)


def _last_spot_delta(draft: Draft, clock: Clock) -> float:
    """Return the time to expiry, in years, up to which deltas are spot deltas."""
    keys, pair = draft.keys.fx, pair_of(draft.underlying)
    after: Expiry | None = keys.forward_delta_after
    if keys.delta == "forward":
        return -np.inf
    if isinstance(after, Tenor):
        return after.nominal_years + LONGEST_ROLL
    if after is not None:
        return clock.years(after) + LONGEST_ROLL
    if keys.delta == "spot":
        return np.inf
    return 1.0 + LONGEST_ROLL if pair and pair.is_developed else -np.inf


def _usual_atm(draft: Draft) -> str:
    names = " ".join(
        key(each.name) for each in draft.table.columns if each.meaning.startswith("atm")
    )
    pair = pair_of(draft.underlying)
    if "neutral" in names or "dn" in names:
        return "delta-neutral"
    return "forward" if "atmf" in names or (pair and pair.is_latin_american) else "delta-neutral"


def _delta_convention(cell: Cell) -> tuple[bool | None, bool | None]:
    """Return whether a cell says spot delta, and whether premium-adjusted; None if silent."""
    words = set(to_word(cell).split("-")) - {"", "delta", "premium"}
    adjusted = {"pa", "adjusted", "adj", "included"} & words
    plain = {"unadjusted", "regular", "pips", "excluded"} & words
    basis = words - adjusted - plain
    if words and basis not in ({"spot"}, {"forward"}, {"fwd"}):
        raise CellError("must be spot or forward, with or without premium-adjusted")
    return (basis == {"spot"} if words else None), (bool(adjusted) if adjusted or plain else None)
