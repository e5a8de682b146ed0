"""The trend's shape in strike, and its derivatives, on a grid of times and levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volmill.kernels.fit.trend import cosine_sums
from volmill.kernels.jit import Floats, Ints

SCALE = 1.5  # standard deviations in a unit of u
_FAR = 5.0  # the log-moneyness at which local vol levels off...
_LEVELS_OFF = (4.0, 25.0)  # ...within these standard deviations from the forward
_CALL_SIDE = 0.5  # of that distance: a heavy right tail would take spot's variance away
_WING_REACH = 1.4  # of the range of u: a wing's own steepness fades past the quotes
_UPTURN_AT, _UPTURN_WIDTH = 0.8, 0.2  # in u: far calls turn up more sharply than a hyperbola does
_VARIANCE_RANGE = np.exp([-24.0, 8.0])
_HUGE = 100.0  # a logarithm far outside that range, which does not yet overflow

# The features, which are the derivatives of log vol. The cosines follow them.
WIDTH, TILT, SHIFT, LEVEL, LEFT, RIGHT, UPTURN, SKEW, CURVATURE, COSINES = range(10)
_USUAL_WINGS = (0.1, 0.0, 0.25)  # the prior means of LEFT, RIGHT and UPTURN; all others are 0


@dataclass(frozen=True, eq=False)
class TrendGrid:
    """The trend at some times and levels, as a function of its coefficients."""

    log_moneyness: Floats
    deviations: Floats
    """Of log-moneyness, as a column by time."""
    u_range: tuple[float, float]
    features: Ints
    """The feature of each coefficient."""
    loadings: Floats
    """What each coefficient adds to its feature's weight, by time."""
    log_vol: Floats
    """By time, where every coefficient is zero."""

    def variances(self, coefficients: Floats) -> Floats:
        """Return the local variance by time and level."""
        weights = self._weights(coefficients)
        logs = cosine_sums(self._cosine, np.ascontiguousarray(weights[:, COSINES:]))
        logs += np.einsum("ftn,tf->tn", self._bends, weights[:, LEFT:COSINES])
        logs += (weights[:, LEVEL] + self.log_vol)[:, None]
        x, tilt = self._hyperbola(weights)
        heights = 1.0 + tilt * x + np.sqrt(1.0 + x * (x + 2.0 * tilt))
        variances = np.exp(2.0 * logs.clip(-_HUGE, _HUGE)) * (heights[:, 1:] / heights[:, :1])
        return np.asarray(variances.clip(*_VARIANCE_RANGE))

    def varying(self, coefficients: Floats) -> Floats:
        """Return the features WIDTH, TILT and SHIFT, each by time and level."""
        x, tilt = self._hyperbola(self._weights(coefficients))
        root = np.sqrt(1.0 + x * (x + 2.0 * tilt))
        halves = 0.5 / (1.0 + tilt * x + root)
        slopes = halves * (tilt + (x + tilt) / root)
        features = slopes * (x - x[:, :1]), halves * (1.0 - tilt**2) * (x + x / root), -slopes
        return np.array([values[:, 1:] - values[:, :1] for values in features])

    @cached_property
    def fixed(self) -> Floats:
        """The features from LEVEL on, which do not depend on the coefficients."""
        fixed = np.ones((self._membership.shape[1] - LEVEL, *self._cosine.shape))
        fixed[LEFT - LEVEL : COSINES - LEVEL], cosines = self._bends, fixed[COSINES - LEVEL :]
        # Chebyshev's recurrence gives every cosine from the first.
        before, cosines[0], twice = fixed[0], self._cosine, 2.0 * self._cosine
        for row in range(1, len(cosines)):
            before, cosines[row] = cosines[row - 1], twice * cosines[row - 1] - before
        return fixed

    @cached_property
    def _z(self) -> Floats:
        """Log-moneyness in standard deviations, by time and level, with the forward's in front."""
        z = self.log_moneyness / self.deviations
        limits = np.clip(_FAR / self.deviations, *_LEVELS_OFF)
        limits = np.where(z < 0.0, limits, _CALL_SIDE * limits)
        z /= np.sqrt(np.sqrt(1.0 + np.square(np.square(z / limits))))
        return np.hstack([np.zeros((len(z), 1)), z])

    @cached_property
    def _u(self) -> Floats:
        return np.arcsinh(self._z[:, 1:] / SCALE)

    @cached_property
    def _cosine(self) -> Floats:
        low, high = self.u_range
        return np.asarray(np.cos(np.pi * np.clip((self._u - low) / (high - low), 0.0, 1.0)))

    @cached_property
    def _bends(self) -> Floats:
        """The features from LEFT to CURVATURE."""
        z, (low, high), skew = self._z[:, 1:], self.u_range, np.tanh(self._u)
        most = _WING_REACH * np.where(z < 0.0, -low, high)
        wings = 0.25 * most * np.tanh(np.log1p((z / SCALE) ** 2) / most)
        upturn = np.tanh(_UPTURN_WIDTH * np.log1p(np.exp((self._u - _UPTURN_AT) / _UPTURN_WIDTH)))
        return np.array([wings * (1.0 - skew), wings * (1.0 + skew), upturn, skew, skew**2])

    @cached_property
    def _membership(self) -> Floats:
        return np.eye(self.features.max() + 1)[self.features]

    def _weights(self, coefficients: Floats) -> Floats:
        weights = self.loadings @ (coefficients[:, None] * self._membership)
        weights[:, LEFT : UPTURN + 1] += _USUAL_WINGS
        return np.asarray(weights)

    def _hyperbola(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the hyperbola's argument, with the forward's in front, and its tilt."""
        width, tilt, shift = weights.T[:LEVEL, :, None]
        return np.exp(np.minimum(width, 5.0)) * self._z - shift, np.tanh(tilt.clip(-5.0, 5.0))
