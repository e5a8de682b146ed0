"""Local vol that varies within the periods between quoted expiries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats, Ints


@dataclass(frozen=True, eq=False)
class Ramps:
    """Local vol at knots in time, by state. Between knots 1 / vol^2 is linear in time.

    A time that is given twice is a jump. After the last knot the vol stays as it is.
    """

    times: Floats
    vols: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(np.concatenate([p.times for p in parts]), np.vstack([p.vols for p in parts]))

    def between(self, start: float, end: float) -> Self:
        """Return the same vols, stretched to run from `start` to `end`."""
        return type(self)(np.interp(self.times, self.times[[0, -1]], [start, end]), self.vols)

    def split(self) -> list[Self]:
        """Return the parts between jumps."""
        jumps = 1 + np.flatnonzero(np.diff(self.times) == 0.0)
        parts = zip(np.split(self.times, jumps), np.split(self.vols, jumps), strict=True)
        return [type(self)(*part) for part in parts]

    def inverse_variance(self, times: Floats) -> Floats:
        """Return 1 / vol^2 by time and state. At a jump it is the value just before."""
        table, early, shares = self.around(times)
        rows = table[early] * (1.0 - shares)[:, None]
        rows += table[early + 1] * shares[:, None]
        return rows

    def around(self, times: Floats) -> tuple[Floats, Ints, Floats]:
        """Return 1 / vol^2 at the knots, the knot before each time, and the next knot's share."""
        early = np.searchsorted(self.times[1:-1], times)
        start, end = self.times[early], self.times[early + 1]
        return self._inverse, early, ((times - start) / (end - start)).clip(0.0, 1.0)

    def means(self, expiries: Floats) -> Floats:
        """Return the root mean square vol from each expiry back to the one before, by state."""
        lengths = np.diff(self.times)
        spent = 2.0 * lengths[:, None] / (self._inverse[:-1] + self._inverse[1:])
        firsts = np.r_[0, np.searchsorted(self.times, expiries[:-1])]
        periods = np.diff(expiries, prepend=0.0)[:, None]
        return np.asarray(np.sqrt(np.add.reduceat(spent, firsts) / periods))

    @cached_property
    def _inverse(self) -> Floats:
        return np.ascontiguousarray(self.vols**-2.0)
