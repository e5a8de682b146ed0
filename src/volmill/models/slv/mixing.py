"""Fits the mixing factor to the exotics.

Each candidate has its own leverage, and they run side by side. Prices are smooth in the mixing,
so a spline through the candidates' prices places the best one between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.candidates import CandidateGrid, Quotes
from volmill.models.fan_out import FanOut
from volmill.models.slv.factors import Lognormal, SquareRoot
from volmill.models.slv.leverage import Recipe
from volmill.pricing.dynamics import Diffusion
from volmill.pricing.pricer import Pricer
from volmill.pricing.two_factor import TwoFactor

CANDIDATES = (0.0, 0.4, 0.8, 1.2)

_LEVEL = 1
_PATHS = 1 << 14
_RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class Trial:
    local: Diffusion
    factor: SquareRoot | Lognormal
    """At a mixing of one."""
    recipe: Recipe
    quotes: Quotes


def fit_mixing(
    trial: Trial, candidates: Sequence[float], fan_out: FanOut
) -> tuple[float, CandidateGrid]:
    """The best mixing from the lowest candidate to the highest, and the candidates' prices."""
    from scipy.interpolate import CubicSpline

    candidates = sorted(set(candidates))
    prices = np.array(fan_out(price_candidate, candidates, trial))
    grid = CandidateGrid.of({"mixing": candidates}, trial.quotes, prices)
    low, high = candidates[0], candidates[-1]
    between = np.linspace(low, high, round((high - low) / _RESOLUTION) + 1)
    errors = trial.quotes.errors(CubicSpline(candidates, prices)(between))
    return float(between[errors.argmin()]), grid


def price_candidate(mixing: float, trial: Trial) -> Floats:
    factor, quotes = trial.factor.mixed(mixing), trial.quotes
    dynamics = TwoFactor(trial.local, factor, trial.recipe.mean_factor(trial.local, factor))
    engines = dynamics.engines(quotes.curves)
    pricer = Pricer(engines, quotes.curves, paths=_PATHS, seed=trial.recipe.seed)
    return pricer.prices(quotes.contracts, np.full(len(quotes.ids), _LEVEL)).value
