"""Levenberg-Marquardt for the bands' piecewise quadratic cost under a quadratic prior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from volmill.kernels.jit import Floats
from volmill.models.surface_fit.bands import Bands
from volmill.models.surface_fit.window import Window

_ITERATIONS = 40
_INNER_ITERATIONS = 8
_CORRECTIONS = 3
_LONGEST_STEP = 1.0  # in log vol


@dataclass(frozen=True, eq=False)
class Prior:
    """The cost c' matrix c + 2 offset' c + constant."""

    matrix: Floats
    offset: Floats
    constant: float

    def times(self, factor: float) -> "Prior":
        return Prior(factor * self.matrix, factor * self.offset, factor * self.constant)

    def cost(self, coefficients: Floats) -> float:
        return float(coefficients @ (self.matrix @ coefficients + 2 * self.offset) + self.constant)


@dataclass(frozen=True, eq=False)
class _Point:
    coefficients: Floats
    vols: Floats
    cost: float


def descend(
    window: Window, bands: Bands, prior: Prior, coefficients: Floats, vols: Floats, tolerance: float
) -> Floats:
    """Improve coefficients that give `vols`, until a step gains under `tolerance` of the cost."""
    bias = window.rough_vols(coefficients) - vols

    def judged(point: Floats, vols: Floats) -> _Point:
        return _Point(point, vols, bands.cost(bands.misses(vols)) + prior.cost(point))

    def visit(point: Floats) -> _Point:
        return judged(point, window.rough_vols(point) - bias)

    here = judged(coefficients, vols)
    damping = 1e-3 * here.cost / coefficients.size
    for _ in range(_ITERATIONS):
        jacobian = window.jacobian(here.coefficients) / bands.half_width[:, None]
        best = here
        while best is here:
            misses = bands.misses(here.vols)
            step, expected = _step(jacobian, misses, bands, prior, here.coefficients, damping)
            promise = here.cost - expected
            if not promise > tolerance * (here.cost + 1.0):
                return here.coefficients
            if np.abs(step).max() > _LONGEST_STEP:
                damping = max(4.0 * damping, 0.2 * promise / float(step @ step))
                continue
            trial = visit(here.coefficients + step)
            # Narrow bands make a curved valley: walk back into it before judging the step.
            for _ in range(_CORRECTIONS):
                if not np.isfinite(trial.cost) or here.cost - trial.cost > 0.7 * promise:
                    break
                corrected = visit(_corrected(jacobian, trial, bands, prior, damping))
                if not corrected.cost < trial.cost:
                    break
                trial = corrected
            best = trial if trial.cost < here.cost else here
            if here.cost - best.cost > 0.6 * promise:
                damping /= 5.0
            elif here.cost - best.cost < 0.2 * promise:
                damping = max(4.0 * damping, 0.5 * promise / float(step @ step))
        here = best
        # A step that went as foreseen leaves the next nothing to find, unless quotes are exact.
        if abs(here.cost - expected) < tolerance * here.cost and not bands.tight.any():
            break
    return here.coefficients


def _corrected(
    jacobian: Floats, trial: _Point, bands: Bands, prior: Prior, damping: float
) -> Floats:
    misses = bands.misses(trial.vols)
    step, _ = _step(jacobian, misses, bands, prior, trial.coefficients, 10.0 * damping)
    return trial.coefficients + step / max(1.0, float(np.abs(step).max()) / _LONGEST_STEP)


def _step(
    jacobian: Floats, misses: Floats, bands: Bands, prior: Prior, start: Floats, damping: float
) -> tuple[Floats, float]:
    """Minimise the damped cost of the linearised vols. Returns the step and its undamped cost."""

    def cost(step: Floats, moved: Floats) -> float:
        return bands.cost(moved) + prior.cost(start + step) + damping * float(step @ step)

    step = np.zeros(start.size)
    first = best = cost(step, misses)
    hessian = (prior.matrix + damping * np.eye(start.size)).T  # only its lower triangle is kept
    counted = np.zeros(misses.size)
    for _ in range(_INNER_ITERATIONS):
        slopes, curvatures = bands.slopes(misses)
        # Most quotes stay inside their bands, where the curvature does not change.
        changes = curvatures - counted
        for sign in (1.0, -1.0):
            if (changed := np.flatnonzero(sign * changes > 0.2 * counted)).size:
                rows = jacobian[changed]
                rows *= np.sqrt(sign * changes[changed, None])
                hessian = blas.dsyrk(sign, rows.T, 1.0, hessian, lower=True, overwrite_c=True)
                counted[changed] = curvatures[changed]
        gradient = slopes @ jacobian + prior.matrix @ (start + step) + prior.offset + damping * step
        direction = -_solve(hessian, gradient)
        movement = jacobian @ direction
        length = 1.0
        while (value := cost(step + length * direction, misses + length * movement)) > best:
            length *= 0.4
            if length < 1e-4:
                return step, best - damping * float(step @ step)
        step, misses = step + length * direction, misses + length * movement
        gain, best = best - value, value
        if length == 1.0 and gain < 0.05 * (first - best):
            break
    return step, best - damping * float(step @ step)


def _solve(hessian: Floats, gradient: Floats) -> Floats:
    # Exact quotes outweigh the prior by many orders; the ridge covers the rounding in their sum.
    ridged = hessian.copy("F")
    np.fill_diagonal(ridged, (1.0 + 1e-13) * hessian.diagonal())
    factor = cho_factor(ridged, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(factor, gradient, check_finite=False))
