"""The local vol that meets smooth European prices, one period after another.

Dupire's formula in implied variance (Gatheral 2006, equation 1.10) gives a first guess, and the
fixed point of Reghai, Boya and Vong (2012) corrects it. On smooth prices that is as accurate as the
fit to quotes, and many times faster.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.errors import FitError, VolmillWarning
from volmill.kernels.fit.chain import advance
from volmill.kernels.jit import Floats
from volmill.market import black
from volmill.market.curves import Curves
from volmill.models.surfaces.chain import DAY, MarkovChain
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.models.surfaces.triangles import TriangleSmile

SCORES = np.linspace(-3.5, 3.5, 29)
"""Where prices are met. Beyond them local vol is flat."""

_STEPS_PER_E_FOLD = 24
_MOST_ROUNDS = 12
_TOLERANCE = 2e-5  # of the vol, at the money
_SLOWEST_GROWTH = 0.02  # of the average variance so far
_BODY = 2.5  # deviations, within which calendar arbitrage is reported


@dataclass(frozen=True, eq=False)
class Target:
    expiry: float
    log_moneyness: Floats
    variances: Floats
    """Implied vol squared, times expiry."""

    @classmethod
    def of(cls, expiry: float, moneyness: Floats, otm_prices: Floats) -> Self:
        levels = np.log(moneyness)
        variances = black.implied_vol(1.0, levels, otm_prices) ** 2
        priced = variances > 0.0
        if priced.sum() < 3:
            raise FitError(f"the basket has next to no variance at {expiry:.4g} years")
        return cls(expiry, levels[priced], variances[priced])

    @property
    def deviation(self) -> float:
        return float(np.sqrt(np.interp(0.0, self.log_moneyness, self.variances)))

    def distance(self, other: "Target") -> float:
        """Return the largest difference in vol within two deviations of the forward."""
        levels = self.deviation * np.linspace(-2.0, 2.0, 9)
        own, others = (np.interp(levels, t.log_moneyness, t.variances) for t in (self, other))
        return float(np.abs(np.sqrt(own) - np.sqrt(others)).max() / np.sqrt(self.expiry))


def chain_for(targets: Sequence[Target]) -> MarkovChain:
    vols = [target.deviation / np.sqrt(target.expiry) for target in targets]
    reach = max(3.0, 8.0 * targets[-1].deviation)
    return MarkovChain.covering(max(vols), vols[0] * np.sqrt(min(targets[0].expiry, DAY)), reach)


def invert(targets: Sequence[Target], chain: MarkovChain, curves: Curves) -> DiffusionSurface:
    law, rows, falling = _ChainLaw(chain, 0.0, (chain.start, chain.start)), [], []
    for target in targets:
        before = law.variances(target.log_moneyness)
        least = _SLOWEST_GROWTH * target.variances * (1.0 - law.time / target.expiry)
        growth = np.maximum(target.variances - before, least)
        if (np.abs(target.log_moneyness[growth == least]) < _BODY * target.deviation).any():
            falling.append(f"{target.expiry:.4g}")
        law, vols = _period(law, target, before, growth)
        rows.append(vols)
    if falling:
        warnings.warn(
            f"some of the basket's prices barely rise up to {', '.join(falling)} years, so its"
            " local vol is held above zero there",
            VolmillWarning,
            stacklevel=2,
        )
    expiries = np.array([target.expiry for target in targets])
    return DiffusionSurface(curves, chain, expiries, np.array(rows))


@dataclass(frozen=True, eq=False)
class _ChainLaw:
    """The chain's masses after few steps and after twice as many, to be extrapolated."""

    chain: MarkovChain
    time: float
    masses: tuple[Floats, Floats]

    def at(self, time: float, vols: Floats) -> "_ChainLaw":
        rates, span = self.chain.jump_rates(vols), time - self.time
        steps = int(np.ceil(_STEPS_PER_E_FOLD * 2.0 * span / (time + self.time)))
        coarse, fine = (
            advance(masses, *rates, span / count, float(count))
            for masses, count in zip(self.masses, (steps, 2 * steps), strict=True)
        )
        return _ChainLaw(self.chain, time, (coarse, fine))

    def variances(self, log_moneyness: Floats) -> Floats:
        if not self.time:
            return np.zeros(log_moneyness.shape)
        smiles = (TriangleSmile(1.0, self.chain.corners, masses) for masses in self.masses)
        coarse, fine = (smile.implied_vol(log_moneyness) ** 2 for smile in smiles)
        return np.asarray(fine * fine / coarse)


def _period(
    start: _ChainLaw, target: Target, before: Floats, growth: Floats
) -> tuple[_ChainLaw, Floats]:
    """Return the law at the target's expiry, and local vols that add `growth` to `before`."""
    levels, expiry = target.log_moneyness, target.expiry
    variances = growth / (expiry - start.time) / _dupire_divisor(levels, before + 0.5 * growth)
    allowed = 2.0 * _TOLERANCE * target.variances * np.cosh(levels / np.sqrt(target.variances))
    attempts = []
    for _ in range(_MOST_ROUNDS):
        vols = np.exp(0.5 * np.interp(start.chain.log_states, levels, np.log(variances)))
        law = start.at(expiry, vols)
        added = law.variances(levels) - before
        attempts.append((float(np.mean(np.abs(added - growth) / allowed)), law, vols))
        if attempts[-1][0] < 1.0:
            break
        variances = variances * growth / np.clip(added, 0.5 * growth, 2.0 * growth)
    return min(attempts, key=lambda attempt: attempt[0])[1:]


def _dupire_divisor(levels: Floats, variances: Floats) -> Floats:
    """Return the divisor of Dupire's formula, within bounds, since it is only a first guess."""
    slope = np.gradient(variances, levels)
    divisor = (1.0 - 0.5 * levels * slope / variances) ** 2 + 0.5 * np.gradient(slope, levels)
    return np.asarray(np.clip(divisor - 0.25 * slope**2 * (0.25 + 1.0 / variances), 0.1, 10.0))
