"""The trend's vols, and their derivatives in its coefficients, from a rough chain."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from volmill.kernels.fit.chain import march
from volmill.kernels.fit.trend import march_tangents, read_tangents
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.math.lanes import LANES
from volmill.market import black
from volmill.models.surface_fit.slices import NEGLIGIBLE, Slice, chain_vols, strike_weights
from volmill.models.surface_fit.trend import Trend
from volmill.models.surfaces.chain import MarkovChain

UNBINNED = 24  # quotes of an expiry
_BIN_WIDTH = 0.12  # in u
_SUBSTEPS = 16  # of a price, for each step of the Jacobian


@dataclass(frozen=True, eq=False)
class _Packing:
    """The coefficients in groups that share a feature, one to a lane, as the kernel takes them."""

    features: Ints
    """Of each group. The groups are in the order in which the steps first move them."""
    first_steps: Ints
    slots: Ints
    """Where each coefficient stands among the lanes of all the groups."""
    loadings: Floats
    """By step, group and lane."""

    @classmethod
    def of(cls, features: Ints, loadings: Floats) -> Self:
        firsts = (loadings != 0.0).argmax(axis=0)
        alike = [np.flatnonzero(features == feature) for feature in np.unique(features)]
        groups = [own[at : at + LANES] for own in alike for at in range(0, own.size, LANES)]
        groups.sort(key=lambda group: firsts[group].min())
        slots = np.empty(features.size, np.int64)
        for number, group in enumerate(groups):
            slots[group] = number * LANES + np.arange(group.size)
        packed = np.zeros((len(loadings), len(groups) * LANES))
        packed[:, slots] = loadings
        return cls(
            np.array([features[group[0]] for group in groups]),
            np.array([firsts[group].min() for group in groups]),
            slots,
            packed.reshape(len(loadings), -1, LANES),
        )


@dataclass(frozen=True, eq=False)
class Tangents:
    """The trend's prices to first order, from single implicit steps."""

    jacobian: Floats
    """The derivative of each bin's vol in each coefficient."""
    masses: Floats
    """By expiry and state."""
    calls: dict[int, Floats]
    """The derivative of the call at each state, for the expiries that were asked for."""


class RoughPrices:
    """Close quotes share a bin, and each bin has one row of the Jacobian."""

    def __init__(
        self, trend: Trend, chain: MarkovChain, slices: list[Slice], fineness: int = 1
    ) -> None:
        self.chain, self._slices = chain, slices
        times, self._ends = rough_times(trend, slices, fineness)
        self._spans = np.diff(times)
        self._grid = trend.on(0.5 * (times[1:] + times[:-1]), chain.log_states)
        self._packing = _Packing.of(trend.features, self._grid.loadings)
        bins, sites = zip(*map(_binned, slices), strict=True)
        self._sites, sizes = list(sites), [each.vols.size for each in sites]
        self._firsts = np.cumsum([0, *sizes])
        self.bins = np.concatenate([own + self._firsts[i] for i, own in enumerate(bins)])
        self._site_expiries = np.repeat(trend.expiries, sizes)
        self._site_levels = np.concatenate([each.log_moneyness for each in sites])
        weights = strike_weights(chain, self._site_levels)
        self._site_states = weights.indices[::4].astype(np.int64)
        self._site_weights = weights.data.reshape(-1, 4)
        self._last: tuple[Floats, Floats] | None = None

    def masses(self, coefficients: Floats) -> Floats:
        """Return the chain's masses by expiry and state."""
        return self._march(self._variances(coefficients), _SUBSTEPS)[self._ends - 1]

    def vols(self, coefficients: Floats) -> Floats:
        return chain_vols(self.chain, self.masses(coefficients), self._slices)

    def jacobian(self, coefficients: Floats) -> Floats:
        return self.tangents(coefficients).jacobian

    def tangents(self, coefficients: Floats, expiries: Container[int] = ()) -> Tangents:
        chain, grid, packing = self.chain, self._grid, self._packing
        variances = self._variances(coefficients)
        history, spent = self._march(variances, 1), self._spans[:, None] * variances
        sources = (
            grid.varying(coefficients),
            grid.fixed,
            2.0 * chain.time_value_rates * spent * history,
        )
        rates = spent * chain.unit_rates[0], spent * chain.unit_rates[1]
        size, calls = chain.states.size, {}
        tangents = np.full((packing.features.size, size, LANES), NEGLIGIBLE)
        masses = history[self._ends - 1]
        vols = chain_vols(chain, masses, self._sites)
        vegas = black.vega(self._site_expiries, self._site_levels, vols) + NEGLIGIBLE
        weights = np.nan_to_num(self._site_weights / vegas[:, None], posinf=0.0)
        jacobian = np.empty((vols.size, coefficients.size))
        for index, steps in enumerate(pairwise([0, *self._ends.tolist()])):
            moved = packing.features[: packing.first_steps.searchsorted(steps[1])]
            march_tangents(tangents, moved, packing.loadings, *sources, *rates, *steps)
            own = slice(*self._firsts[index : index + 2])
            read_tangents(
                tangents, packing.slots, self._site_states[own], weights[own], jacobian[own]
            )
            if index in expiries:
                calls[index] = tangents.transpose(1, 0, 2).reshape(size, -1)[:, packing.slots]
        jacobian[~np.isfinite(jacobian)] = 0.0
        return Tangents(jacobian, masses, calls)

    def _variances(self, coefficients: Floats) -> Floats:
        """A search asks for the Jacobian where it has just priced, so the last answer is kept."""
        if self._last is None or not np.array_equal(self._last[0], coefficients):
            self._last = coefficients.copy(), self._grid.variances(coefficients)
        return self._last[1]

    def _march(self, variances: Floats, substeps: int) -> Floats:
        steps = np.full(self._spans.size, substeps)
        return march(self.chain.start, variances, *self.chain.unit_rates, self._spans, steps)


def rough_times(trend: Trend, slices: list[Slice], fineness: int = 1) -> tuple[Floats, Ints]:
    """Return the times of a rough chain's steps, from 0, and how many lead to each expiry."""
    periods = zip([0.0, *(each.expiry for each in slices)], slices, strict=False)
    knots = [trend.knots(start, s.expiry, s.steps_per_e_fold, fineness)[1:] for start, s in periods]
    return np.concatenate([[0.0], *knots]), np.cumsum([each.size for each in knots])


def _binned(quotes: Slice) -> tuple[Ints, Slice]:
    """Return each quote's bin, and the mean quote of each bin."""
    k, bins = quotes.log_moneyness, np.arange(quotes.log_moneyness.size)
    if k.size > UNBINNED:
        bins = np.unique(np.floor(quotes.u(k) / _BIN_WIDTH), return_inverse=True)[1]
    levels, vols = (np.bincount(bins, each) / np.bincount(bins) for each in (k, quotes.vols))
    return bins, Slice(quotes.expiry, np.arange(levels.size), levels, vols)
