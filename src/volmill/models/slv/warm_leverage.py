"""A leverage from that of a nearby market, for a tenth of the cost of the grid method.

Both models are marched on one coarse grid. Its error is nearly the same in both, so the difference
of their estimates of E[U | x], added to the earlier model's own, is nearly what a fine grid gives.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from volmill.engines.two_factor import TwoFactor
from volmill.errors import FitError, UnusableStart
from volmill.kernels.fit.conditional_mean import WINGS
from volmill.kernels.jit import Floats
from volmill.models.slv import density
from volmill.models.slv.mean_factor import MeanFactor

_STRIDE = 8  # fine steps in a coarse one...
_GROWTH = 0.2  # ...unless that is more than this share of the time so far
_FINENESS = 0.35  # of the grid in spot and factor
_WINGS = len(WINGS)
_STIFFNESS = 5.0  # against third differences across knots: long steps would make those ring
_CENTRAL = slice(14, -14)  # the knots within two deviations
_SAMPLED = np.linspace(0.0, 1.0, 17)[1:]  # shares of the horizon
_MOST_MEAN_MOVE, _MOST_MOVE = 0.03, 0.5  # in ln E[U | x]
_MOST_REFITS = 8  # in a row: each leaves a little of the coarse grid's error behind


@dataclass(frozen=True, eq=False)
class Carried:
    """How far warm starts have carried a leverage since its last cold fit."""

    refits: int
    moved: Floats
    """Samples of the change in ln E[U | x], by time and knot."""


def follow(
    old: TwoFactor, known: MeanFactor, carried: Carried | None, new: TwoFactor, times: Floats
) -> tuple[MeanFactor, Carried]:
    """Return E[U | x] of `new` at `times`, and how far it has then been carried.

    `known` is that of `old`, which is from a cold fit unless it was `carried`. The error grows with
    the move, so one that is too large raises `UnusableStart`.
    """
    carried = carried or Carried(0, np.zeros(1))
    if carried.refits >= _MOST_REFITS:
        raise UnusableStart(f"after {_MOST_REFITS} warm refits the leverage is renewed")
    coarse = _coarse_times(times, np.r_[new.local.breaks, old.local.breaks])
    try:
        changes = MeanFactor(coarse, _changes(old, known, new, coarse))
    except FitError as error:
        raise UnusableStart(str(error)) from None
    moved = changes.at(times[-1] * _SAMPLED)[:, 1, _CENTRAL] + carried.moved
    mean, most = np.abs(moved).mean(), np.abs(changes.slices[:, 1, _CENTRAL]).max()
    if not (mean < _MOST_MEAN_MOVE and most < _MOST_MOVE):
        raise UnusableStart(
            f"E[V | S] has moved by {mean:.1%} on average since its last cold fit, "
            f"and by up to {np.expm1(most):.0%} since that run"
        )
    return changed(known, changes.at(times), times), Carried(carried.refits + 1, moved)


def changed(known: MeanFactor, changes: Floats, times: Floats) -> MeanFactor:
    """Return `known` at `times`, with `changes` added to its slices."""
    return MeanFactor(times, _in_order(known.at(times) + changes))


def _changes(old: TwoFactor, known: MeanFactor, new: TwoFactor, times: Floats) -> Floats:
    """Return the new model's slices less the old one's, both from the coarse grid."""
    lattice = density.lattice_for(new, times, _FINENESS)
    reference = replace(lattice, diffusion=old.local, dynamics=old)
    masses, old_masses = lattice.start_masses(), reference.start_masses()
    own = before = known.slices[0]
    changes, smoother = [own - before], _smoother(own.shape[1] - 2 * _WINGS)
    for step, midway in enumerate(known.at(0.5 * (times[1:] + times[:-1]))):
        before = density.take_step(reference, old_masses, step, midway, before)
        own = density.take_step(lattice, masses, step, _in_order(midway + changes[-1]), own)
        changes.append(own - before)
        changes[-1][1, _WINGS:-_WINGS] @= smoother
    return np.array(changes)


def _coarse_times(times: Floats, breaks: Floats) -> Floats:
    """Return some of `times`, among them the nearest to each break."""
    needed = {*np.rint(np.interp(breaks, times, np.arange(times.size))).tolist(), times.size - 1}
    kept = [0]
    for at in range(1, times.size):
        last = kept[-1]
        if at in needed or at - last >= _STRIDE or times[at + 1] > (1.0 + _GROWTH) * times[last]:
            kept.append(at)
    return times[kept]


@cache
def _smoother(knots: int) -> Floats:
    """Whittaker's."""
    differences = np.diff(np.eye(knots), 3, axis=0)
    return np.asarray(
        np.linalg.inv(np.eye(knots) + _STIFFNESS * differences.T @ differences), float
    )


def _in_order(slices: Floats) -> Floats:
    """Keep the knots from falling, in place."""
    np.maximum.accumulate(slices[..., 0, :], axis=-1, out=slices[..., 0, :])
    return slices
