"""Fits one expiry's shape to its touches, by Gauss-Newton on the forward PIDE's exact gradient.

This is algorithm 1 of Bain et al. (2019), but for one change: the vanillas are not in the
objective, because the PIDE divides the shape by its mean given spot and so keeps them all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.base import Job
from volmill.models.maximum.backbone import Backbone
from volmill.models.maximum.targets import Selection, Target, misses
from volmill.pricing import grids
from volmill.pricing.maximum.layers import Layers
from volmill.pricing.maximum.pide import Leg, Projection, Recording, payout, values
from volmill.pricing.maximum.shape import Shape, roughness

SPLINES = 8  # in each direction
_CELLS, _STEPS = 160, 12  # of the coarse grid; the steps are to an expiry
_LOOSER = (0.3, 0.1)  # tried side by side when the first smoothing leaves a quote outside
_LARGEST_COEFFICIENT = 3.0
_MOST_SOLVES = 25
_SLOPE = 2.0  # weight of slopes against bends
_STEADINESS = 2.0
_ANCHOR = 0.03  # pins the level of the shape, which no price depends on


@dataclass(frozen=True, eq=False)
class Period:
    """From one expiry to the next on one grid, with the masses that it starts from."""

    layers: Layers
    times: Floats
    variance: Floats
    masses: Floats

    @classmethod
    def of(
        cls, backbone: Backbone, layers: Layers, masses: Floats, start: float, end: float, level: int
    ) -> Self:
        times = backbone.times(start, end, _STEPS)
        # The first step has no earlier one to foresee its mean shape from, so it is cut short.
        times = np.insert(times, 1, 0.75 * times[0] + 0.25 * times[1])
        times = grids.subdivided(times, np.full(times.size - 1, 1 << level))
        variance = backbone.variance(0.5 * (times[1:] + times[:-1]), layers.levels)
        return cls(layers, times, variance, masses)

    def leg(self, shape: Shape) -> Leg:
        shapes = [shape.on(self.layers)] * len(self.variance)
        return Leg(self.layers, self.times, self.variance, shapes, keeps_vanillas=True)

    def prices(self, targets: Sequence[Target], masses: Floats) -> Floats:
        return values(self.layers, [target.contract for target in targets], masses)


@dataclass(frozen=True, eq=False)
class Problem:
    targets: Sequence[Target]
    coarse: Period
    fine: Period
    previous: Shape
    """The last expiry's coefficients, with this expiry's width."""

    @property
    def steadiness(self) -> float:
        """Weight of the change since the last expiry, as if shapes were Brownian in log time."""
        start, end = self.coarse.times[[0, -1]]
        return float(_STEADINESS / np.sqrt(np.log(end / start))) if start > 0.0 else 0.0

    def solve(self, shape: Shape) -> tuple[list[Floats], Floats, Floats]:
        """The last masses on each grid, the coarse prices, and prices extrapolated from both."""
        periods = self.coarse, self.fine
        masses = [period.leg(shape).advance(period.masses) for period in periods]
        coarse, fine = (periods[n].prices(self.targets, masses[n]) for n in range(2))
        return masses, coarse, fine + (fine - coarse) / 3.0


@dataclass(frozen=True, eq=False)
class Candidate:
    smoothing: float
    shape: Shape
    masses: list[Floats]
    outside: int
    """Targets that it prices outside bid-ask."""


def fit_shapes(job: Job[Any], smoothing: float) -> tuple[Floats, list[Shape], Floats]:
    """Each expiry, its shape, and the smoothing that let it meet most quotes."""
    groups = Selection.of(job.market, job.context.surface).by_expiry("lmv")
    backbone, expiries = Backbone.of(job.context), [*groups]
    barriers = [target.contract.corridor.upper for group in groups.values() for target in group]
    grids = [backbone.layers(expiries, barriers, _CELLS, level) for level in range(2)]
    masses = [layers.start_masses() for layers in grids]
    coefficients, chosen = np.zeros((SPLINES, SPLINES)), []
    for start, end in pairwise([0.0, *expiries]):
        coarse, fine = (Period.of(backbone, grids[n], masses[n], start, end, n) for n in range(2))
        problem = Problem(groups[end], coarse, fine, Shape(coefficients, backbone.width(end)))
        candidates = job.fan_out(fit_shape, [smoothing], problem)
        if candidates[0].outside:
            candidates += job.fan_out(fit_shape, [smoothing * s for s in _LOOSER], problem)
        chosen.append(min(candidates, key=lambda candidate: candidate.outside))
        coefficients, masses = chosen[-1].shape.coefficients, chosen[-1].masses
    weights = np.array([candidate.smoothing for candidate in chosen])
    return np.array(expiries), [candidate.shape for candidate in chosen], weights


def mean_shapes(
    backbone: Backbone, expiries: list[float], shapes: Sequence[Shape]
) -> tuple[Floats, Floats, Floats]:
    """Times, levels, and E[shape | spot] at each pair, extrapolated from two grids."""
    coarse, fine = (backbone.layers(expiries, (), _CELLS, level) for level in range(2))
    times, log_means = [], []
    for (_, rough), (finer_times, finer) in zip(
        _log_means(backbone, coarse, 0, expiries, shapes),
        _log_means(backbone, fine, 1, expiries, shapes),
        strict=True,
    ):
        correction = (finer[::2, ::2] - rough) / 3.0
        times.append(finer_times)
        log_means.append(finer + _doubled(_doubled(correction).T).T)
    return np.concatenate(times), fine.levels, np.exp(np.concatenate(log_means))


def _log_means(
    backbone: Backbone, layers: Layers, level: int, expiries: list[float], shapes: Sequence[Shape]
) -> Iterator[tuple[Floats, Floats]]:
    """For each period, its times and ln E[shape | spot] at them."""
    start_masses = layers.start_masses()
    for (start, end), shape in zip(pairwise([0.0, *expiries]), shapes, strict=True):
        leg = Period.of(backbone, layers, start_masses, start, end, level).leg(shape)
        means = []
        for masses in leg.history(start_masses):
            means.append(Projection.of(layers, masses, leg.shapes[0]).means)
        start_masses = masses
        yield leg.times, np.log(means)


def _doubled(rows: Floats) -> Floats:
    """With the mean of each two neighbours put between them."""
    return np.insert(rows, np.arange(1, len(rows)), 0.5 * (rows[1:] + rows[:-1]), axis=0)


def fit_shape(smoothing: float, problem: Problem) -> Candidate:
    """Minimise on the coarse grid, twice, each time allowing for that grid's own error."""
    from scipy.optimize import least_squares

    shape = problem.previous
    masses, coarse, accurate = problem.solve(shape)
    for _ in range(2):
        objective = _Objective(problem, smoothing, accurate - coarse)
        found = least_squares(
            objective.residuals,
            shape.coefficients.ravel(),
            objective.jacobian,
            bounds=(-_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT),
            ftol=1e-3,
            max_nfev=_MOST_SOLVES,
        )
        shape = objective.shape(found.x)
        masses, coarse, accurate = problem.solve(shape)
    outside = int(np.sum(np.abs(misses(problem.targets, accurate)) > 1.0))
    return Candidate(smoothing, shape, masses, outside)


@dataclass(eq=False)
class _Objective:
    """Misses in half-spreads, then the roughness of the shape and of its change in time.

    A miss enters through asinh, so that one stray quote does not drag its neighbours far.
    """

    problem: Problem
    smoothing: float
    grid_errors: Floats
    last: tuple[Floats, Recording, Floats] | None = None

    def shape(self, point: Floats) -> Shape:
        return replace(self.problem.previous, coefficients=point.reshape(SPLINES, SPLINES).copy())

    def residuals(self, point: Floats) -> Floats:
        change = point - self.problem.previous.coefficients.ravel()
        rough = self._penalty @ point, self.problem.steadiness * self._penalty @ change
        return np.concatenate([np.arcsinh(self._solved(point)[1]), *rough])

    def jacobian(self, point: Floats) -> Floats:
        layers, shape = self.problem.coarse.layers, self.shape(point)
        recording, errors = self._solved(point)
        rows = []
        for target, error in zip(self.problem.targets, errors, strict=True):
            _, gradient = recording.pull_back(payout(layers, target.contract))
            slope = 1.0 / (target.half_spread * np.hypot(1.0, error))
            rows.append(slope * shape.pull_back(layers, gradient).ravel())
        return np.vstack([*rows, self._penalty, self.problem.steadiness * self._penalty])

    @cached_property
    def _penalty(self) -> Floats:
        anchored = np.vstack([roughness(SPLINES, _SLOPE), _ANCHOR * np.eye(SPLINES**2)])
        return self.smoothing * np.linalg.qr(anchored, mode="r")

    def _solved(self, point: Floats) -> tuple[Recording, Floats]:
        if self.last is None or not np.array_equal(point, self.last[0]):
            period, targets = self.problem.coarse, self.problem.targets
            recording = period.leg(self.shape(point)).record(period.masses)
            prices = period.prices(targets, recording.masses[-1]) + self.grid_errors
            self.last = point.copy(), recording, misses(targets, prices)
        return self.last[1:]
