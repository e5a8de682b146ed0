"""The variance factors, each scaled to U = V / E[V] so that it starts at one and stays near it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.kernels.mc.slv_steps import Move

_LEAST_SPREAD = 1e-3  # of the grid, which must not collapse when U is constant
_GRID_SCORE = 5.0
_TIME_SAMPLES = np.linspace(0.0, 1.0, 17)[1:]


@dataclass(frozen=True)
class SquareRoot:
    """Heston's (1993) dV = kappa (theta - V) dt + xi sqrt(V) dZ. `xi` may be 0."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    @property
    def is_constant(self) -> bool:
        return self.xi == 0.0

    def correlation(self, times: Floats) -> Floats:
        return np.full(times.shape, self.rho)

    def mixed(self, mixing: float) -> Self:
        return replace(self, xi=mixing * self.xi)

    def mean(self, times: Floats) -> Floats:
        """Return E[V]."""
        return self.theta + (self.v0 - self.theta) * np.exp(-self.kappa * times)

    def vol_of_vol(self, times: Floats) -> Floats:
        return np.full(times.shape, self.xi)

    def relative_variance(self, times: Floats) -> Floats:
        def variance(until: Floats) -> Floats:
            lost = -np.expm1(-self.kappa * until)
            return lost * (self.mean(until) - 0.5 * self.theta * lost) / self.kappa

        return self._remembered(times, variance, 2.0 * self.kappa) / self.mean(times) ** 2

    def pace(self, times: Floats) -> Floats:
        """Return the larger of the rates at which U spreads and reverts."""
        return np.maximum(self.vol_of_vol(times) ** 2, self.kappa * self.theta) / self.mean(times)

    def moves(self, times: Floats) -> list[Move]:
        dt, means, middles = np.diff(times), self.mean(times), 0.5 * (times[1:] + times[:-1])
        lost = -np.expm1(-self.kappa * dt)
        kept = 1.0 - self.theta * lost / means[1:]
        spread = self.vol_of_vol(middles) ** 2 * lost / (self.kappa * means[1:])
        rows = np.c_[
            self.correlation(middles), dt, kept, spread * kept, 0.5 * spread * (1.0 - kept)
        ]
        return [(False, rho, step, a, b, c) for rho, step, a, b, c in rows.tolist()]

    def coefficients(self, times: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        rate, xi = 1.0 / self.mean(times)[:, None], self.vol_of_vol(times)[:, None]
        return self.kappa * self.theta * rate * (1.0 - nodes), xi**2 * rate * nodes

    @lru_cache(maxsize=256)  # noqa: B019 (a factor is a few numbers)
    def _deviation(self, expiry: float) -> float:
        """Return about the largest standard deviation of sqrt(U) until then."""
        times = np.r_[expiry * _TIME_SAMPLES, np.minimum(self._periods()[0][1:], expiry)]
        memory = self._remembered(times, lambda until: -np.expm1(-self.kappa * until), self.kappa)
        scale = memory / (self.kappa * self.mean(times))
        return max(0.5 * float(np.sqrt(scale.max())), _LEAST_SPREAD)

    def nodes(self, expiry: float, cells: int) -> Floats:
        """Even in sqrt(U) where U stays near one, and geometric where it sinks towards zero."""
        deviation = self._deviation(expiry)
        low, high = max(1.0 - _GRID_SCORE * deviation, 0.0), 1.0 + _GRID_SCORE * deviation
        core = 1.0 / (1.0 + 4.0 * deviation)
        even = np.linspace(np.arcsinh(low / core), np.arcsinh(high / core), cells + 1)
        return np.asarray((core * np.sinh(even)) ** 2)

    def _periods(self) -> tuple[Floats, Floats]:
        """Return the edges of the periods in which xi is constant, and its value in each."""
        return np.array([0.0, np.inf]), np.array([self.xi])

    def _remembered(self, times: Floats, built: Callable[[Floats], Floats], decay: float) -> Floats:
        """Add up each period's part in a quantity that is `built` by any time where xi is 1."""
        edges, xis = self._periods()
        until = np.minimum(edges, times[..., None])
        return np.diff(built(until) * np.exp(decay * (until - times[..., None]))) @ xis**2


@dataclass(frozen=True)
class Lognormal:
    """V = (sigma0 e^Y)^2 with dY = -kappa Y dt + gamma dZ from 0. `gamma` may be 0."""

    sigma0: float
    kappa: float
    gamma: float
    rho: float

    @property
    def is_constant(self) -> bool:
        return self.gamma == 0.0

    def correlation(self, times: Floats) -> Floats:
        return np.full(times.shape, self.rho)

    def mixed(self, mixing: float) -> Self:
        return replace(self, gamma=mixing * self.gamma)

    def spread(self, times: Floats) -> Floats:
        """Return the variance of Y."""
        return np.asarray(self.gamma**2 * -np.expm1(-2.0 * self.kappa * times) / (2.0 * self.kappa))

    def mean(self, times: Floats) -> Floats:
        return self.sigma0**2 * np.exp(2.0 * self.spread(times))

    def relative_variance(self, times: Floats) -> Floats:
        return np.expm1(4.0 * self.spread(times))

    def pace(self, times: Floats) -> Floats:
        return np.full(times.shape, max(4.0 * self.gamma**2, self.kappa))

    def moves(self, times: Floats) -> list[Move]:
        dt, spreads = np.diff(times), self.spread(times)
        kept = np.exp(-self.kappa * dt)
        shift = 2.0 * (kept * spreads[:-1] - spreads[1:])
        rows = np.c_[dt, kept, shift, 2.0 * np.sqrt(self.spread(dt))].tolist()
        return [(True, float(self.rho), step, a, b, c) for step, a, b, c in rows]

    def coefficients(self, times: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        drift = self.kappa * nodes * (2.0 * self.spread(times)[:, None] - np.log(nodes))
        return drift, np.tile((2.0 * self.gamma * nodes) ** 2, (times.size, 1))

    def nodes(self, expiry: float, cells: int) -> Floats:
        deviation = max(2.0 * float(np.sqrt(self.spread(np.array(expiry)))), _LEAST_SPREAD)
        scores = 2.0 * np.sinh(np.linspace(-1.0, 1.0, cells + 1) * np.arcsinh(_GRID_SCORE / 2.0))
        return np.asarray(np.exp(deviation * scores))
