"""Fits the local vol-of-vol to the touches, expiry by expiry (Bain et al. 2019, section 5.3).

A trial takes the cloud from the last expiry to the next, calibrating the leverage on the way.
The touches are then priced by the forward PIDE, with the cloud's E[U | spot, maximum] as its
shape, or by counting the particles. Trials share their random numbers, so Gauss-Newton works on
finite differences, and those run side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.fan_out import FanOut
from volmill.models.maximum.backbone import Backbone
from volmill.models.maximum.cloud import Cloud, Course
from volmill.models.maximum.targets import Target, misses
from volmill.models.maximum.vol_of_vol import VolOfVol
from volmill.models.slv import mean_factor
from volmill.models.slv.cloud import step_times
from volmill.models.slv.factors import SquareRoot
from volmill.pricing import grids
from volmill.pricing.maximum.layers import Layers
from volmill.pricing.maximum.pide import Leg, values
from volmill.pricing.maximum.shape import Shape

_CELLS = 100  # of the coarser PIDE grid
_BUMP = 0.08  # this and the next two are in units of the factor's own xi
_CLOSE_ENOUGH = 0.02
_LARGEST = 4.0
_LARGEST_STEP = 0.5
_MOST_ROUNDS = 6
_LOYALTY = 0.3  # half-spreads that a change of one unit from the last expiry must gain
_FIRST_LOYALTY = 0.03
_FLAT = Shape.flat()


@dataclass(frozen=True, eq=False)
class State:
    """Where a trial ends, and the next expiry's trials start."""

    cloud: Cloud
    slices: list[Floats]
    """The last two estimates of E[U | spot]."""
    masses: list[Floats]
    """On each PIDE grid."""


@dataclass(frozen=True, eq=False)
class Problem:
    """One expiry. A point holds xi at today's spot and, if linear, at the highest barrier."""

    targets: Sequence[Target]
    course: Course
    leads: Floats
    grids: list[tuple[Layers, Floats]]
    """Two PIDE grids, each with its local variance at every step; none to count particles."""
    ceiling: float
    start: State

    def line(self, point: Floats) -> VolOfVol:
        spot, expiry = self.course.curves.spot, self.course.schedule.times[-1]
        top = max(target.contract.corridor.upper for target in self.targets)
        slope = (point[-1] - point[0]) / (top - spot)
        rows = np.array([[expiry], [slope], [point[0] - slope * spot]])
        return VolOfVol(self.course.curves, *rows, self.ceiling)


@dataclass(frozen=True, eq=False)
class Trial:
    misses: Floats
    end: State


@dataclass(frozen=True, eq=False)
class Search:
    backbone: Backbone
    factor: SquareRoot
    """Its xi is the first guess, and the unit."""
    linear: bool
    by_pide: bool
    particles: int
    seed: int
    fan_out: FanOut

    def vol_of_vol(self, groups: dict[float, list[Target]]) -> VolOfVol:
        expiries = [*groups]
        barriers = [target.contract.corridor.upper for group in groups.values() for target in group]
        levels = range(2 if self.by_pide else 0)
        layers = [self.backbone.layers(expiries, barriers, _CELLS, level) for level in levels]
        times = step_times(self.factor, self.backbone.breaks, expiries[-1])
        course, leads = Course.of(self.backbone, self.factor, times), mean_factor.leads(times)
        cloud = Cloud.today(self.particles, self.seed)
        state = State(cloud, [mean_factor.TODAY], [grid.start_masses() for grid in layers])
        point, lines = np.ones(1 + self.linear), []
        edges = pairwise(grids.positions(times, [0.0, *expiries]).tolist())
        for (first, last), targets in zip(edges, groups.values(), strict=True):
            part = course.part(slice(first, last))
            middles = part.schedule.middles
            local = [(grid, self.backbone.variance(middles, grid.levels)) for grid in layers]
            problem = Problem(targets, part, leads[first:last], local, max(barriers), state)
            point, state = self._descend(problem, point, _LOYALTY if first else _FIRST_LOYALTY)
            lines.append(problem.line(point))
        return VolOfVol.joined(lines).scaled(self.factor.xi)

    def _descend(self, problem: Problem, start: Floats, loyalty: float) -> tuple[Floats, State]:
        """The best point tried. A pull towards `start` keeps expiries from zigzagging."""
        from scipy.optimize import lsq_linear

        point, best, bumps = start, None, _BUMP * np.eye(start.size)
        for _ in range(_MOST_ROUNDS):
            points = [point, *(point + bumps)]
            trials = self.fan_out(run_trial, points, problem)
            here, *bumped = (
                np.r_[np.arcsinh(trial.misses), loyalty * (at - start)]
                for at, trial in zip(points, trials, strict=True)
            )
            if best is None or here @ here < best[0]:
                best = here @ here, point, trials[0].end
            room = np.maximum(-point, -_LARGEST_STEP), np.minimum(_LARGEST - point, _LARGEST_STEP)
            step = lsq_linear((bumped - here).T / _BUMP, -here, room).x
            if np.abs(step).max() < _CLOSE_ENOUGH:
                break
            point = point + step
        assert best is not None
        return best[1:]


def run_trial(point: Floats, problem: Problem) -> Trial:
    course, schedule = problem.course, problem.course.schedule
    cloud, slices = problem.start.cloud.fork(), list(problem.start.slices)
    multipliers = problem.line(point)(schedule.middles, schedule.nodes)
    for step, scale in enumerate(schedule.scales):
        foreseen = mean_factor.ahead(slices, problem.leads[step])
        fields = np.array([mean_factor.read(foreseen, schedule.nodes[step]), multipliers[step]])
        cloud.move(course, step, fields, _FLAT.table)
        slices.append(mean_factor.estimate(*cloud.particles[:2], scale, slices[-1]))
    masses, prices = _solved(problem, cloud) if problem.grids else ([], _counted(problem, cloud))
    return Trial(misses(problem.targets, prices), State(cloud, slices[-2:], masses))


def _solved(problem: Problem, cloud: Cloud) -> tuple[list[Floats], Floats]:
    """The last masses on each grid, and prices extrapolated from both."""
    times, means = problem.course.schedule.times, cloud.midway()
    contracts, ends, prices = [target.contract for target in problem.targets], [], []
    for (layers, variance), masses in zip(problem.grids, problem.start.masses, strict=True):
        leg = Leg(layers, times, variance, [mean.on(layers) for mean in means], True)
        ends.append(leg.advance(masses))
        prices.append(values(layers, contracts, ends[-1]))
    return ends, prices[1] + (prices[1] - prices[0]) / 3.0


def _counted(problem: Problem, cloud: Cloud) -> Floats:
    curves, expiry = problem.course.curves, problem.course.schedule.times[-1]
    spots = curves.forward(expiry) * np.exp(cloud.particles[0])
    maxima = curves.spot * np.exp(cloud.particles[2])
    contracts = (target.contract for target in problem.targets)
    means = [np.mean(c.payoff(spots) * (maxima < c.corridor.upper)) for c in contracts]
    return curves.discount(expiry) * np.array(means)
