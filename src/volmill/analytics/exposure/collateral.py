"""A collateral agreement, in the classical model of Andersen, Pykhtin and Sokol (2017)."""

from dataclasses import dataclass
from math import inf

import numpy as np

from volmill.kernels.jit import Floats


@dataclass(frozen=True)
class Collateral:
    """Cash collateral, called continuously, that earns the discount rate. By default none."""

    threshold: float = inf
    """The counterparty posts whatever it owes beyond this."""
    own_threshold: float = inf
    margin_period: float = 0.0
    """Years from the last call that was met to close-out. Trades go on paying meanwhile."""

    def last_calls(self, dates: Floats) -> Floats:
        """Return the time of the last call that was met before each date. Today's has been."""
        return np.maximum(dates - self.margin_period, 0.0)

    def held(self, values: Floats, discount: float) -> Floats:
        """Return what a call on these values brings in. Both are in today's money."""
        if self.threshold == self.own_threshold == inf:
            return np.zeros(values.shape)
        return values - np.clip(values, -discount * self.own_threshold, discount * self.threshold)
