"""The fit of a table of exact vols, as a smooth function of those vols, and its derivative.

A desk moves one quote, fits again, and expects its bucketed vega. A prior that is learnt from the
quotes would take that move for an outlier. So here the trend's prior and its misses have fixed
sizes, its search is run to the end, and the correction is the one that `Response` makes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.market.quotes import Vanillas
from volmill.models.surface_fit.bands import TIGHTEST
from volmill.models.surface_fit.evidence import Posterior, Variances
from volmill.models.surface_fit.marks import Marks
from volmill.models.surface_fit.response import Response
from volmill.models.surface_fit.rough_prices import UNBINNED, RoughPrices
from volmill.models.surface_fit.slices import Slice, chain_for, chain_vols
from volmill.models.surface_fit.trend import EXACT_PRIOR, LATITUDES, Trend
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.models.surfaces.ramps import Ramps

_MOST_QUOTES, _MOST_EXPIRIES = 400, 30
_DEEPEST = 12.0
_MISS = 1e-3  # of the vol: how far the trend is expected to be from a quote
_WIDENINGS = (16.0, 16.0, 4.0, 4.0)  # of that, in the first steps
_FARTHEST_MISS = 8.0  # times that: quotes so rough need knots of their own
_ITERATIONS = 30
_MEMORY = 4
_CLOSE, _SETTLED = 2.0, 1e-5  # the gain in cost that a step promises
_NUDGE = 1e-4  # of a prior deviation
_PROMISED = 2.4e-5  # in vol


@dataclass(frozen=True, eq=False)
class SteadyFit:
    quotes: Vanillas
    curves: Curves
    slices: list[Slice]
    trend: Trend
    prices: RoughPrices
    coefficients: Floats
    posterior: Posterior

    @classmethod
    def of(cls, quotes: Vanillas, curves: Curves) -> Self | None:
        """Fit the trend to the mids; None if they are too many, too far out or too rough."""
        slices = Slice.split(quotes, curves)
        if len(quotes) > _MOST_QUOTES or len(slices) > _MOST_EXPIRIES:
            return None
        if any(each.vols.size > UNBINNED or each.depths.max() > _DEEPEST for each in slices):
            return None
        columns = [(s.expiry, s.at_the_money, *s.log_moneyness[[0, -1]]) for s in slices]
        trend = Trend.for_quotes(*np.transpose(columns))
        prices = RoughPrices(trend, chain_for(slices, [], rough=True), slices)
        prior = Variances(trend.variances, trend.exposures, LATITUDES, EXACT_PRIOR).values
        found = _search(prices, quotes.vol, prior)
        return cls(quotes, curves, slices, trend, prices, *found) if found else None

    def surface(self) -> tuple[DiffusionSurface, Marks] | None:
        """Return the trend as corrected to meet the quotes; None if no gentle correction does."""
        chain = chain_for(self.slices, [])
        parts = self.trend.ramps(self.quotes.expiries, chain.log_states)(self.coefficients)
        zero, exact = np.zeros(len(self.quotes)), np.full(len(self.quotes), TIGHTEST)
        trend = DiffusionSurface.of_ramps(self.curves, chain, Ramps.joined(parts))
        found = Response(trend, Marks(zero, zero, exact), self.quotes, self.curves).refitted()
        if found is None:
            return None
        offset = chain_vols(chain, found[1], self.slices) - self.quotes.vol
        if np.abs(offset).max() > _PROMISED:
            return None
        return DiffusionSurface.of_ramps(self.curves, chain, found[0]), Marks(zero, offset, exact)

    def through_trend(
        self, times: Floats, levels: Floats, in_log_vol: Floats, held: Floats
    ) -> Floats:
        """Return what the trend's own move adds to the gradient `held`, which holds the trend.

        The trend moves local vol, and leaves the correction that much less of the quotes' move.
        """
        pulls, expiries = -held @ self._jacobian, self.trend.expiries
        owners, times = np.searchsorted(expiries[:-1], times), np.minimum(times, expiries[-1])
        for owner in np.unique(owners):
            own = owners == owner
            grid = self.trend.on(times[own], levels[own])
            slopes = np.concatenate([grid.varying(self.coefficients), grid.fixed])
            by_feature = in_log_vol[:, own].transpose(1, 0, 2) @ slopes.transpose(1, 2, 0)
            pulls += np.einsum("ntc,nc->tc", by_feature[..., grid.features], grid.loadings)
        return np.asarray(pulls @ self._response)

    @cached_property
    def _jacobian(self) -> Floats:
        """The search's own Jacobian is of first order in its steps; this one is of second."""
        finer = RoughPrices(self.trend, self.prices.chain, self.slices, fineness=3)
        return 1.5 * finer.jacobian(self.coefficients) - 0.5 * self.posterior.jacobian

    @cached_property
    def _response(self) -> Floats:
        """The derivative of the coefficients in the quotes, where the search's step vanishes."""
        posterior, scales = self.posterior, self.posterior.deviations
        pulls = scales[:, None] * posterior.jacobian.T * posterior.weights
        hessian = pulls @ self._jacobian * scales + np.eye(scales.size)
        hessian += scales[:, None] * self._curvature
        return np.asarray(scales[:, None] * np.linalg.solve(hessian, pulls))

    @cached_property
    def _curvature(self) -> Floats:
        """What Gauss and Newton leave out of the Hessian, per prior deviation of a coefficient."""
        point, posterior = self.coefficients, self.posterior
        pull = posterior.weights * (self.prices.vols(point) - self.quotes.vol)
        moved = (
            self.prices.jacobian(point + move) for move in np.diag(_NUDGE * posterior.deviations)
        )
        return np.column_stack([pull @ (each - posterior.jacobian) / _NUDGE for each in moved])


def _search(prices: RoughPrices, vols: Floats, prior: Floats) -> tuple[Floats, Posterior] | None:
    """Return the coefficients at which Gauss and Newton's step vanishes; None for rough vols."""
    deviation, point = _MISS * vols.mean(), np.zeros(prior.size)
    misses = prices.vols(point) - vols
    points: list[Floats] = []
    steps: list[Floats] = []
    for widening in (*_WIDENINGS, *[1.0] * _ITERATIONS):
        weights = np.full(vols.size, (widening * deviation) ** -2.0)
        posterior = Posterior.of(prices.jacobian(point), prices.bins, weights, prior)
        step = posterior.step(point, misses)
        if np.abs(misses + posterior.moves(step)).max() > _FARTHEST_MISS * widening * deviation:
            return None
        promise = weights @ posterior.moves(step) ** 2 + step @ (step / prior)
        if widening == 1.0 and promise < _SETTLED:
            return point, posterior
        if widening == 1.0 and promise < _CLOSE:
            # Near the end the steps shrink slowly or swing, and Anderson's mixing speeds them up.
            points, steps = [*points[-_MEMORY:], point], [*steps[-_MEMORY:], step]
            changes = np.diff(steps, axis=0)
            mix = np.linalg.lstsq((changes / np.sqrt(prior)).T, step / np.sqrt(prior), 1e-8)[0]
            step = step - mix @ (np.diff(points, axis=0) + changes)
        start = weights @ misses**2 + point @ (point / prior)
        for length in (1.0, 0.4, 0.1):
            trial = point + length * step
            bend = prices.vols(trial) - vols - misses - length * posterior.moves(step)
            # Walking back into the curved valley costs a price, and saves several steps.
            trial += posterior.step(np.zeros(step.size), bend)
            others = prices.vols(trial) - vols
            if weights @ others**2 + trial @ (trial / prior) < start + _CLOSE:
                break
        else:
            if len(points) < 2:
                return None
            points, steps = [], []
            continue
        point, misses = trial, others
    return point, posterior
