"""The vols to which Heston's parameters are fitted, and how far a set of parameters misses them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.kernels.math import heston
from volmill.market import black
from volmill.market.quotes import Vanillas
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.heston import HestonParameters

SHORTEST = 14.0 / 365.0  # no diffusion has the skew of shorter options
_FEWEST_EXPIRIES, _MOST_EXPIRIES = 3, 10
_STRIKES = 7
_SCORE = 1.9
_DIGITS = 10.0
_LIQUID_YEARS = 2.0
_TERM_STRUCTURE_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class HestonTargets:
    """The surface's vols where it is quoted, a row per expiry. Times are variance times."""

    expiries: Floats
    log_moneyness: Floats
    vols: Floats

    @classmethod
    def of(cls, surface: Surface, quotes: Vanillas, shortest: float = SHORTEST) -> Self:
        """Return the targets for `Market.model_quotes`, or for some of them."""
        quotes, curves = quotes.select(quotes.bid_vol > 0.0), surface.curves.on_variance_time
        expiries, levels, vols = spread_expiries(quotes.expiries, shortest), [], []
        for expiry in expiries.tolist():
            smile = surface.smile(expiry)
            quoted = curves.log_moneyness(expiry, quotes.strike[quotes.expiry == expiry])
            ends = np.clip(quoted[[0, -1]], *smile.quantiles(np.array([-_SCORE, _SCORE])))
            levels.append(np.linspace(ends[0], ends[1], _STRIKES))
            vols.append(smile.implied_vol(levels[-1]))
        return cls(expiries, np.array(levels), np.array(vols))

    @property
    def central_vols(self) -> Floats:
        """The vol at the middle strike of each expiry."""
        return self.vols[:, self.vols.shape[1] // 2]

    def errors(self, parameters: HestonParameters) -> Floats:
        """Return Heston's vols less the targets, flattened."""
        return (self._vols(parameters, self.log_moneyness) - self.vols).ravel()

    def leveraged_errors(self, parameters: HestonParameters) -> Floats:
        """Return the weighted errors that count where a leverage meets the vanillas anyway.

        A leverage that depends on time alone scales a smile's height and width together, and leaves
        the variance's own dynamics as they are. So each of Heston's smiles is first scaled to the
        target's height. The mean of those scales counts in full and their term structure little,
        which leaves kappa to the way in which skew and curvature fade.
        """
        middle = self.log_moneyness[:, [self.vols.shape[1] // 2]]
        scales = self._vols(parameters, middle) / self.central_vols[:, None]
        scales = np.clip(scales, 0.1, 10.0)
        shapes = self._vols(parameters, scales * self.log_moneyness) / scales - self.vols
        mean = np.average(np.log(scales), weights=self._weights**2)
        heights = mean + _TERM_STRUCTURE_WEIGHT * (np.log(scales) - mean)
        errors = np.hstack([shapes, np.sqrt(_STRIKES) * heights * self.central_vols[:, None]])
        return np.asarray(self._weights * errors).ravel()

    @cached_property
    def _weights(self) -> Floats:
        """Each expiry's weight. It fades where a quote is more a mark than a price."""
        weights = 1.0 / (1.0 + (self.expiries / _LIQUID_YEARS) ** 2)
        return np.asarray(weights / np.sqrt(np.mean(weights**2)))[:, None]

    def _vols(self, parameters: HestonParameters, levels: Floats) -> Floats:
        """Return Heston's vols, or a huge one where none exists, which turns the search back."""
        rows = zip(levels, self.expiries.tolist(), strict=True)
        logs = [heston.law(k, parameters.values, t, _DIGITS)[heston.LOG_PRICE] for k, t in rows]
        vols = black.implied_vol(self.expiries[:, None], levels, np.exp(logs))
        return np.where(np.isnan(vols), 11.0 * self.central_vols[:, None], vols)


def spread_expiries(expiries: Floats, shortest: float = SHORTEST) -> Floats:
    """Return a few that are evenly spread in log time, so that weeklies do not outvote years."""
    longer = expiries[
        min(np.searchsorted(expiries, shortest), max(expiries.size - _FEWEST_EXPIRIES, 0)) :
    ]
    if longer.size <= _MOST_EXPIRIES:
        return longer
    wanted = np.geomspace(longer[0], longer[-1], _MOST_EXPIRIES)
    return np.unique(longer[np.abs(np.log(longer / wanted[:, None])).argmin(axis=1)])
