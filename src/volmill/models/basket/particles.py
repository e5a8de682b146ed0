"""Finds the tilt of the correlation by particles, one time step after another.

A basket has its index's smile if its variance, given its level, is the index's local variance. That
variance is linear in the tilt, so each step takes one regression (Guyon, 2013).
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from volmill.engines import grids
from volmill.kernels.jit import Floats
from volmill.kernels.mc import members as kernels
from volmill.kernels.random.counter import fill_normals
from volmill.models.basket.joint_paths import JointSimulator
from volmill.models.basket.steps import Step
from volmill.models.fan_out import FanOut
from volmill.models.local_vol import LocalVol

SCORES = np.linspace(-3.5, 3.5, 57)
"""Where the tilt is worked out, in rough normal scores of the basket. It is flat beyond."""

_KNOT_SPACING = 4  # of the regression, in `SCORES`
_STIFFNESS = 2.0  # in particles; it keeps the regression flat where there are none
_CLOUD_SIZE = 1 << 15
_FEWEST_STEPS = 12  # of one task


@dataclass(frozen=True, eq=False)
class TiltTable:
    """A row holds from the time before to its own, and the last for ever."""

    times: Floats
    log_moneyness: Floats
    tilts: Floats

    def __call__(self, time: float, log_moneyness: Floats) -> Floats:
        row = int(np.searchsorted(self.times[:-1], time))
        return np.asarray(np.interp(log_moneyness, self.log_moneyness[row], self.tilts[row]))


@dataclass(frozen=True, eq=False)
class _Cloud:
    number: int
    size: int
    levels: Floats | None = None
    """Each member's log-moneyness, by particle. There are none before the first step."""
    estimates: tuple[Floats, ...] = ()
    """For each step so far, the least, given and most variance, and the one that is wanted."""


@dataclass(frozen=True, eq=False)
class _Task:
    simulator: JointSimulator
    times: Floats
    levels: Floats
    """The basket's log-moneyness at `SCORES`, for each step."""
    variances: Floats
    """The index's local variance there."""
    seed: int


def fit_tilts(
    simulator: JointSimulator, times: Floats, particles: int, seed: int, fan_out: FanOut
) -> tuple[TiltTable, Floats]:
    """Return the tilts, and by how much the local vol that they give is above the index's."""
    index = LocalVol.of(simulator.context).diffusion
    middles = 0.5 * (times[1:] + times[:-1])
    levels = np.array([index.quantiles(time, SCORES) for time in middles.tolist()])
    task = _Task(simulator, times, levels, index.coefficients(middles, levels)[1], seed)
    count = -(-particles // _CLOUD_SIZE)
    clouds = [_Cloud(number, 2 * -(-particles // (2 * count))) for number in range(count)]
    edges = [0]
    for step in grids.positions(times, index.breaks).tolist():
        if min(step - edges[-1], middles.size - step) >= _FEWEST_STEPS:
            edges.append(step)
    slices = [*pairwise([*edges, middles.size])]
    clouds = fan_out.chains(_advance, clouds, slices, task, kind="correlation")
    estimates = np.mean([cloud.estimates for cloud in clouds], axis=0).swapaxes(0, 1)
    reached = np.clip(estimates[3], estimates[:2].min(axis=0), estimates[2])
    excess = np.sqrt(np.maximum(reached, 0.0)) - np.sqrt(estimates[3])
    return TiltTable(times[1:], levels, simulator.basket.direction * _tilts(estimates)), excess


def _advance(cloud: _Cloud, steps: tuple[int, int], task: _Task) -> _Cloud:
    simulator, (first, last) = task.simulator, steps
    correlation, estimates = simulator.correlation, list(cloud.estimates)
    direction = simulator.basket.direction
    shape = len(simulator.members), cloud.size
    levels = np.zeros(shape) if cloud.levels is None else cloud.levels.copy()
    half = np.empty((correlation.drivers(True), cloud.size // 2))
    for n, step in enumerate(simulator.steps(task.times[first : last + 1]), first):
        total = step.total(levels, at_end=False)
        basket, length = np.log(total), step.end - step.start
        exposures = step.exposures(levels, total)
        variances = correlation.variances(exposures)[::direction] / length
        means = _regressed(basket, variances, task.levels[n])
        wanted = task.variances[n] - _carry_effect(step, levels, total, task.levels[n]) / length
        estimates.append(np.vstack([means, np.maximum(wanted, 0.0)]))
        tilts = direction * np.interp(basket, task.levels[n], _tilts(estimates[-1]))
        fill_normals(task.seed % (1 << 63), cloud.number, n, half.reshape(-1))
        normals = correlation.normals(np.hstack([half, -half]), tilts)
        step.take(levels, step.own_normals(normals, exposures, tilts), levels)
    is_last = last == len(task.levels)
    return replace(cloud, levels=None if is_last else levels, estimates=tuple(estimates))


def _tilts(estimates: Floats) -> Floats:
    """Return how far the wanted variance lies towards the most, or if negative the least."""
    lowest, given, highest, wanted = estimates
    room = np.where(wanted > given, highest - given, given - lowest)
    tilts = np.divide(wanted - given, room, out=np.zeros(room.shape), where=room > 1e-9 * given)
    return np.asarray(np.clip(tilts, -1.0, 1.0))


def _regressed(basket: Floats, values: Floats, levels: Floats) -> Floats:
    """Return the mean of each row of `values` given the basket's level, by a linear spline."""
    knots = levels[::_KNOT_SPACING]
    size = knots.size
    places = np.interp(basket, knots, np.arange(size))
    cells = np.minimum(places.astype(np.int64), size - 2)
    right = places - cells
    left = 1.0 - right

    def sums(on_left: Floats, on_right: Floats) -> Floats:
        return np.asarray(
            np.bincount(cells, on_left, size) + np.bincount(cells + 1, on_right, size)
        )

    between, steps = np.bincount(cells, left * right, size - 1), np.diff(np.eye(size), axis=0)
    gram = np.diag(sums(left**2, right**2)) + np.diag(between, 1) + np.diag(between, -1)
    moments = np.array([sums(left * row, right * row) for row in values])
    fitted = np.linalg.solve(gram + _STIFFNESS * steps.T @ steps, moments.T).T
    return np.array([np.interp(levels, knots, row) for row in fitted])


def _carry_effect(step: Step, levels: Floats, total: Floats, at: Floats) -> Floats:
    """Return the variance that the basket gains over a step, as its members' shares shift.

    Members whose forwards grow apart give the basket a drift that depends on its level. That is
    taken as linear, and the basket's law as lognormal.
    """
    shifts = step.shares[1] - step.shares[0]
    if np.abs(shifts).max() < 1e-12:
        return np.zeros(at.shape)
    drift = kernels.total(shifts, levels)
    covariance = np.mean((drift - drift.mean()) * (total - total.mean()))
    safe = np.where(at == 0.0, 1e-12, at)
    return np.asarray(-2.0 * covariance * np.expm1(-safe) / safe)
