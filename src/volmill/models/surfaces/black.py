"""The flat surface."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.market import black
from volmill.market.curves import Curves
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.smile import Smile


@dataclass(frozen=True, eq=False)
class BlackSurface(Surface):
    curves: Curves
    vol: float

    def __post_init__(self) -> None:
        if not 0.0 < self.vol < np.inf:
            raise InputError(f"vol must be positive and finite, got {self.vol}")

    def smile(self, expiry: float) -> Smile:
        return LognormalSmile(expiry, self.vol)

    def local_variance(self, times: Floats, log_moneyness: Floats) -> Floats:
        return np.full(log_moneyness.shape, self.vol**2)

    def shifted(self, shift: float) -> Self:
        return replace(self, vol=self.vol + shift)


@dataclass(frozen=True)
class LognormalSmile(Smile):
    expiry: float
    vol: float

    @property
    def _deviation(self) -> float:
        return float(self.vol * np.sqrt(self.expiry))

    def otm_price(self, log_moneyness: Floats) -> Floats:
        return black.otm_price(self.expiry, log_moneyness, self.vol)

    def tails(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        scores = self.scores(log_moneyness)
        return ndtr(scores), ndtr(-scores)

    def density(self, log_moneyness: Floats) -> Floats:
        normal: Floats = np.exp(-0.5 * self.scores(log_moneyness) ** 2) / np.sqrt(2.0 * np.pi)
        return normal / self._deviation

    def implied_vol(self, log_moneyness: Floats) -> Floats:
        return np.full(log_moneyness.shape, self.vol)

    def scores(self, log_moneyness: Floats) -> Floats:
        return log_moneyness / self._deviation + 0.5 * self._deviation

    def quantiles(self, scores: Floats) -> Floats:
        return self._deviation * (scores - 0.5 * self._deviation)
