"""Discount factors and forwards, and the map from a model's state to spot.

Every model works on a driftless X that starts at one, and on variance time. Spot is
S = (F - D) X + D, where F is the forward and D the value of the cash dividends still to come
(Buehler 2010). Without those it is F X. Log-moneyness always means ln X.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.kernels.jit import Floats
from volmill.market.dividends import NO_DIVIDENDS, Dividends
from volmill.market.variance_time import CALENDAR_TIME, VarianceTime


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

    def shifted(self, shift: float) -> Self:
        """Return the curve whose zero rates are all higher by `shift`."""
        return replace(self, rates=self.rates + shift)

    def integral(self, expiry: ArrayLike) -> Floats:
        """Return the zero rate times the expiry."""
        time = np.asarray(expiry, float)
        inside = np.interp(time, *self._integrals)
        result: Floats = inside + self.rates[-1] * np.maximum(time - self.expiries[-1], 0.0)
        return result

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats]:
        return np.r_[0.0, self.expiries], np.r_[0.0, self.rates * self.expiries]


@dataclass(frozen=True, eq=False)
class Curves:
    """Spot and all that its forwards and discounts rest on. Methods take calendar years."""

    spot: float
    rate: RateCurve
    carry: RateCurve
    """The rate at which the forward grows between dividends: interest less yield or borrow."""
    dividends: Dividends = NO_DIVIDENDS
    variance_time: VarianceTime = CALENDAR_TIME

    @classmethod
    def flat(cls, spot: float, rate: float = 0.0, dividend_yield: float = 0.0) -> Self:
        """Return curves with one continuous rate and one continuous yield, both as decimals."""
        return cls(float(spot), RateCurve.flat(rate), RateCurve.flat(rate - dividend_yield))

    @cached_property
    def on_variance_time(self) -> "Curves":
        """The same curves, with methods that take variance time, as models and engines do."""
        if self.variance_time.is_calendar:
            return self
        return _RetimedCurves(self.spot, self.rate, self.carry, self.dividends, self.variance_time)

    @cached_property
    def ex_times(self) -> Floats:
        """The times at which spot drops by a dividend."""
        return self.own_time(self.dividends.times)

    @cached_property
    def kinks(self) -> Floats:
        """The times at which the forward bends or jumps."""
        return np.union1d(self.own_time(self.carry.expiries), self.ex_times)

    def own_time(self, years: ArrayLike) -> Floats:
        """Return calendar years as the time that these methods take."""
        return np.asarray(years, float)

    def years(self, time: ArrayLike) -> Floats:
        """Return the time that these methods take as calendar years."""
        return np.asarray(time, float)

    def discount(self, expiry: ArrayLike) -> Floats:
        """Return today's value of one unit of domestic currency that is paid at each time."""
        return np.exp(-self.rate.integral(self.years(expiry)))

    def forward(self, expiry: ArrayLike) -> Floats:
        """Return the forward to each time, after the dividends up to it."""
        growth = np.exp(self.carry.integral(self.years(expiry)))
        if not self.dividends:
            return self.spot * growth
        kept, to_come = self._after(expiry)
        return np.asarray(growth * kept * (self.spot - self._ledger[1][0] + to_come))

    def escrow(self, expiry: ArrayLike) -> Floats:
        """Return D, the value at that time of the later cash dividends. Spot stays above it."""
        if not self.dividends:
            return np.zeros(np.shape(expiry))
        kept, to_come = self._after(expiry)
        return np.asarray(np.exp(self.carry.integral(self.years(expiry))) * kept * to_come)

    def risky_forward(self, expiry: ArrayLike) -> Floats:
        """Return F - D, the part of the forward that is multiplied by X."""
        forward = self.forward(expiry)
        return forward - self.escrow(expiry) if self.dividends else forward

    def spot_at(self, expiry: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        """Return spot where ln X has this value."""
        return np.asarray(self.risky_forward(expiry) * np.exp(log_moneyness) + self.escrow(expiry))

    def log_moneyness(self, expiry: ArrayLike, strike: ArrayLike) -> Floats:
        """Return ln X where spot is at `strike`; about -690 for a level that spot cannot reach."""
        level = np.asarray(strike, float)
        if not self.dividends:
            return np.asarray(np.log(level / self.forward(expiry)))
        moneyness = (level - self.escrow(expiry)) / self.risky_forward(expiry)
        return np.asarray(np.log(np.maximum(moneyness, 1e-300)))

    def bumped(self, factor: float) -> Self:
        """Return the curves of a spot that is `factor` times higher, with the same dividends."""
        return self if factor == 1.0 else replace(self, spot=factor * self.spot)

    def risky_factor(self, factor: float) -> float:
        """Return how many times higher F - D is, at every time, if spot is `factor` times so."""
        return 1.0 + (factor - 1.0) * self.spot / (self.spot - float(self._ledger[1][0]))

    def _after(self, expiry: ArrayLike) -> tuple[Floats, Floats]:
        paid = np.searchsorted(self.ex_times, np.asarray(expiry, float), side="right")
        return self._ledger[0][paid], self._ledger[1][paid]

    @cached_property
    def _ledger(self) -> tuple[Floats, Floats]:
        """After 0, 1, ... dividends: the share that is kept, and today's value of cash to come."""
        dividends = self.dividends
        kept: Floats = np.r_[1.0, np.cumprod(1.0 - dividends.proportions)]
        today = dividends.cash * np.exp(-self.carry.integral(dividends.times)) / kept[1:]
        return kept, np.r_[np.cumsum(today[::-1])[::-1], 0.0]


class _RetimedCurves(Curves):
    @property
    def on_variance_time(self) -> Curves:
        return self

    def own_time(self, years: ArrayLike) -> Floats:
        return self.variance_time.of(years)

    def years(self, time: ArrayLike) -> Floats:
        return self.variance_time.years(time)
