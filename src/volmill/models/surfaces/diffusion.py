"""The surface that a table of local vols generates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from volmill.errors import InputError
from volmill.kernels.fit.chain import advance, march
from volmill.kernels.jit import Floats, Ints
from volmill.market.curves import Curves
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.black import LognormalSmile
from volmill.models.surfaces.chain import DAY, HORIZON, MarkovChain, blocks
from volmill.models.surfaces.ramps import Ramps
from volmill.models.surfaces.smile import Smile
from volmill.models.surfaces.triangles import TriangleSmile


@dataclass(frozen=True, eq=False)
class _History:
    """A chain's way through time, in blocks of equal steps."""

    chain: MarkovChain
    starts: Floats
    ends: Floats
    steps: Ints
    variances: Floats
    """By block and state."""
    first: Floats
    """The masses at the start."""

    @cached_property
    def masses(self) -> Floats:
        """At the end of each block."""
        spans = self.ends - self.starts
        return march(self.first, self.variances, *self.chain.unit_rates, spans, self.steps)

    def masses_at(self, time: float) -> Floats:
        block = int(self.ends.searchsorted(time))
        start, end, variances = self.starts[block], self.ends[block], self.variances[block]
        if time == end:
            return np.array(self.masses[block])
        dt, (up, down) = (end - start) / self.steps[block], self.chain.unit_rates
        masses = self.masses[block - 1] if block else self.first
        return advance(masses, up * variances, down * variances, dt, (time - start) / dt)


@dataclass(frozen=True, eq=False)
class DiffusionSurface(Surface):
    curves: Curves
    chain: MarkovChain
    expiries: Floats
    vols: Floats
    """Local vol by expiry and state. A row holds up to its expiry, and the last one for ever."""
    ramps: Ramps | None = field(default=None, kw_only=True)
    """The local vol, if it varies within periods. `vols` then holds each period's mean."""

    @staticmethod
    def from_local_vol(
        curves: Curves, local_vol: Callable[[float, Floats], Floats], expiries: Floats
    ) -> "DiffusionSurface":
        """Tabulate `local_vol(time, log_moneyness)` midway between rising `expiries`."""
        middles = 0.5 * (np.r_[0.0, expiries[:-1]] + expiries)
        first, last = (float(local_vol(time, np.zeros(1))[0]) for time in middles[[0, -1]])
        core = first * np.sqrt(min(expiries[0], DAY))
        chain = MarkovChain.covering(
            max(first, last), core, max(3.0, 8.0 * last * np.sqrt(expiries[-1]))
        )
        vols = np.array([local_vol(time, chain.log_states) for time in middles])
        if not (np.isfinite(vols) & (vols > 0.0)).all():
            raise InputError("local vols must be positive and finite")
        return DiffusionSurface(curves, chain, expiries, vols)

    @staticmethod
    def of_ramps(curves: Curves, chain: MarkovChain, ramps: Ramps) -> "DiffusionSurface":
        """Return the surface whose expiries are the jumps of `ramps`, and their end."""
        expiries = np.array([part.times[-1] for part in ramps.split()])
        return DiffusionSurface(curves, chain, expiries, ramps.means(expiries), ramps=ramps)

    @property
    def breaks(self) -> Floats:
        return self.expiries

    def smile(self, expiry: float) -> Smile:
        if not 0.0 < expiry <= HORIZON:
            raise InputError(f"expiry must be above 0 and at most {HORIZON:g} years, got {expiry}")
        if self._has_no_smile:
            spent = np.diff(np.minimum(np.r_[0.0, self.expiries[:-1], np.inf], expiry))
            return LognormalSmile(expiry, float(np.sqrt(spent @ self.vols[:, 0] ** 2 / expiry)))
        return TriangleSmile(expiry, self.chain.corners, self.masses(expiry))

    def masses(self, time: float) -> Floats:
        """Return the probability of each of the chain's states."""
        return (self._quoted if time <= self.expiries[-1] else self._later).masses_at(time)

    def ramps_by_period(self) -> list[Ramps]:
        """Return the local vol from each expiry back to the one before."""
        if self.ramps:
            return self.ramps.split()
        ends = pairwise([0.0, *self.expiries.tolist()])
        return [Ramps(np.array(t), np.array([v, v])) for t, v in zip(ends, self.vols, strict=True)]

    def local_variance(self, times: Floats, log_moneyness: Floats) -> Floats:
        # Time spent is inverse to variance, so interpolating that keeps the chain's prices.
        result = np.empty(log_moneyness.shape)
        if self.ramps:
            table, knots, shares = self.ramps.around(times)
            for row, (knot, share) in enumerate(zip(knots.tolist(), shares.tolist(), strict=True)):
                inverse = table[knot] * (1.0 - share) + table[knot + 1] * share
                result[row] = 1.0 / np.interp(log_moneyness[row], self.chain.log_states, inverse)
            return result
        rows: Ints = np.searchsorted(self.expiries[:-1], times)
        for row in np.unique(rows):
            here = rows == row
            inverse = np.interp(log_moneyness[here], self.chain.log_states, self.vols[row] ** -2)
            result[here] = 1.0 / inverse
        return result

    def shifted(self, shift: float) -> "DiffusionSurface":
        if (self.ramps or self).vols.min() + shift <= 0.0:
            raise InputError(f"a shift of {shift} would make a local vol negative")
        ramps = Ramps(self.ramps.times, self.ramps.vols + shift) if self.ramps else None
        vols = self.vols + shift
        return DiffusionSurface(self.curves, self.chain, self.expiries, vols, ramps=ramps)

    @cached_property
    def _has_no_smile(self) -> bool:
        return not self.ramps and not np.ptp(self.vols, axis=1).any()

    @cached_property
    def _quoted(self) -> _History:
        return self._history(self.chain.start, [0.0, *self.expiries.tolist()])

    @cached_property
    def _later(self) -> _History:
        return self._history(self._quoted.masses[-1], [float(self.expiries[-1]), HORIZON])

    def _history(self, first: Floats, times: list[float]) -> _History:
        periods = zip(*(blocks(*period) for period in pairwise(times)), strict=True)
        starts, ends, steps = (np.concatenate(column) for column in periods)
        middles = 0.5 * (starts + ends)
        if self.ramps:
            variances = 1.0 / self.ramps.inverse_variance(middles)
        else:
            variances = self.vols[np.searchsorted(self.expiries[:-1], middles)] ** 2
        return _History(self.chain, starts, ends, steps, variances, first)
