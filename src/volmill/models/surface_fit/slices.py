"""The quotes of one expiry, as the fit reads them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import BSpline

from volmill.kernels.fit.triangles import otm_prices
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.kernels.math.black import implied_deviations
from volmill.market import black
from volmill.market.curves import Curves
from volmill.market.quotes import Vanillas
from volmill.models.surface_fit.trend_grid import SCALE
from volmill.models.surfaces.chain import DAY, MarkovChain

NEGLIGIBLE = 1e-290  # in place of zero, which would decay through slow subnormal numbers
_FEWEST_STEPS, _MOST_STEPS = 8.0, 40.0


@dataclass(frozen=True, eq=False)
class Slice:
    expiry: float
    positions: Ints
    """Where its quotes stand among all the quotes."""
    log_moneyness: Floats
    vols: Floats
    """Zero where a quote has no bid."""

    @classmethod
    def split(cls, quotes: Vanillas, curves: Curves) -> list[Self]:
        """Return a slice for each expiry."""
        k, positions = curves.log_moneyness(quotes.expiry, quotes.strike), np.arange(len(quotes))
        vols = np.where(quotes.bid_vol > 0.0, quotes.vol, 0.0)
        groups = np.split(positions, 1 + np.flatnonzero(np.diff(quotes.expiry)))
        return [cls(float(quotes.expiry[own[0]]), own, k[own], vols[own]) for own in groups]

    def select(self, which: Bools) -> Self:
        k, vols = self.log_moneyness[which], self.vols[which]
        return replace(self, positions=self.positions[which], log_moneyness=k, vols=vols)

    @cached_property
    def at_the_money(self) -> float:
        bid = self.vols > 0.0
        return float(np.interp(0.0, self.log_moneyness[bid], self.vols[bid]))

    @property
    def deviation(self) -> float:
        """The standard deviation of log-moneyness, at the at-the-money vol."""
        return self.at_the_money * float(np.sqrt(self.expiry))

    def u(self, log_moneyness: Floats) -> Floats:
        """Return the coordinate in which smiles of all expiries and vol levels look alike."""
        return np.asarray(np.arcsinh(log_moneyness / (SCALE * self.deviation)))

    @cached_property
    def depths(self) -> Floats:
        """How far out each quote is: minus the log of its price in deviations; 0 with no bid."""
        prices = black.otm_price(self.expiry, self.log_moneyness, self.vols) / self.deviation
        return np.where(self.vols > 0.0, -np.log(prices + NEGLIGIBLE), 0.0)

    @property
    def steps_per_e_fold(self) -> float:
        """For a Jacobian. Implicit steps fatten the tails, so far quotes need more of them."""
        return float(np.clip(self.depths.max(), _FEWEST_STEPS, _MOST_STEPS))

    def implied_vols(self, chain: MarkovChain, masses: Floats) -> Floats:
        """Return the vols that the chain's `masses` give the quotes."""
        strikes = np.minimum(np.maximum(self._moneyness, chain.corners[1]), chain.corners[-2])
        prices = otm_prices(chain.corners, masses, strikes)
        return np.asarray(implied_deviations(np.log(strikes), prices) / np.sqrt(self.expiry))

    @cached_property
    def _moneyness(self) -> Floats:
        return np.exp(self.log_moneyness)


def strike_weights(chain: MarkovChain, log_moneyness: Floats) -> Any:
    """Return the sparse matrix from a chain's calls at its states to smooth calls at strikes."""
    corners = chain.corners
    strikes = np.clip(np.exp(log_moneyness), corners[2], corners[-3])
    knots = np.concatenate([corners[:1], corners, corners[-1:]])
    return BSpline.design_matrix(strikes, knots, 3, extrapolate=True)  # skips a slow test


def chain_vols(chain: MarkovChain, masses: Iterable[Floats], slices: list[Slice]) -> Floats:
    """Return every quote's vol, given the chain's masses at each expiry."""
    return np.concatenate([s.implied_vols(chain, m) for s, m in zip(slices, masses, strict=True)])


def chain_for(slices: list[Slice], knots: list[Floats], rough: bool = False) -> MarkovChain:
    """Return a grid that reaches past every quote and resolves every gap between `knots`."""
    deviations = [each.deviation for each in slices]
    farthest = max(float(np.abs(each.log_moneyness).max()) for each in slices)
    vol = float(np.median([each.at_the_money for each in slices]))
    if rough:
        reach = max(20.0 * max(deviations), 2.0 * farthest)
        return MarkovChain.covering(vol, 0.7 * min(deviations), reach, knots, rough=True)
    core = min(slices[0].at_the_money * np.sqrt(DAY), *deviations)
    return MarkovChain.covering(vol, core, max(3.0, 8.0 * max(deviations), 2.0 * farthest), knots)
