"""E[U | x], the smooth part of the leverage: its estimate, and its table over time.

A slice is the estimate at one time, as two rows: knots in log-moneyness, and ln E[U | x] there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from volmill.engines.mc.two_factor_paths import CENTRES, cell_levels
from volmill.kernels.fit import conditional_mean
from volmill.kernels.fit.conditional_mean import WINGS
from volmill.kernels.jit import Floats
from volmill.kernels.mc.slv_tables import CELLS

_REACH = 3.6  # knots sit at spot's own quantiles, at even normal scores up to this
_EDGES = cell_levels(np.arange(CELLS + 1, dtype=np.float64))


def first_slice(knots: int) -> Floats:
    """Return today's. Each later slice has as many knots as the one that it is guessed from."""
    return np.zeros((2, knots + 2 * len(WINGS)))


TODAY = first_slice(25)


def estimate(log_moneyness: Floats, values: Floats, scale: float, guess: Floats = TODAY) -> Floats:
    """Return the slice of E[values | log_moneyness] from particles.

    `scale` is about two deviations of log-moneyness, and `guess` a slice of a moment ago.
    """
    return from_cells(conditional_mean.bin_particles(log_moneyness, values, scale), scale, guess)


def from_cells(bins: Floats, scale: float, guess: Floats) -> Floats:
    """Return it from the count and sum of values in each of a step's cells, as two columns."""
    return from_bins(scale * _EDGES, scale * CENTRES, bins, guess)


def from_bins(edges: Floats, centres: Floats, bins: Floats, guess: Floats) -> Floats:
    """Return it from the same on any bins."""
    chances = _probabilities(guess.shape[1] - 2 * len(WINGS))
    return conditional_mean.fit(edges, np.array(centres), bins, chances, np.array(guess))


@cache
def _probabilities(knots: int) -> Floats:
    return np.array([NormalDist().cdf(score) for score in np.linspace(-_REACH, _REACH, knots)])


def read(one: Floats, log_moneyness: Floats) -> Floats:
    """The mean that a slice gives: log-linear between its knots, and flat beyond them."""
    return np.asarray(np.exp(np.interp(log_moneyness, one[0], one[1])))


def leads(times: Floats, back: int = 1) -> Floats:
    """How far each step's middle lies past its start, in lengths of the `back` steps before."""
    roots, middles = np.sqrt(times[:-1]), np.sqrt(0.5 * (times[1:-1] + times[2:]))
    earlier = roots[np.maximum(np.arange(1, roots.size) - back, 0)]
    return np.append(0.0, np.minimum((middles - roots[1:]) / (roots[1:] - earlier), 1.0))


def ahead(slices: Sequence[Floats], lead: float, back: int = 1) -> Floats:
    """The slice for the middle of the next step, which makes the march of second order.

    The leverage feeds back into the slices, so a slope over one step alone can start them ringing.
    """
    result: Floats = slices[-1] + lead * (slices[-1] - slices[-1 - back :][0])
    np.maximum.accumulate(result[0], out=result[0])
    return result


@dataclass(frozen=True, eq=False)
class MeanFactor:
    """Slices at rising times from 0. Between them knots and values are linear in sqrt(time).

    The last holds for ever.
    """

    times: Floats
    slices: Floats

    @classmethod
    def one(cls, horizon: float) -> Self:
        """That of a constant factor."""
        return cls(np.array([0.0, horizon]), np.array([TODAY, TODAY]))

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.times)

    @cached_property
    def _slices(self) -> Floats:
        """A copy in the one layout that the kernel is compiled for."""
        return np.array(self.slices, float, order="C")

    def __call__(self, times: Floats, log_moneyness: Floats) -> Floats:
        places = np.interp(np.sqrt(times), self._roots, np.arange(self.times.size))
        levels = np.require(log_moneyness, float, ["C", "W"])
        places = np.broadcast_to(places, len(levels)).copy()
        return conditional_mean.read(self._slices, places, levels)

    def at(self, times: Floats) -> Floats:
        """Return the slice at each time."""
        places = np.interp(np.sqrt(times), self._roots, np.arange(self.times.size))
        before = np.minimum(places.astype(int), self.times.size - 2)
        early, late = self.slices[before], self.slices[before + 1]
        return np.asarray(early + (places - before)[:, None, None] * (late - early))
