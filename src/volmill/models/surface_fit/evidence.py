"""Learns how noisy the quotes are, and how rough the trend, by maximising the marginal likelihood.

For a model that is linear in its coefficients this is MacKay's (1992) evidence framework. The log
variances of the prior and of the noise are each linear in a few unknowns, found by Fisher scoring.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from volmill.kernels.jit import Floats, Ints

OUTLYING = 2.5  # deviations of noise, past which a quote pulls no harder
_LONGEST_STEP = 2.0  # in log variance
_TAILS = 3.0  # degrees of freedom of the unknowns' prior: strong evidence overrules it
_EXACT_QUOTES = 2.0  # imagined, so that noise is found only where the quotes show it


@dataclass(frozen=True, eq=False)
class Variances:
    """Variances whose logarithms are linear in unknowns, which have Student's prior about zero."""

    base: Floats
    exposures: Floats
    latitudes: Floats
    """The prior deviation of each unknown."""
    unknowns: Floats

    @classmethod
    def of(cls, base: Floats, exposures: Floats, latitudes: Floats) -> Self:
        return cls(base, exposures, latitudes, np.zeros(latitudes.size))

    @property
    def values(self) -> Floats:
        return np.asarray(self.base * np.exp(self.exposures @ self.unknowns))

    def scored(self, squares: Floats, freedoms: Floats, information: Floats) -> Self:
        """Step towards where standardised `squares` match their degrees of freedom."""
        precisions = (_TAILS + 1.0) / (_TAILS * self.latitudes**2 + self.unknowns**2)
        gradient = 0.5 * (squares - freedoms) @ self.exposures - precisions * self.unknowns
        # Far from the optimum the expected information is too small or too large by this ratio.
        seen, expected = (each @ self.exposures**2 + 1e-9 for each in (squares, freedoms))
        ratio = np.clip(seen / expected, 1e-3, 1e6) + 1e-9
        stretch = np.sqrt((ratio - 1.0) / np.log(ratio))
        hessian = 0.5 * information * np.outer(stretch, stretch) + np.diag(precisions)
        step = np.linalg.solve(hessian + np.diag(0.05 * expected), gradient)
        longest = np.sqrt(np.mean(self.exposures**2, axis=0).clip(1.0)) * np.abs(step)
        return replace(
            self, unknowns=self.unknowns + step / max(1.0, longest.max() / _LONGEST_STEP)
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal law of the coefficients, given quotes that are linear in them.

    Quotes in one bin share a row of the Jacobian, so the cost of many quotes is that of a sum.
    """

    jacobian: Floats
    bins: Ints
    weights: Floats
    deviations: Floats
    """The prior's."""
    information: Floats
    """What the quotes alone say of the coefficients: the lower triangle of J' W J."""

    @classmethod
    def of(cls, jacobian: Floats, bins: Ints, weights: Floats, prior: Floats) -> Self:
        rows = np.sqrt(np.bincount(bins, weights))[:, None] * jacobian
        return cls(jacobian, bins, weights, np.sqrt(prior), blas.dsyrk(1.0, rows.T, lower=True))

    @cached_property
    def _factor(self) -> Floats:
        """Cholesky's factor of the precision of the coefficients over their prior deviations."""
        precision = self.information.T * self.deviations
        precision *= self.deviations[:, None]
        diagonal = precision.ravel()[:: len(precision) + 1]
        diagonal += 1e-13 * diagonal + 1.0
        return np.asarray(lapack.dpotrf(precision.T, lower=True, clean=False, overwrite_a=True)[0])

    @cached_property
    def root(self) -> Floats:
        """The covariance of the coefficients over their prior deviations is root' root."""
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])

    def step(self, coefficients: Floats, misses: Floats) -> Floats:
        """Return the way to the mean, from coefficients whose vols miss the quotes by `misses`."""
        pull = np.bincount(self.bins, self.weights * misses) @ self.jacobian
        gradient = pull * self.deviations + coefficients / self.deviations
        return np.asarray(-self.deviations * lapack.dpotrs(self._factor, gradient, lower=True)[0])

    def moves(self, step: Floats) -> Floats:
        """Return how far a step in the coefficients moves each quote's vol."""
        return np.asarray((self.jacobian @ step)[self.bins])

    def narrowed(self, factor: float) -> Self:
        """Return the posterior under a prior whose variances are smaller by `factor`."""
        return self if factor == 1.0 else replace(self, deviations=self.deviations / factor**0.5)

    def freedoms(self) -> Floats:
        """Return the share of each quote's noise that the fit cannot absorb."""
        whitened = blas.dtrmm(1.0, self.root * self.deviations, self.jacobian.T, lower=True)
        spread = np.einsum("ij,ij->j", whitened, whitened)
        return np.asarray(np.clip(1.0 - self.weights * spread[self.bins], 0.0, 1.0))

    def prior_after(self, prior: Variances, mean: Floats) -> Variances:
        covariance = lapack.dlauum(self.root, lower=True)[0]  # its lower triangle
        resolved, squares = 1.0 - covariance.diagonal(), np.square(covariance)
        np.fill_diagonal(squares, 0.5 * resolved**2)
        half = prior.exposures.T @ squares @ prior.exposures
        return prior.scored((mean / self.deviations) ** 2, resolved, half + half.T)


def noise_after(noise: Variances, misses: Floats, freedoms: Floats) -> Variances:
    """Return the noise that better explains the posterior mean's `misses`."""
    squares = np.minimum(misses**2 / noise.values, OUTLYING**2)
    freedoms = freedoms + _EXACT_QUOTES / freedoms.size
    return noise.scored(
        squares, freedoms, noise.exposures.T @ (freedoms[:, None] * noise.exposures)
    )


def robust_weights(misses: Floats, deviations: Floats) -> Floats:
    """Return the weights with which least squares minimises Huber's loss."""
    return np.asarray(deviations**-2.0 / np.maximum(np.abs(misses) / (OUTLYING * deviations), 1.0))


def robust_cost(misses: Floats, deviations: Floats) -> float:
    sizes = np.abs(misses) / deviations
    inner = np.minimum(sizes, OUTLYING)
    return float(inner @ (2.0 * sizes - inner))
