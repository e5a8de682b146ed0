"""A few consecutive expiries as one problem: implied vols from the correction's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from volmill.kernels.fit.chain import advance_tangents, march
from volmill.kernels.jit import Floats
from volmill.market import black
from volmill.models.surface_fit.bands import Bands
from volmill.models.surface_fit.slices import NEGLIGIBLE, Slice, strike_weights
from volmill.models.surface_fit.vol_spline import VolSpline
from volmill.models.surfaces.chain import MarkovChain
from volmill.models.surfaces.ramps import Ramps

_SUBSTEPS = 8  # of a rough price, for each step of the Jacobian


@dataclass(frozen=True, eq=False)
class Period:
    """The time from one quoted expiry to the next, and the quotes at its end.

    Its local vol is the trend's, times the exponential of a spline that does not vary in time.
    """

    quotes: Slice
    bands: Bands
    spline: VolSpline
    chain: MarkovChain
    trend: Ramps
    rough_chain: MarkovChain
    rough_spans: Floats
    rough_trend: Floats
    """The trend's local variance, by rough step and state."""

    @cached_property
    def design(self) -> Any:
        return self.spline.design(self.chain.log_states)

    @cached_property
    def rough_design(self) -> Any:
        return self.spline.design(self.rough_chain.log_states)

    @cached_property
    def strike_weights(self) -> Any:
        return strike_weights(self.rough_chain, self.quotes.log_moneyness)

    def ramps(self, coefficients: Floats) -> Ramps:
        return Ramps(self.trend.times, self.trend.vols * np.exp(self.design @ coefficients))

    def rough_variances(self, coefficients: Floats) -> Floats:
        return np.asarray(self.rough_trend * np.exp(2.0 * (self.rough_design @ coefficients)))

    def evolve_roughly(
        self, masses: Floats, variances: Floats, substeps: int = _SUBSTEPS
    ) -> Floats:
        """Return the rough chain's masses after each step."""
        steps = np.full(self.rough_spans.size, substeps)
        return march(masses, variances, *self.rough_chain.unit_rates, self.rough_spans, steps)


@dataclass(frozen=True, eq=False)
class Window:
    periods: Sequence[Period]
    masses: Floats
    """At the start of the first period."""
    rough_masses: Floats

    @cached_property
    def edges(self) -> list[int]:
        """Where each period's coefficients start, and the last one's end."""
        return [0, *np.cumsum([period.spline.size for period in self.periods]).tolist()]

    def split(self, coefficients: Floats) -> list[Floats]:
        return np.split(coefficients, self.edges[1:-1])

    def vols(self, coefficients: Floats) -> Floats:
        """Return the quotes' vols exactly as the surface will."""
        masses, vols = self.masses, []
        for period, own in zip(self.periods, self.split(coefficients), strict=True):
            masses = period.chain.evolve(masses, period.ramps(own))
            vols.append(period.quotes.implied_vols(period.chain, masses))
        return np.concatenate(vols)

    def rough_vols(self, coefficients: Floats) -> Floats:
        """Return the same from the rough chain, quickly and with a small and steady bias."""
        masses, vols = self.rough_masses, []
        for period, own in zip(self.periods, self.split(coefficients), strict=True):
            masses = period.evolve_roughly(masses, period.rough_variances(own))[-1]
            vols.append(period.quotes.implied_vols(period.rough_chain, masses))
        return np.concatenate(vols)

    def jacobian(self, coefficients: Floats) -> Floats:
        """Return the vols' derivatives, by the tangent equations of single rough steps."""
        masses = self.rough_masses
        tangents = np.full((masses.size, coefficients.size), NEGLIGIBLE)
        rows = []
        for index, own in enumerate(self.split(coefficients)):
            period, quotes = self.periods[index], self.periods[index].quotes
            masses = _advance_with_tangents(period, own, masses, tangents, self.edges[index])
            vols = quotes.implied_vols(period.rough_chain, masses)
            vega = black.vega(quotes.expiry, quotes.log_moneyness, vols)
            block = period.strike_weights @ tangents / (vega[:, None] + NEGLIGIBLE)
            block[:, self.edges[index + 1] :] = 0.0
            rows.append(block)
        return np.concatenate(rows)


def _advance_with_tangents(
    period: Period, coefficients: Floats, masses: Floats, tangents: Floats, offset: int
) -> Floats:
    chain, variances = period.rough_chain, period.rough_variances(coefficients)
    history = period.evolve_roughly(masses, variances, 1)
    sources = 2.0 * period.rough_spans[:, None] * variances * chain.time_value_rates * history
    first_column = offset + period.rough_design.indices[::4].astype(np.int64)
    basis = period.rough_design.data.reshape(-1, 4)
    columns, (up, down) = offset + coefficients.size, chain.unit_rates
    for source, row, dt in zip(sources, variances, period.rough_spans.tolist(), strict=True):
        advance_tangents(tangents, columns, source, first_column, basis, up * row, down * row, dt)
    return np.asarray(history[-1])
