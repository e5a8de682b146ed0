"""Prices under stochastic-vol dynamics on a grid of spot and variance, to second order.

It is the one-dimensional solver with a column for each node of the variance factor, so barriers
lie on grid lines and one forward solve serves every strike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from volmill.engines.grids import point_masses
from volmill.engines.pde.lattice import CELLS, Lattice, plain_array
from volmill.engines.pde.solver import DiffusionSolver
from volmill.engines.two_factor import TwoFactor
from volmill.kernels.jit import Floats
from volmill.kernels.pde import adi, adi_stack
from volmill.kernels.pde.stepping import jump_rates
from volmill.market.curves import Curves
from volmill.products.asian import Asian
from volmill.products.base import Form
from volmill.products.forward_start import ForwardStart
from volmill.products.payoff import Payoff

FACTOR_CELLS = 12
"""The number of cells of the variance factor at level 0."""
_MOST_WORK = 1e8  # node updates of one solve
_USUAL_STEPS = 20
_NOTHING = np.empty((0, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorLattice(Lattice):
    """Arrays on it have a row for each spot and a column for each value of the factor.

    `backward` also takes several payoffs at once: those of each value of the factor lie together.
    """

    dynamics: TwoFactor
    factors: Floats

    @cached_property
    def _start_factor(self) -> Floats:
        return point_masses(self.factors, 1.0)

    @property
    def factor_nodes(self) -> Floats:
        return self.factors

    def coarsened(self) -> Self:
        return replace(super().coarsened(), factors=self.factors[::2].copy())

    def start_masses(self) -> Floats:
        return super().start_masses() * self._start_factor

    def terminal(self, values: Floats) -> Floats:
        return np.tile(values, self.factors.size)

    def today(self, values: Floats) -> Floats:
        return np.array([np.vdot(self.start_masses(), values)])

    def forward(self, masses: Floats, first: int, last: int) -> None:
        # No terms are made ahead: a calibration knows the leverage only up to `last`.
        for begin in range(first, last, self.steps_in_chunk):
            dt, spot, factor = self._terms(begin, min(begin + self.steps_in_chunk, last))
            adi.march(dt, spot, self.factors, factor, True, _NOTHING, _NOTHING, masses)
        masses[self.killing, :] = 0.0

    def backward(self, values: Floats, first: int, last: int) -> None:
        stack = values.reshape(len(values), self.factors.size, -1)
        for dt, spot, factor in self._pieces(self._terms, first, last):
            if stack.shape[2] > 1:
                adi_stack.march_back(dt, spot, self.factors, factor, stack)
            else:
                adi.march(dt, spot, self.factors, factor, False, _NOTHING, _NOTHING, values)

    def backward_exercising(
        self, values: Floats, payoffs: Sequence[Payoff], first: int, last: int, lift: Floats
    ) -> None:
        (payoff,) = payoffs
        terms = self._pieces(self._terms, first, last)
        levels = self._pieces(self._discounts_and_spots, first, last)
        for (dt, spot, factor), (discounts, spots) in zip(terms, levels, strict=True):
            floors = discounts[:-1, None] * payoff.line(spots[:-1])
            adi.march(dt, spot, self.factors, factor, False, floors, lift, values)

    def _terms(self, begin: int, end: int) -> tuple[Floats, Floats, Floats]:
        """Return the steps' lengths, and the operator at their middles as `adi.march` takes it."""
        dt = np.diff(self.times[begin : end + 1])
        times = self.times[begin:end] + 0.5 * dt
        drift, variance = self.dynamics.factor.coefficients(times, self.factors)
        cross = _slope_weights(self.factors[None], np.sqrt(self.factors * variance))
        factor_terms = np.stack([drift, variance, *cross], axis=1)
        return dt, self._spot_terms(times, begin, end), factor_terms

    def _spot_terms(self, times: Floats, begin: int, end: int) -> Floats:
        """Nodes that follow a barrier add a drift, fitted as in one dimension at U's mean there."""
        dynamics, levels = self.dynamics, self.middles(begin, end)
        drift, variance = dynamics.local.coefficients(times, levels)
        means, vol_of_vol = dynamics.mean_factor(times, levels), dynamics.vol_of_vol(times, levels)
        drift, variance, means, vol_of_vol = map(plain_array, (drift, variance, means, vol_of_vol))
        still = jump_rates(levels, drift, variance)
        moving = still
        if self.killing:
            moving = jump_rates(levels, self.relative_drift(drift, begin, end), variance)
        mixed = dynamics.factor.correlation(times)[:, None] * vol_of_vol * np.sqrt(variance / means)
        terms = adi.spot_terms_of(levels, still, moving, means, mixed, vol_of_vol)
        for side in self.killing:
            terms[:, :6, side] = 0.0
        return terms


def _slope_weights(nodes: Floats, scale: Floats) -> Floats:
    """Return the neighbours' weights in `scale` times a central slope; the ends have none."""
    gaps, weights = np.diff(nodes), np.zeros((2, *scale.shape))
    below, above = gaps[:, :-1], gaps[:, 1:]
    common = scale[:, 1:-1] / (below + above)
    weights[0, :, 1:-1], weights[1, :, 1:-1] = -common * above / below, common * below / above
    return weights


@dataclass(frozen=True, eq=False)
class AdiSolver(DiffusionSolver):
    """Forward starts and Asians would need a third dimension, and are left to Monte Carlo."""

    dynamics: TwoFactor
    most_columns: ClassVar[int] = 1

    @classmethod
    def of(cls, dynamics: TwoFactor, curves: Curves) -> Self:
        return cls(dynamics.local, curves, dynamics)

    def can_price(self, contract: Form) -> bool:
        return not isinstance(contract, ForwardStart | Asian) and super().can_price(contract)

    def finest(self, contract: Form) -> int:
        breaks = np.count_nonzero(self.diffusion.breaks < contract.expiry)
        work = CELLS * FACTOR_CELLS * (_USUAL_STEPS + breaks + 2 * len(contract.dates))
        return int(np.clip(np.log(_MOST_WORK / work) / np.log(8.0), 2, 3))

    def adapted(self, lattice: Lattice, level: int) -> Lattice:
        factors = self.dynamics.factor.nodes(float(lattice.times[-1]), FACTOR_CELLS << level)
        return FactorLattice(**vars(lattice), dynamics=self.dynamics, factors=factors)

    def _expected(
        self, expiry: float, payoffs: list[Payoff], log_levels: Floats, masses: Floats
    ) -> Floats:
        return super()._expected(expiry, payoffs, log_levels, masses.sum(axis=1))
