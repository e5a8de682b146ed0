"""A basket's members as functions of correlated normal scores."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.kernels.mc.baskets import CELLS_PER_SCORE, SCORES
from volmill.market.curves import Curves, RateCurve
from volmill.market.market import Basket, Member
from volmill.models.clv.maps import EARLIEST
from volmill.models.clv.quantiles import normal_density, smile_curve
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.heston import HestonParameters, HestonSurface

PROBABILITIES = normal_density(SCORES) / CELLS_PER_SCORE
# The same for a table that is straight between its scores: the density's mean under each hat.
_HAT_PROBABILITIES = PROBABILITIES * (1.0 + (SCORES**2 - 1.0) / (12.0 * CELLS_PER_SCORE**2))
_ONE_DEVIATION = np.searchsorted(SCORES, [-1.0, 1.0])
_SCORE_TOLERANCE = 3e-5
_NEGLIGIBLE = 1e-12
_ROUNDING = 1e-12  # years, so that a step onto an ex-date is after it on every clock


@dataclass(frozen=True, eq=False)
class Members:
    """Times are the basket's variance times, and a member's X is as in `market/curves.py`."""

    basket: Basket
    surfaces: tuple[Surface, ...]
    unmoved: "Members | None" = None
    """In a scenario of risk, the members as they were fitted, whose random numbers these share."""
    given_curves: Curves | None = None
    """In a scenario of risk, the basket's curves."""

    @classmethod
    def of(cls, basket: Basket, fitted: Iterable[Surface] = ()) -> Self:
        """Return the members, given the `fitted` surfaces of those that have quotes."""
        rest = iter(fitted)
        surfaces = (next(rest) if each.market else _formula(each) for each in basket.members)
        return cls(basket, tuple(surfaces))

    def moved(self, **changes: Any) -> Self:
        """Return the members with other fields, on the same random numbers."""
        return replace(self, unmoved=self.unmoved or self, **changes)

    @cached_property
    def curves(self) -> Curves:
        """The basket's forwards and clock, for variance times. Do not discount with them."""
        return (self.given_curves or self.basket.curves(RateCurve.flat(0.0))).on_variance_time

    @property
    def direction(self) -> int:
        """It is 1 if correlation raises the basket's vol, and -1 if it is a quotient of pairs."""
        triangle = self.basket.triangle
        return int(np.prod(triangle.powers)) if triangle else 1

    @property
    def has_moved_correlation(self) -> bool:
        return bool(self.unmoved and self.unmoved.basket.correlation is not self.basket.correlation)

    @cached_property
    def expiries(self) -> Floats:
        """The variance times at which the basket is fitted."""
        return self.curves.own_time(self.basket.expiries)

    def own_times(self, times: Floats) -> Floats:
        """Return each member's own variance time at the basket's `times`, by time and member."""
        years = self.curves.years(times)
        return np.column_stack([m.curves.variance_time.of(years) for m in self.basket.members])

    def spot_map(self, times: Floats) -> tuple[Floats, Floats]:
        """Return F - D and D by time and member: a member's spot is (F - D) X + D."""
        years, members = self.curves.years(times) + _ROUNDING, self.basket.members
        escrows = np.column_stack([member.curves.escrow(years) for member in members])
        return self.basket.forwards(years) - escrows, escrows

    def shares(self, times: Floats) -> Floats:
        """Return a by time and member, such that the basket's X is 1 + sum of a (X - 1).

        They add up to one, but for the little by which the basket's D is not its members' sum.
        A cross's X is instead the product of X to the power a.
        """
        if self.basket.triangle:
            return self.basket.shares(times)
        risky, escrows = (part * self.basket.weights for part in self.spot_map(times))
        total = (risky + escrows).sum(axis=1) - self.curves.escrow(times + _ROUNDING)
        return np.asarray(risky / total[:, None])

    def tables(self, time: float) -> Floats:
        """Return each member's X at each of `SCORES`. The mean is exactly 1."""
        own = np.maximum(self.own_times(np.array([time]))[0], EARLIEST).tolist()
        tables = np.exp([_quantiles(*pair) for pair in zip(self.surfaces, own, strict=True)])
        return np.asarray(tables / (tables @ _HAT_PROBABILITIES)[:, None])

    def holdings(self, tables: Floats, shares: Floats) -> Floats:
        """Return one time's `tables` as parts of the basket's X, which is their sum."""
        if not self.curves.dividends:
            return shares[:, None] * tables
        scaled = np.maximum(1.0 + shares.sum() * (tables - 1.0), _NEGLIGIBLE)
        return np.asarray(shares[:, None] / shares.sum() * scaled)

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each member's log-moneyness at the horizon."""
        below, above = np.log(self.tables(self.expiries[-1])[:, _ONE_DEVIATION]).T
        return np.asarray(0.5 * (above - below))

    @cached_property
    def loadings(self) -> Floats:
        """The loadings of the members' scores (rows) on independent factors, the weightiest first.

        The first factor is the basket's own direction, and the others are principal components
        of what is left, as in Imai and Tan (2006). Sobol points then do their best.
        """
        if self.unmoved and not self.has_moved_correlation:
            return self.unmoved.loadings
        values, vectors = np.linalg.eigh(self.basket.correlation)
        root = vectors[:, values > _NEGLIGIBLE] * np.sqrt(values[values > _NEGLIGIBLE])
        if self.unmoved:
            return turned_towards(root, self.unmoved.loadings)
        exposures = self.shares(self.expiries[-1:])[0] * self.deviations
        direction = exposures @ root
        basis = np.linalg.qr(direction[:, None], mode="complete")[0]
        first, rest = np.hsplit(root @ basis, [1])
        _, components = np.linalg.eigh((rest.T * np.abs(exposures * self.deviations)) @ rest)
        sign = np.copysign(1.0, direction @ basis[:, 0])
        return np.hstack([sign * first, rest @ components[:, ::-1]])


def turned_towards(root: Floats, loadings: Floats) -> Floats:
    """Return the rotation of a square `root` that is nearest to `loadings` (Procrustes)."""
    padded = np.pad(loadings, ((0, 0), (0, root.shape[1] - loadings.shape[1])))
    # The small multiple of the identity settles the factors that `loadings` lacks.
    left, _, right = np.linalg.svd(root.T @ (padded + 1e-3 * np.eye(len(root))))
    return np.asarray(root @ left @ right)


def _formula(member: Member) -> Surface:
    if member.heston:
        return HestonSurface(member.curves, HestonParameters(**member.heston))
    assert member.vol is not None
    return BlackSurface(member.curves, member.vol)


def _quantiles(surface: Surface, time: float) -> Floats:
    smile = surface.smile(time)
    if isinstance(surface, HestonSurface):  # whose own quantiles take a search each
        return smile_curve(smile, _SCORE_TOLERANCE)(SCORES)
    return smile.quantiles(SCORES)
