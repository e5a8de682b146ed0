"""Measures how a chain's prices move with the strike, which tells whether their units agree.

A call less its put falls by the discount factor for each unit of strike. A call alone falls by
no more than that, and a put rises by no more.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from volmill.errors import InputError
from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.layout import read_listed
from volmill.io.draft import Draft
from volmill.io.tables.table import Table
from volmill.kernels.jit import Floats

_ROWS_SAMPLED, _STRIKES_SAMPLED = 2000, 16
STEEPEST = 1.35


@dataclass(frozen=True)
class Slope:
    """How far one expiry's prices move for each unit of strike."""

    value: float
    """About 1 for parity, and from 0 to 1 for one side alone; negative if sides are swapped."""
    expiry: float
    forward: float | None
    """The strike at which call and put are worth the same; None for one side alone."""

    @property
    def is_sound(self) -> bool:
        least = 0.7 * np.exp(-0.4 * self.expiry) if self.forward else 0.0
        return bool(least <= self.value < STEEPEST)

    def is_near(self, factor: float) -> bool:
        """Return whether the slope is that factor times a likely discount."""
        return bool(0.94 * np.exp(-0.15 * self.expiry) < self.value / factor < 1.06)


def slope_of(draft: Draft) -> Slope | None:
    """Return the median over the nearer expiries, by parity if any has enough pairs."""
    table = draft.table.unrecorded()
    try:
        chain = read_listed(draft.copy(_sample(table))).options
    except InputError:
        chain = read_listed(draft.copy(table)).options  # so that the error is of the whole table
    chain = chain.select((chain.bid > 0.0) & (chain.ask >= chain.bid) & (chain.expiry > 0.0))
    smiles = [chain.select(chain.expiry == expiry) for expiry in np.unique(chain.expiry)]
    for measure in (_parity_slope, _one_side_slope):
        if found := [slope for smile in smiles if (slope := measure(smile))]:
            nearer = sorted(found[: len(found) // 2 + 1], key=lambda each: each.value)
            return nearer[len(nearer) // 2]
    return None


def _sample(table: Table) -> Table:
    """Return the rows of the commonest strikes, which are near the money and have both sides."""
    if len(table) <= _ROWS_SAMPLED:
        return table
    strikes = table["strike"].cells
    common = {cell for cell, _ in Counter(strikes).most_common(_STRIKES_SAMPLED)}
    return table.select([at for at, cell in enumerate(strikes) if cell in common])


def _steps(strikes: Floats, prices: Floats, widths: Floats) -> Floats:
    """Return slopes across half of the rising strikes, where spreads cannot account for them."""
    half = (strikes.size + 1) // 2
    run, rise = strikes[half:] - strikes[: -half or None], prices[half:] - prices[: -half or None]
    clear = np.maximum(run, np.abs(rise)) > 2.0 * (widths[half:] + widths[: -half or None])
    return rise[clear & (run > 0.0)] / run[clear & (run > 0.0)]


def _parity_slope(smile: ChainQuotes) -> Slope | None:
    calls, puts = smile.select(smile.is_call), smile.select(~smile.is_call)
    strikes, at_call, at_put = np.intersect1d(calls.strike, puts.strike, return_indices=True)
    calls, puts = calls.select(at_call), puts.select(at_put)
    gaps = calls.mid - puts.mid
    steps = _steps(strikes, -gaps, calls.ask - calls.bid + puts.ask - puts.bid)
    if strikes.size < 3 or not steps.size:
        return None
    value = float(np.median(steps)) or 1e-300
    return Slope(value, float(smile.expiry[0]), float(np.median(strikes + gaps / value)) or 1e-300)


def _one_side_slope(smile: ChainQuotes) -> Slope | None:
    has_calls = bool(2 * smile.is_call.sum() >= len(smile))
    side = smile.select(smile.is_call == has_calls)
    side = side.select(np.argsort(side.strike))
    steps = _steps(side.strike, -side.mid if has_calls else side.mid, side.ask - side.bid)
    return Slope(float(np.median(steps)), float(smile.expiry[0]), None) if steps.size > 1 else None
