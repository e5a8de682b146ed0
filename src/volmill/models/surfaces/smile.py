"""The law of spot at one expiry."""

from abc import ABC, abstractmethod

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market import black

_BISECTIONS = 60


class Smile(ABC):
    """One expiry of a surface. Levels are log-moneyness, ln(strike / forward), in 1-D arrays."""

    expiry: float

    @abstractmethod
    def otm_price(self, log_moneyness: Floats) -> Floats:
        """Undiscounted put below the forward and call from it up, per unit of forward."""

    @abstractmethod
    def tails(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """Probabilities of ending below and above. Each keeps its digits when it is tiny."""

    @abstractmethod
    def density(self, log_moneyness: Floats) -> Floats:
        """Density of log-moneyness."""

    def implied_vol(self, log_moneyness: Floats) -> Floats:
        return black.implied_vol(self.expiry, log_moneyness, self.otm_price(log_moneyness))

    def scores(self, log_moneyness: Floats) -> Floats:
        """The standard normal score with the same probability below it."""
        from scipy.special import ndtri

        below, above = self.tails(log_moneyness)
        result: Floats = np.where(below < above, ndtri(below), -ndtri(above))
        return result

    def quantiles(self, scores: Floats) -> Floats:
        """Inverse of `scores`."""
        deviation = float(self.implied_vol(np.zeros(1))[0]) * np.sqrt(self.expiry)
        # Bisecting asinh(level / deviation) is as precise at the money as it is far-reaching.
        high = np.full(scores.shape, np.arcsinh(300.0 / deviation))
        low = -high
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            short = self.scores(deviation * np.sinh(middle)) < scores
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        result: Floats = deviation * np.sinh(0.5 * (low + high))
        return result

    def delta_levels(self, call_deltas: Floats) -> Floats:
        """Levels whose Black forward call delta, at the smile's own vol, is as given."""
        from scipy.special import ndtri

        low, high = self.quantiles(np.array([-6.0, 6.0]))
        target = ndtri(call_deltas)
        for _ in range(40):
            middle = np.broadcast_to(0.5 * (low + high), target.shape)
            deviation = self.implied_vol(middle) * np.sqrt(self.expiry)
            short = 0.5 * deviation - middle / deviation > target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(0.5 * (low + high))
