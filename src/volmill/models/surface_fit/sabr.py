"""SABR fitted to each expiry's quotes, for `form = "sabr"`.

Hagan's formula says nothing between expiries and may hold arbitrage. So the surface is the usual
arbitrage-free one, fitted to the SABR smiles in place of the quotes. Everything here is in model
terms: variance time, and the vols of `Market.model_quotes`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volmill.errors import FitError
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.market.quotes import Vanillas
from volmill.models.check import Check
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.sabr import SabrSurface

PARAMETERS = ("alpha", "beta", "rho", "nu")

_STRIKES = 13  # at which each smile is handed to the surface
_CORE = 0.15  # those strikes are nearly even within one deviation at this vol, and thin out beyond
_MOST_RHO = 0.999
_BOUNDS = np.array([[-np.inf, -_MOST_RHO, 0.0], [np.inf, _MOST_RHO, 20.0]])
_AT_BOUND = 1e-3
_STEP = 1e-4
_NOTABLE_GAP_BP = 5.0


@dataclass(frozen=True, eq=False)
class SabrSmiles:
    expiries: Floats
    parameters: Floats
    """By expiry, and by the names in `PARAMETERS`."""
    weights: Floats
    """Of each of the market's vanillas in the least squares; 0 if it was left out."""

    @classmethod
    def fit(cls, market: Market, usable: Bools, beta: float) -> Self:
        """Fit the mids of the `usable` quotes, with less weight on the wider ones."""
        quotes = market.model_quotes
        if not usable.any():
            raise FitError("no quote with a bid is left to fit")
        spreads = quotes.ask_vol - quotes.bid_vol
        usual = float(np.median(spreads[usable]))
        weights = (usual / (usual + spreads)) ** 2 if usual else np.ones(len(quotes))
        return cls._weighted(market, np.where(usable, weights, 0.0), beta)

    @classmethod
    def _weighted(cls, market: Market, weights: Floats, beta: float) -> Self:
        smiles = list(_smiles(market, weights, beta))
        parameters = [each.parameters(each.search()) for each in smiles]
        return cls(np.array([each.expiry for each in smiles]), np.array(parameters), weights)

    def refitted(self, market: Market) -> Self | None:
        """Return the fit to the same quotes at other vols; None if they are not the same."""
        if len(market.vanillas) != self.weights.size:
            return None
        return self._weighted(market, self.weights, float(self.parameters[0, 1]))

    def as_quotes(self, market: Market) -> Market:
        """Return a market on a forward of 1 that quotes each smile across its quoted range."""
        smiles = self._fitted(market)
        strikes = np.exp([each.handed_over for each, _ in smiles]).ravel()
        vols = np.concatenate([each.vols(point, each.handed_over) for each, point in smiles])
        rows = np.arange(1, vols.size + 1)
        quotes = Vanillas(np.repeat(self.expiries, _STRIKES), strikes, vols, vols, vols, rows)
        return replace(market, curves=Curves.flat(1.0, 0.0, 0.0), vanillas=quotes)

    def jacobian(self, market: Market) -> Floats:
        """Return the derivative of each vol of `as_quotes` in each of the market's."""
        result = np.zeros((self.expiries.size, _STRIKES, self.weights.size))
        for rows, (smile, point) in zip(result, self._fitted(market), strict=True):
            rows[:, smile.positions] = smile.response(point)
        return result.reshape(-1, self.weights.size)

    def judged(self, check: Check, surface: Surface, market: Market) -> Check:
        """Add to the surface's check how far it lies from Hagan's formula, as far out as quotes."""
        gaps, years = [], []
        for smile, point in self._fitted(market):
            levels = np.linspace(smile.levels[0], smile.levels[-1], 8 * _STRIKES)
            vols = surface.smile(smile.expiry).implied_vol(levels)
            gaps.append(1e4 * float(np.abs(vols - smile.vols(point, levels)).max()))
            years.append(float(market.vanillas.expiry[smile.positions[0]]))
        apart = [f"{t:.4g}" for t, gap in zip(years, gaps, strict=True) if gap > _NOTABLE_GAP_BP]
        warning = (
            f"the surface leaves SABR's smile by up to {max(gaps):.0f} bp at expiry "
            f"{', '.join(apart)}: the formula holds arbitrage there, or bends too sharply; try "
            'another beta, or form = "free" under [models.surface]'
        )
        advice = ' (SABR has three parameters an expiry: form = "free" follows any smile)'
        return replace(
            check,
            metrics={**check.metrics, "worst_sabr_gap_bp": max(gaps)},
            warnings=check.warnings + ((warning,) if apart else ()),
            failures=tuple(failure + advice for failure in check.failures),
        )

    def _fitted(self, market: Market) -> list[tuple["_Smile", Floats]]:
        smiles = _smiles(market, self.weights, float(self.parameters[0, 1]))
        return [(each, each.point(row)) for each, row in zip(smiles, self.parameters, strict=True)]


@dataclass(frozen=True, eq=False)
class _Smile:
    """One expiry's least squares, in a point: ln(alpha F^(beta - 1)), rho and nu sqrt(expiry)."""

    curves: Curves
    expiry: float
    beta: float
    positions: Ints
    levels: Floats
    quoted: Floats
    weights: Floats

    @property
    def handed_over(self) -> Floats:
        """The log-moneyness at which the surface is to meet the smile."""
        core = _CORE * np.sqrt(self.expiry)
        low, high = np.arcsinh(self.levels[[0, -1]] / core)
        return np.asarray(core * np.sinh(np.linspace(low, high, _STRIKES)))

    @property
    def _alpha_unit(self) -> float:
        return float(self.curves.on_variance_time.risky_forward(self.expiry) ** (1.0 - self.beta))

    def parameters(self, point: Floats) -> tuple[float, float, float, float]:
        level, rho, spread = point
        return np.exp(level) * self._alpha_unit, self.beta, rho, spread / np.sqrt(self.expiry)

    def point(self, parameters: Floats) -> Floats:
        alpha, _, rho, nu = parameters
        return np.array([np.log(alpha / self._alpha_unit), rho, nu * np.sqrt(self.expiry)])

    def vols(self, point: Floats, levels: Floats) -> Floats:
        return SabrSurface(self.curves, *self.parameters(point)).hagan_vol(self.expiry, levels)

    def search(self) -> Floats:
        from scipy.optimize import least_squares

        at_the_money = np.interp(0.0, self.levels, self.quoted)
        scales = np.sqrt(self.weights / self.weights.max()) / at_the_money
        found = least_squares(
            lambda point: scales * (self.vols(point, self.levels) - self.quoted),
            [np.log(at_the_money), 0.0, 0.5],
            bounds=_BOUNDS,
            ftol=1e-14,
            xtol=1e-12,
            gtol=1e-14,
        )
        return np.asarray(found.x)

    def response(self, point: Floats) -> Floats:
        """Return the derivative of the vols at `handed_over` in the quotes, at the optimum."""
        moves = _STEP * np.eye(3)[(np.abs(point - _BOUNDS) > _AT_BOUND).all(axis=0)]

        def slopes(at: Floats, levels: Floats) -> Floats:
            rises = [self.vols(at + move, levels) - self.vols(at - move, levels) for move in moves]
            return np.array(rises) / (2.0 * _STEP)

        def gradient(at: Floats) -> Floats:
            misses = self.vols(at, self.levels) - self.quoted
            return slopes(at, self.levels) @ (self.weights * misses)

        hessian = [(gradient(point + m) - gradient(point - m)) / (2.0 * _STEP) for m in moves]
        in_quotes = np.linalg.lstsq(hessian, slopes(point, self.levels) * self.weights, 1e-10)[0]
        return np.asarray(slopes(point, self.handed_over).T @ in_quotes)


def _smiles(market: Market, weights: Floats, beta: float) -> Iterator[_Smile]:
    quotes, curves = market.model_quotes, market.curves
    levels = curves.log_moneyness(market.vanillas.expiry, quotes.strike)
    for expiry in np.unique(quotes.expiry[weights > 0.0]).tolist():
        own = np.flatnonzero((quotes.expiry == expiry) & (weights > 0.0))
        if (count := np.unique(levels[own]).size) < 3:
            raise FitError(
                f"SABR needs three strikes an expiry, and expiry "
                f"{market.vanillas.expiry[own[0]]:.6g} has {count} that can be fitted; leave it "
                'out with `overrides`, or set form = "free" under [models.surface]'
            )
        yield _Smile(curves, expiry, beta, own, levels[own], quotes.vol[own], weights[own])
