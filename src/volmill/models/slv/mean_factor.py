"""E[U | x], the smooth part of the leverage: its estimate from particles, and its table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from volmill.kernels import particles
from volmill.kernels.jit import Floats
from volmill.kernels.slv_steps import CELLS
from volmill.pricing.two_factor_paths import cell_levels

_SCORES = np.linspace(-3.6, 3.6, 25)  # knots sit at the cloud's own quantiles
_REACHES = np.array([1.0, 3.0, 9.0])  # further knots, in widths of the outer few
_OUTER = 4
_INNER = slice(_REACHES.size, -_REACHES.size)
_KNOT_NUMBERS = np.arange(float(_SCORES.size))
_PROBABILITIES = np.array([NormalDist().cdf(score) for score in _SCORES])
_EDGES, _CENTRES = cell_levels(np.arange(CELLS + 1.0)), cell_levels(np.arange(CELLS) + 0.5)

TODAY = np.zeros((2, _SCORES.size + 2 * _REACHES.size))
"""The slice of a cloud that has not moved."""


def estimate(log_moneyness: Floats, values: Floats, scale: float, guess: Floats = TODAY) -> Floats:
    """A slice: knots, and ln E[values | log_moneyness] at them, as two rows.

    `scale` lays the bins, and `guess` is a slice of a moment ago.
    """
    bins = particles.bin_cloud(log_moneyness, values, scale)
    shares = np.zeros(CELLS + 1)
    np.cumsum(bins[:, 0], out=shares[1:])
    knots = np.interp(log_moneyness.size * _PROBABILITIES, shares, _EDGES)
    log_means = guess[1, _INNER].copy()
    particles.fit_log_mean(np.interp(_CENTRES, knots, _KNOT_NUMBERS), bins, log_means)
    return _with_wings(scale * knots, log_means)


def _with_wings(knots: Floats, log_means: Floats) -> Floats:
    """Beyond the particles, a mean that rises outwards goes on linearly, as Heston's does."""
    result = np.empty(TODAY.shape)
    result[0, _INNER], result[1, _INNER] = knots, log_means
    count = _REACHES.size
    for wing, end, inner in (
        (result[:, count - 1 :: -1], 0, _OUTER),
        (result[:, -count:], -1, -1 - _OUTER),
    ):
        rise = -np.expm1(min(log_means[inner] - log_means[end], 0.0))
        wing[0] = knots[end] + (knots[end] - knots[inner]) * _REACHES
        wing[1] = log_means[end] + np.log1p(rise * _REACHES)
    return result


def read(one: Floats, log_moneyness: Floats) -> Floats:
    """The mean that a slice gives: log-linear between its knots, and flat beyond them."""
    return np.asarray(np.exp(np.interp(log_moneyness, one[0], one[1])))


@dataclass(frozen=True, eq=False)
class MeanFactor:
    """Slices at rising times from 0. Between them knots and values are linear in sqrt(time).

    The last holds for ever.
    """

    times: Floats
    slices: Floats

    @classmethod
    def average(cls, tables: Sequence[Self]) -> Self:
        return cls(tables[0].times, np.mean([table.slices for table in tables], axis=0))

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.times)

    def __call__(self, times: Floats, log_moneyness: Floats) -> Floats:
        places = np.interp(np.sqrt(times), self._roots, np.arange(self.times.size))
        before = np.minimum(places.astype(int), self.times.size - 2)
        early, late = self.slices[before], self.slices[before + 1]
        slices = early + (places - before)[:, None, None] * (late - early)
        pairs = zip(log_moneyness, slices, strict=True)
        return np.exp([np.interp(levels, one[0], one[1]) for levels, one in pairs])
