"""Discount factors and forwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.kernels.jit import Floats


@dataclass(frozen=True, eq=False)
class RateCurve:
    """Continuous zero rates at rising, positive expiries.

    The forward rate is constant between expiries. Past the last one the zero rate stays flat,
    so a noisy last gap does not steer the long end.
    """

    expiries: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(np.array([1.0]), np.array([float(rate)]))

    def integral(self, expiry: ArrayLike) -> Floats:
        """Zero rate times expiry."""
        time = np.asarray(expiry, float)
        inside = np.interp(time, *self._integrals)
        result: Floats = inside + self.rates[-1] * np.maximum(time - self.expiries[-1], 0.0)
        return result

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats]:
        return np.r_[0.0, self.expiries], np.r_[0.0, self.rates * self.expiries]


@dataclass(frozen=True, eq=False)
class Curves:
    """Spot, the domestic rate, and the carry at which the forward grows (rate minus yield)."""

    spot: float
    rate: RateCurve
    carry: RateCurve

    @classmethod
    def flat(cls, spot: float, rate: float = 0.0, dividend_yield: float = 0.0) -> Self:
        return cls(float(spot), RateCurve.flat(rate), RateCurve.flat(rate - dividend_yield))

    def discount(self, expiry: ArrayLike) -> Floats:
        return np.exp(-self.rate.integral(expiry))

    def forward(self, expiry: ArrayLike) -> Floats:
        return self.spot * np.exp(self.carry.integral(expiry))

    def log_moneyness(self, expiry: ArrayLike, strike: ArrayLike) -> Floats:
        result: Floats = np.log(np.asarray(strike, float) / self.forward(expiry))
        return result
