"""Particles that carry their running maximum, and E[U | spot, maximum] from them.

Bain et al. (2019, section 4.3) average over neighbours found by a k-d tree. Here the particles are
binned and a spline is fitted to the bins, which is linear in the particles and has no bias where
their density is steep.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np

from volmill.engines.mc.maximum_paths import SpotSchedule
from volmill.engines.pide.shape import Shape, ShapeTable, roughness
from volmill.engines.two_factor import Factor
from volmill.errors import FitError
from volmill.kernels.fit.maximum_particles import BINS, bin_cloud, move_cloud
from volmill.kernels.jit import Floats
from volmill.kernels.math import bicubic
from volmill.kernels.mc.slv_steps import Move
from volmill.models.maximum.spot_local_vol import SpotLocalVol

SPLINES = 10  # in each direction
_STIFFNESS = 0.5  # of the penalty, in particles
_SLOPE = 0.5
_ITERATIONS = 3
_LARGEST_STEP = 0.7


@dataclass(frozen=True, eq=False)
class CloudSteps:
    """The steps that a cloud takes."""

    schedule: SpotSchedule
    moves: list[Move]
    widths: Floats
    """The width of the shape at the end of each step."""

    @classmethod
    def of(cls, local_vol: SpotLocalVol, factor: Factor, times: Floats) -> Self:
        schedule = SpotSchedule.of(local_vol.diffusion, local_vol.curves, times, local_vol.side)
        return cls(schedule, factor.moves(times), local_vol.widths(times[1:]))

    def part(self, steps: slice) -> Self:
        return type(self)(self.schedule.part(steps), self.moves[steps], self.widths[steps])


@dataclass(eq=False)
class MaximumCloud:
    size: int
    seed: int
    number: int = 0
    particles: Floats | None = None
    """Rows of log-moneyness, the factor U, and ln(maximum / today's spot); none until it moves."""
    steps_taken: int = 0
    means: list[Shape] = field(default_factory=lambda: [Shape(np.zeros((SPLINES, SPLINES)), 0.0)])
    """E[U | spot, maximum] at each time so far."""

    def copy(self, since: int = 0) -> Self:
        """Return a cloud that can move on its own, with the means from position `since` on."""
        particles = None if self.particles is None else np.array(self.particles)
        return replace(self, particles=particles, means=self.means[since:])

    def move(self, steps: CloudSteps, step: int, fields: Floats, shape: ShapeTable) -> Floats:
        """Take one step, estimate the mean there, and return the particles.

        See `SpotSchedule.step_data` for `fields`.
        """
        if self.particles is None:
            self.particles = np.repeat([[0.0], [1.0], [0.0]], self.size, axis=1)
        schedule, key = steps.schedule, (self.seed, self.number, self.steps_taken)
        levels, _, maxima = self.particles
        schedule.begin(step, levels)
        move_cloud(self.particles, key, *schedule.step_data(step, fields, shape, steps.moves[step]))
        self.steps_taken += 1
        time, width = schedule.times[step + 1], float(steps.widths[step])
        bins = bin_cloud(self.particles, float(schedule.growth[step, 1]), width, schedule.sign)
        schedule.end(step, levels, maxima)
        if not np.isfinite(bins).all():
            raise FitError(f"particles left the range of floating point by {time:.3g} years")
        self.means.append(Shape(_regression(bins, self.means[-1].coefficients), width))
        return self.particles

    def midway(self) -> list[Shape]:
        """Return the mean at the middle of each step taken."""
        return [before.towards(after, 0.5) for before, after in pairwise(self.means)]


def _regression(bins: Floats, guess: Floats) -> Floats:
    """Return the coefficients of a gamma regression with a log link, by Fisher scoring on the bins.

    At its solution U / mean averages one under every spline, which is the calibration condition.
    """
    from scipy.linalg import cho_factor, cho_solve

    basis, products, penalty = _design()
    counts, sums = bins[..., 0], bins[..., 1]
    information = (products.T @ counts @ products).reshape((SPLINES,) * 4).transpose(0, 2, 1, 3)
    factors = cho_factor(information.reshape(penalty.shape) + penalty, check_finite=False)
    coefficients = np.array(guess)
    for _ in range(_ITERATIONS):
        excess = sums * np.exp(-basis @ coefficients @ basis.T) - counts
        score = (basis.T @ excess @ basis).ravel() - penalty @ coefficients.ravel()
        step = cho_solve(factors, score, check_finite=False).reshape(guess.shape)
        coefficients += np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
    return coefficients


@cache
def _design() -> tuple[Floats, Floats, Floats]:
    """Return the splines at the bins' centres, their products in pairs, and the penalty."""
    basis = bicubic.basis((np.arange(BINS) + 0.5) / BINS, SPLINES)
    rough = roughness(SPLINES, _SLOPE)
    return (
        basis,
        (basis[:, :, None] * basis[:, None]).reshape(BINS, -1),
        _STIFFNESS * rough.T @ rough,
    )
