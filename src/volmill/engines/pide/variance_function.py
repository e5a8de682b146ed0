"""Any function of time, spot and running maximum, as the variance of the forward PIDE."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volmill.engines.pide import true_spot
from volmill.engines.pide.layers import Layers, Span
from volmill.engines.pide.march import Leg
from volmill.engines.pide.true_spot import SIGNS, Side
from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves

_REACH = 7.0  # standard deviations


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """A `MaximumDiffusion` whose variance is a function that the caller gives."""

    curves: Curves
    variance: Callable[[float, Floats, Floats], Floats | float]
    """The squared vol of spot at a variance time, for arrays of spots and of maxima."""
    vol: float
    """A typical value, which sizes the grid."""
    side: Side = "upper"
    """On the lower side, `variance` is given minima."""

    def __post_init__(self) -> None:
        if not 0.0 < self.vol < np.inf:
            raise InputError(f"vol must be positive and finite, got {self.vol}")

    @property
    def breaks(self) -> Floats:
        return self.curves.on_variance_time.kinks

    def span(self, expiry: float) -> Span:
        deviation = self.vol * expiry**0.5
        carried = SIGNS[self.side] * true_spot.growth_range(self.curves.on_variance_time, expiry)
        reach, travel = _REACH * deviation + 0.5 * deviation**2, np.ptp(carried) / deviation
        core = deviation * np.hypot(1.0, travel)
        return Span(carried.min() - reach, carried.max() + reach, core, travel, self.side)

    def leg(self, layers: Layers, times: Floats) -> Leg:
        sign, middles = SIGNS[self.side], 0.5 * (times[1:] + times[:-1])
        maxima = layers.curves.spot * np.exp(sign * layers.maxima)
        spots = maxima * np.exp(-sign * layers.drawdowns)

        def shape(step: int) -> Floats:
            values = layers.zeros() + self.variance(float(middles[step]), spots, maxima)
            if not 0.0 <= values.min() <= values.max() < np.inf:
                raise InputError(
                    f"the variance is negative or not finite at {middles[step]:.4g} years"
                )
            return np.asarray(values)

        return Leg(layers, times, np.ones((middles.size, layers.levels.size)), shape)
