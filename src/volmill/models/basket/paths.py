"""Paths of a basket from those of every member: each is a CLV model on its own kernel.

Over a step, an Ornstein-Uhlenbeck kernel with speed k moves by the integral of exp(k t) dW, times a
constant. Two such moves are less correlated than their Brownian motions unless the speeds are
equal. Each step is drawn with that exact correlation, so its length does not matter.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from volmill.engines.dynamics import Paths
from volmill.kernels.jit import Floats
from volmill.kernels.mc import baskets
from volmill.models.basket.members import Members, turned_towards
from volmill.models.clv.ou import OuProcess


def kept_correlation(speeds: Floats, length: float) -> Floats:
    """Return the share of each pair's correlation that its kernels' moves have over a step."""
    x = np.maximum(0.5 * length * np.abs(speeds[:, None] + speeds), 1e-100)
    logs = x + np.log(-np.expm1(-2.0 * x) / (2.0 * x))  # of sinh(x) / x
    return np.asarray(np.exp(logs - 0.5 * (logs.diagonal()[:, None] + logs.diagonal())))


@dataclass(frozen=True, eq=False)
class BasketSimulator:
    """At speeds of zero, lognormal members follow geometric Brownian motions exactly."""

    basket: Members
    speeds: Floats
    exact: ClassVar[bool] = True

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.basket.basket.names)

    @property
    def drivers(self) -> int:
        """At unequal speeds, even members that share a Brownian motion need a driver each."""
        return int(self.speeds.size if np.ptp(self.speeds) else self.basket.loadings.shape[1])

    @property
    def breaks(self) -> Floats:
        return np.empty(0)

    def on(self, times: Floats) -> "_Stepper":
        return _Stepper(self.basket, self.speeds, times)


@dataclass(frozen=True, eq=False)
class _Stepper:
    """The state is each kernel's normal score."""

    members: Members
    speeds: Floats
    times: Floats

    @cached_property
    def _tables(self) -> list[Floats]:
        return [self.members.tables(time) for time in self.times[1:].tolist()]

    @cached_property
    def _holdings(self) -> list[Floats]:
        return [*map(self.members.holdings, self._tables, self.members.shares(self.times[1:]))]

    @cached_property
    def _spot_map(self) -> tuple[Floats, Floats]:
        return self.members.spot_map(self.times)

    @cached_property
    def _steps(self) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """For each step: the scores' decays and deviations, a `_root`, and their last vols."""
        kernels, starts, ends = [*map(OuProcess, self.speeds)], self.times[:-1], self.times[1:]
        decays, added = np.transpose([each.step(starts, ends) for each in kernels], (1, 2, 0))
        deviations = np.sqrt(np.transpose([each.variance(self.times) for each in kernels]))
        before, after = deviations[:-1], deviations[1:]
        roots = map(cache(self._root), np.round(ends - starts, 12).tolist())
        vols = np.exp(np.outer(ends, np.minimum(self.speeds, 0.0))) / after
        return list(zip(decays * before / after, np.sqrt(added) / after, roots, vols, strict=True))

    def _root(self, length: float) -> Floats:
        """Return the root of a step's correlation that is nearest to the members' own loadings.

        Those put the weightiest factor first, which Sobol points need.
        """
        if not np.ptp(self.speeds):
            return self.members.loadings
        correlation = self.members.basket.correlation * kept_correlation(self.speeds, length)
        values, vectors = np.linalg.eigh(correlation)
        return turned_towards(vectors * np.sqrt(np.maximum(values, 0.0)), self.members.loadings)

    def paths(self, normals: Floats) -> Paths:
        """The one factor is the basket's vol, which tells a regression how it is made up."""
        scores = np.zeros((self.times.size, self.speeds.size, normals.shape[2]))
        levels, vols = np.zeros((2, self.times.size, normals.shape[2]))
        for step, (decays, deviations, root, score_vols) in enumerate(self._steps):
            now, holdings = scores[step + 1], self._holdings[step]
            now[:] = decays[:, None] * scores[step] + deviations[:, None] * (
                root @ normals[:, step]
            )
            totals = baskets.totals(holdings, now)
            exposures = (self.members.loadings.T * score_vols) @ baskets.slopes(holdings, now)
            levels[step + 1] = np.log(totals)
            vols[step + 1] = np.linalg.norm(exposures, axis=0) / totals
        vols[0] = vols[1].mean()
        variance = 0.5 * (vols[:-1] ** 2 + vols[1:] ** 2) * np.diff(self.times)[:, None]
        return Paths(levels, levels, variance, {"vol": vols}, assets=lambda: self._spots(scores))

    def _spots(self, scores: Floats) -> Floats:
        levels = np.ones(scores.shape)
        for out, now, tables in zip(levels[1:], scores[1:], self._tables, strict=True):
            out[:] = [
                baskets.totals(*pair) for pair in zip(tables[:, None], now[:, None], strict=True)
            ]
        risky, escrows = self._spot_map
        return np.asarray(levels * risky[:, :, None] + escrows[:, :, None])

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        return log_moneyness[:-1], log_moneyness[1:]
