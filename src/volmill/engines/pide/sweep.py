"""One solve of the forward PIDE for all strikes, barriers and expiries, with its gradient.

Times are variance times, but for those of `up_and_out_calls`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from volmill.engines import grids
from volmill.engines.pide.layers import Layers
from volmill.engines.pide.march import Leg, MaximumDiffusion, room_for
from volmill.engines.pide.payouts import Payouts, walls_of
from volmill.engines.refinement import richardson
from volmill.errors import InputError
from volmill.kernels.jit import Floats, Ints
from volmill.market.curves import Curves
from volmill.products.base import Form
from volmill.products.payoff import Payoff
from volmill.products.view import Corridor

CELLS, STEPS = 100, 8
"""These hold at level 0. The steps are to an expiry, counted from today."""

_LEAST_SHARE = 0.25  # of the steps, however close an expiry is to the last


def period_times(start: float, end: float, breaks: Floats, steps: int) -> Floats:
    """Return times through every break, even in their root as if `steps` led from today."""
    knots = grids.knots([end], breaks)
    knots = np.r_[start, knots[knots > start + grids.SAME_TIME]]
    roots = np.sqrt(knots)
    share = max(1.0 - roots[0] / roots[-1], _LEAST_SHARE)
    counts = np.ceil(steps * share * np.diff(roots) / np.ptp(roots) - 1e-9).clip(1).astype(np.int64)
    times = grids.subdivided(roots, counts) ** 2
    times[np.r_[0, np.cumsum(counts)]] = knots
    return times


def halved(times: Floats, level: int) -> Floats:
    """Return the times with each step halved `level` times."""
    return grids.subdivided(times, np.full(times.size - 1, 1 << level))


@dataclass(frozen=True, eq=False)
class Sweep:
    """A march from today through every expiry, on one grid that has every barrier on a node."""

    layers: Layers
    legs: Sequence[Leg]
    """One ends at each expiry, and at each break."""

    @classmethod
    def of(
        cls,
        diffusion: MaximumDiffusion,
        curves: Curves,
        expiries: ArrayLike,
        barriers: ArrayLike,
        level: int = 0,
        cells: int = CELLS,
        steps: int = STEPS,
    ) -> Self:
        """Return the sweep. Each level halves the cells and the steps, and quarters the error."""
        dates = grids.knots(expiries).tolist()
        whole, first = diffusion.span(dates[-1]), diffusion.span(dates[1])
        cells, steps = whole.cells(cells), whole.steps(steps)
        layers = Layers.over(curves, replace(whole, core=first.core), cells, level, barriers)
        periods = (period_times(*period, diffusion.breaks, steps)[1:] for period in pairwise(dates))
        times = halved(np.concatenate([[0.0], *periods]), level)
        edges = grids.positions(times, grids.knots(dates, diffusion.breaks)).tolist()
        return cls(layers, [diffusion.leg(layers, times[a : b + 1]) for a, b in pairwise(edges)])

    @classmethod
    def through(
        cls,
        diffusion: MaximumDiffusion,
        curves: Curves,
        contracts: Sequence[Form],
        level: int = 0,
        cells: int = CELLS,
        steps: int = STEPS,
    ) -> Self:
        """Return the sweep for some Europeans and continuous knock-outs."""
        expiries = [contract.expiry for contract in contracts]
        side = diffusion.span(max(expiries)).side
        barriers = [getattr(walls_of(contract, side), side) for contract in contracts]
        return cls.of(diffusion, curves, expiries, barriers, level, cells, steps)

    def masses(self) -> list[Floats]:
        """Return the joint law of spot and maximum at the end of each leg."""
        masses = [self.layers.start_masses()]
        for leg in self.legs:
            masses.append(leg.advance(masses[-1]))
        return masses[1:]

    def prices(self, contracts: Sequence[Form]) -> Floats:
        """Return today's value of each contract, all of which the sweep was laid through."""
        result = np.empty(len(contracts))
        for masses, (due, payouts) in zip(self.masses(), self._due(contracts), strict=True):
            result[due] = payouts.prices(masses)
        return result

    def gradient(self, contracts: Sequence[Form], weights: Floats) -> tuple[float, list[Floats]]:
        """Return the weighted sum of `prices`, and its exact gradient in each leg's log variance.

        There is an entry for every state, so any parameters' gradient follows by the chain rule.
        """
        masses, recordings = self.layers.start_masses(), []
        ends = np.cumsum([len(leg) for leg in self.legs])
        for leg, room in zip(
            self.legs, np.split(room_for(self.layers, ends[-1]), ends[:-1]), strict=True
        ):
            recordings.append(leg.record(masses, room))
            masses = recordings[-1].masses[-1]
        total, values, gradients = 0.0, self.layers.zeros(), []
        for due, payouts in reversed(self._due(contracts)):
            recording = recordings.pop()
            total += float(weights[due] @ payouts.prices(recording.masses[-1]))
            values, gradient = recording.pull_back(values + payouts.combined(weights[due]))
            gradients.append(gradient)
        return total, gradients[::-1]

    def legs_ending(self, expiries: ArrayLike) -> Ints:
        """Return the number of the leg that ends at each expiry."""
        ends = np.array([leg.times[-1] for leg in self.legs])
        found = grids.positions(ends, expiries)
        if (np.abs(ends[found] - np.asarray(expiries, float)) > 2.0 * grids.SAME_TIME).any():
            raise InputError("the sweep was not laid through all of these expiries")
        return found

    def _due(self, contracts: Sequence[Form]) -> list[tuple[Ints, Payouts]]:
        """Return the positions and payouts of the contracts that expire at each leg's end."""
        owners = self.legs_ending([contract.expiry for contract in contracts])
        groups = (np.flatnonzero(owners == number) for number in range(len(self.legs)))
        return [
            (due, Payouts.of(self.layers, [contracts[n] for n in due.tolist()])) for due in groups
        ]


def up_and_out_calls(
    diffusion: MaximumDiffusion,
    curves: Curves,
    expiries: ArrayLike,
    strikes: ArrayLike,
    barriers: ArrayLike,
) -> Floats:
    """Return today's values by expiry, strike and barrier, extrapolated from two sweeps.

    A strike of 0 gives the foreign no-touch, and an infinite barrier the vanilla.
    """
    expiries, strikes, barriers = (
        np.array(a, float).ravel() for a in (expiries, strikes, barriers)
    )
    for fault, values, valid in (
        ("expiries must be positive and finite", expiries, np.isfinite(expiries) & (expiries > 0)),
        ("strikes must be finite and not negative", strikes, np.isfinite(strikes) & (strikes >= 0)),
        ("barriers must be positive", barriers, barriers > 0.0),
    ):
        if not values.size or not valid.all():
            raise InputError(f"{fault}, got {values[~valid][0] if values.size else 'none'}")

    if diffusion.span(float(expiries.max())).side != "upper":
        raise InputError("the model follows the minimum of spot; price up-and-outs with `price`")
    times = curves.variance_time.of(expiries)

    def solved(level: int) -> Floats:
        sweep = Sweep.of(diffusion, curves, times, barriers, level)
        paid = np.array([sweep.layers.paid(Payoff.call(strike)) for strike in strikes.tolist()])
        alive = np.array([sweep.layers.alive(Corridor(upper=b)) for b in barriers.tolist()])
        masses = sweep.masses()
        return np.array([paid @ masses[leg] @ alive.T for leg in sweep.legs_ending(times)])

    values = curves.discount(expiries)[:, None, None] * richardson(solved(2), solved(1))
    # Smoothing a payoff's kink leaves specks either side of zero where nothing is paid.
    return np.where(strikes[:, None] < barriers, np.maximum(values, 0.0), 0.0)
