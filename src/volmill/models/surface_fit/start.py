"""What a fit leaves for the next one to start from, and how it is carried to a moved market."""

from dataclasses import dataclass

import numpy as np

from volmill.errors import UnusableStart
from volmill.kernels.jit import Floats, Ints
from volmill.models.surface_fit.trend import Trend
from volmill.models.surface_fit.trend_grid import COSINES, LEVEL
from volmill.models.surfaces.diffusion import DiffusionSurface

_MOST_MOVE = 0.15  # of at-the-money vol, in logarithms
_SAMPLES_PER_E_FOLD, _SAMPLES_IN_U = 6.0, 80
_FIDELITY = 1e-3  # to which a feature's weight is carried over


@dataclass(frozen=True, eq=False)
class SearchState:
    """Where the search for a trend ended."""

    trend: Trend
    coefficients: Floats
    prior: Floats
    """The unknowns of the prior's variances."""
    noise: Floats
    """The unknowns of the noise's variances."""
    floor: float
    """The share of the first floor under the noise that was left."""


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier surface, as a first guess at that of a market `elapsed` variance years later."""

    surface: DiffusionSurface
    state: SearchState
    elapsed: float

    def carried_to(self, trend: Trend, variances: Floats) -> Floats:
        """Return the coefficients in the terms of a new trend, whose prior has these `variances`.

        Smiles keep their shape in standard deviations, and their height over the line of
        at-the-money vols. What a period has of its own stays with its dates.
        """
        old, times = self.state.trend, trend.knots(0.0, trend.expiries[-1], _SAMPLES_PER_E_FOLD)
        moves = np.log(trend.deviation(trend.expiries) / old.deviation(trend.expiries))
        moves -= 0.5 * (trend.clock(trend.expiries) - old.clock(trend.expiries))
        if (move := abs(float(np.median(moves)))) > _MOST_MOVE:
            raise UnusableStart(
                f"at-the-money vols have moved by {np.expm1(move):.0%} of themselves"
            )
        wanted, loadings = self._weights(times, trend), trend.loadings(times)
        coefficients, own = np.zeros(variances.size), trend.own_columns
        smooth = np.arange(variances.size) < own.min()
        for feature in np.unique(trend.features[smooth]):
            columns = smooth & (trend.features == feature)
            basis, ridge = loadings[:, columns], np.diag(_FIDELITY**2 / variances[columns])
            coefficients[columns] = np.linalg.solve(
                basis.T @ basis + ridge, wanted[:, feature] @ basis
            )
        coefficients[own] = self.state.coefficients[
            old.own_columns[self._periods(old.expiries, trend.expiries)]
        ]
        return coefficients

    def correction(self, expiries: Floats, sites: list[Floats]) -> list[Floats]:
        """Return the earlier correction to log local vol, at each new period's `sites`."""
        surface, old = self.surface, self.state
        ends = surface.expiries[self._periods(surface.expiries, expiries)]
        width = max(own.size for own in sites)
        levels = np.array([np.resize(own, width) for own in sites])
        trend = old.trend.on(ends, levels).variances(old.coefficients)
        logs = 0.5 * np.log(surface.local_variance(ends, levels) / trend)
        return [row[: own.size] for row, own in zip(logs, sites, strict=True)]

    def _periods(self, old: Floats, new: Floats) -> Ints:
        """Return the old period that holds the middle of each new one, by the calendar."""
        middles = 0.5 * (np.r_[0.0, new[:-1]] + new)
        return np.asarray(np.searchsorted(old[:-1], middles + self.elapsed))

    def _weights(self, times: Floats, trend: Trend) -> Floats:
        """Return the smooth part of the old trend as weights of the new features, by time."""
        old, coefficients = self.state.trend, self.state.coefficients.copy()
        coefficients[old.own_columns] = 0.0
        loadings = old.loadings(np.minimum(times, old.expiries[-1]))
        weights = (loadings * coefficients) @ np.eye(old.features.max() + 1)[old.features]
        u = np.linspace(*trend.u_range, _SAMPLES_IN_U)
        basis = np.c_[np.ones(u.size), _cosines(trend, u)]
        ripples = np.linalg.lstsq(basis, _cosines(old, u) @ weights[:, COSINES:].T)[0].T
        weights[:, LEVEL] += ripples[:, 0]
        return np.hstack([weights[:, :COSINES], ripples[:, 1:]])


def _cosines(trend: Trend, u: Floats) -> Floats:
    low, high = trend.u_range
    angles = np.pi * np.clip((u - low) / (high - low), 0.0, 1.0)
    return np.cos(np.outer(angles, np.arange(1, trend.features.max() + 2 - COSINES)))
