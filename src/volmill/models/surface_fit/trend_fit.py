"""Fits the trend to all expiries at once, and finds the quotes' noise on the way.

Each Gauss-Newton step prices on a rough chain. The noise starts wide and may shrink only so fast,
so that broad features settle before fine ones. A warm start goes on where an earlier search ended.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from volmill.errors import UnusableStart
from volmill.kernels.jit import Floats, Ints
from volmill.models.surface_fit.evidence import (
    Posterior,
    Variances,
    noise_after,
    robust_cost,
    robust_weights,
)
from volmill.models.surface_fit.rough_prices import RoughPrices
from volmill.models.surface_fit.slices import Slice, chain_for
from volmill.models.surface_fit.start import SearchState, Start
from volmill.models.surface_fit.trend import LATITUDES, Trend

_ITERATIONS = 20
_ATTEMPTS = 6  # at a step that lowers the cost
_SCORINGS = 3  # updates of the variances for each Jacobian
_FIRST_NOISE = 0.015  # of the vol
_FASTEST_FALL = 4.0  # of the noise, in one iteration
_WARM_ITERATIONS = 6
_WARM_DAMPINGS = 1000.0, 25.0  # of the first two steps: what the quotes barely see would overshoot
_WARM_MISS = 0.05  # of the vol: the most by which a warm start may miss the median quote


class TrendFit:
    """The search for the trend's coefficients. Arrays by quote run through `slices` in turn."""

    def __init__(
        self, slices: list[Slice], noise: Variances, least: Floats, start: Start | None
    ) -> None:
        """The noise is never taken to be under `least`, a deviation for each quote."""
        self.slices, self._noise, self._least = slices, noise, least
        columns = [(s.expiry, s.at_the_money, *s.log_moneyness[[0, -1]]) for s in slices]
        self.trend = Trend.for_quotes(*np.transpose(columns))
        self.prices = RoughPrices(self.trend, chain_for(slices, [], rough=True), slices)
        self._targets = np.concatenate([each.vols for each in slices])
        self._prior = Variances.of(self.trend.variances, self.trend.exposures, LATITUDES)
        self.coefficients = np.zeros(self._prior.base.size)
        self.freedoms = np.ones(self._targets.size)
        self._damping = self._floor = 1.0
        if start is None:
            self.misses = self.misses_at(self.coefficients)
            self._search()
        else:
            self._resume(start)

    @property
    def state(self) -> SearchState:
        unknowns = self._prior.unknowns, self._noise.unknowns
        return SearchState(self.trend, self.coefficients, *unknowns, self._floor)

    @property
    def noise(self) -> Floats:
        """The standard deviation of each quote's noise, in vol."""
        return np.sqrt(self._noise.values)

    @property
    def positions(self) -> Ints:
        """Where the quotes that were fitted stand among all the quotes."""
        return np.concatenate([each.positions for each in self.slices])

    def unbias(self, vols: Floats) -> None:
        """Make up for the rough chain's error, given the quotes' `vols` on the fine one."""
        misses = vols - np.concatenate([each.vols for each in self.slices])
        self._targets = self._targets + self.misses - misses
        self.misses = misses
        if self._descend() > 1.0:
            self._descend()

    def misses_at(self, coefficients: Floats) -> Floats:
        return self.prices.vols(coefficients) - self._targets

    def cost(self, coefficients: Floats, misses: Floats) -> float:
        """Return twice the negative log posterior, but for a constant."""
        standard = coefficients / self._posterior.deviations
        return robust_cost(misses, self._deviations) + float(standard @ standard)

    def _search(self) -> None:
        for iteration in range(_ITERATIONS):
            jacobian = self.prices.jacobian(self.coefficients)
            if (
                self._iterate(jacobian, self.misses, _SCORINGS if iteration else 0)
                and iteration > 2
            ):
                return
            if np.mean(np.abs(self.misses) < 2.0 * self._deviations) > 0.6:
                self._floor /= _FASTEST_FALL

    def _resume(self, start: Start) -> None:
        self._prior = replace(self._prior, unknowns=start.state.prior)
        self._noise = replace(self._noise, unknowns=start.state.noise)
        self.coefficients = start.carried_to(self.trend, self._prior.values)
        self._floor, self.misses = start.state.floor, self.misses_at(self.coefficients)
        if not (miss := np.median(np.abs(self.misses) / self._targets)) < _WARM_MISS:
            raise UnusableStart(f"the smiles have changed shape by {miss:.0%} of their vols")
        # The first misses are the market's move, and must not be taken for outliers.
        jacobian = self.prices.jacobian(self.coefficients)
        self._damping = _WARM_DAMPINGS[0]
        self._iterate(jacobian, np.zeros(self.misses.size), 0)
        self._damping = _WARM_DAMPINGS[1]
        for iteration in range(_WARM_ITERATIONS):
            if iteration % 2:  # so near the answer, a Jacobian serves two steps
                jacobian = self.prices.jacobian(self.coefficients)
            if self._iterate(jacobian, self.misses, 1):
                return
            if self._is_held:
                self._floor /= _FASTEST_FALL
        raise UnusableStart(f"the search did not settle in {_WARM_ITERATIONS} steps")

    def _iterate(self, jacobian: Floats, misses: Floats, scorings: int) -> bool:
        """Update the variances and take a step, weighted for `misses`. Return if it has settled."""
        least = np.maximum(self._least, self._floor * self._first_floor)
        before = self._deviations = np.maximum(self.noise, least)
        for _ in range(scorings):
            posterior = self.linearised(jacobian, misses)
            step = posterior.step(self.coefficients, self.misses)
            misses = self.misses + posterior.moves(step)
            self.freedoms = posterior.freedoms()
            self._prior = posterior.prior_after(self._prior, self.coefficients + step)
            self._noise = noise_after(self._noise, misses, self.freedoms)
            self._deviations = np.maximum(self.noise, least)
        self._posterior = self.linearised(jacobian, misses)
        gain, change = self._descend(), np.abs(np.log(self._deviations / before)).mean()
        return bool(not self._is_held and change < 0.1 and gain < 1.0 + 0.02 * misses.size)

    @property
    def _is_held(self) -> bool:
        """Whether the floor is still above the noise of most quotes."""
        floor = self._floor * self._first_floor
        return bool(np.median(floor / np.maximum(self.noise, self._least)) > 1.0)

    @cached_property
    def _first_floor(self) -> Floats:
        """Return a noise so wide that no bin, and no wing, can lead the first steps astray."""
        scores = np.concatenate([each.log_moneyness / each.deviation for each in self.slices])
        crowds = np.bincount(self.prices.bins)[self.prices.bins]
        return np.asarray(_FIRST_NOISE * self._targets * np.sqrt(crowds * (1.0 + scores**2 / 4.0)))

    def linearised(self, jacobian: Floats, misses: Floats) -> Posterior:
        weights = robust_weights(misses, self._deviations)
        return Posterior.of(jacobian, self.prices.bins, weights, self._prior.values)

    def _descend(self) -> float:
        """Take Levenberg and Marquardt's step, and return by how much the cost fell."""
        posterior, cost = self._posterior, self.cost
        start = cost(self.coefficients, self.misses)
        for _ in range(_ATTEMPTS):
            damped = posterior.narrowed(self._damping)
            step = damped.step(self.coefficients / self._damping, self.misses)
            trial, foreseen = self.coefficients + step, self.misses + damped.moves(step)
            misses, promise = self.misses_at(trial), start - cost(trial, foreseen)
            # The hyperbola and the cosines can trade off along a curved valley: walk back into it.
            if 1.0 + 0.1 * promise < cost(trial, misses) - start + promise < np.inf:
                back = trial + damped.step(np.zeros(step.size), misses - foreseen)
                if cost(back, others := self.misses_at(back)) < cost(trial, misses):
                    trial, misses = back, others
            gain = start - cost(trial, misses)
            if gain > 0.7 * promise:
                self._damping = max(self._damping / 5.0, 1.0)
            elif not gain > 0.3 * promise - 0.5:
                self._damping *= 8.0
            if gain > -0.5:
                self.coefficients, self.misses = trial, misses
                return max(gain, promise)
        return 0.0
