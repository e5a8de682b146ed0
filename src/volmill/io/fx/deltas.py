"""Strikes from deltas (Reiswich and Wystup, FX volatility smile construction, 2012).

With s = vol * sqrt(expiry), k = ln(strike / forward), d = s/2 - k/s and w = 1 for a call and -1
for a put, the size of a forward delta is N(w d), or e^k N(w (d - s)) when premium-adjusted.
A spot delta is that times the foreign discount factor.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist


class UnreachableDeltaError(ValueError):
    """No strike has this delta."""


@dataclass(frozen=True)
class DeltaRule:
    """The conventions at one expiry."""

    expiry: float
    discount: float
    """The foreign discount factor for spot deltas; 1 for forward deltas."""
    premium_adjusted: bool
    delta_neutral: bool

    def at_the_money(self, vol: float) -> float:
        """Return ln(strike / forward) at the money."""
        if not self.delta_neutral:
            return 0.0
        return (-0.5 if self.premium_adjusted else 0.5) * vol * vol * self.expiry

    def log_moneyness(self, delta: float, vol: float) -> float:
        """Return ln(strike / forward) at this delta, which is negative for a put.

        Of two strikes with one call delta, it is the higher.
        """
        w, size, s = (
            math.copysign(1.0, delta),
            abs(delta) / self.discount,
            vol * math.sqrt(self.expiry),
        )
        if self.premium_adjusted:
            return _adjusted(w, size, s)
        if size >= 1.0:
            raise UnreachableDeltaError
        return s * (0.5 * s - w * NormalDist().inv_cdf(size))


def _adjusted(w: float, size: float, s: float) -> float:
    """Return k at a premium-adjusted delta of this size.

    The log of the delta is concave in k, so Newton's method converges from the far side.
    """
    from scipy.special import log_ndtr

    k = s * (0.5 * s + 8.0 * w)
    for _ in range(200):
        z = -w * (0.5 * s + k / s)
        log_chance = float(log_ndtr(z))
        slope = 1.0 - w * math.exp(-0.5 * z * z - log_chance) / (s * math.sqrt(2.0 * math.pi))
        if w * slope >= 0.0:  # past the greatest call delta
            break
        step = (math.log(size) - k - log_chance) / slope
        k += step
        if abs(step) < 1e-12 * s + 1e-15:
            return k
    raise UnreachableDeltaError
