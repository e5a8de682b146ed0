"""From a market to a local vol: screens the quotes, fits the rest, and settles who was left out."""

from dataclasses import dataclass, replace

import numpy as np

from volmill.errors import FitError
from volmill.kernels.jit import Bools
from volmill.market.market import Market
from volmill.market.quotes import Rejection
from volmill.models.surface_fit.arbitrage import noisy
from volmill.models.surface_fit.bands import worthless
from volmill.models.surface_fit.calibration import Aim, LocalVolFit, fit_local_vol
from volmill.models.surface_fit.futures import packed
from volmill.models.surface_fit.marks import Marks
from volmill.models.surface_fit.screening import crowded_out, screen, strays
from volmill.models.surface_fit.settings import SurfaceSettings
from volmill.models.surface_fit.start import SearchState, Start
from volmill.models.surfaces.chain import HORIZON
from volmill.models.surfaces.diffusion import DiffusionSurface

_NOISE_DEVIATIONS = 4.0  # within which noise explains a quote that holds arbitrage


@dataclass(frozen=True, eq=False)
class MarketFit:
    surface: DiffusionSurface
    """On variance time."""
    marks: Marks
    left_out: tuple[Rejection, ...]
    state: SearchState | None = None


def fit_market(market: Market, settings: SurfaceSettings, start: Start | None = None) -> MarketFit:
    quotes, curves = market.model_quotes, market.curves.on_variance_time
    if quotes.expiry.max(initial=0.0) >= HORIZON:
        raise FitError(f"expiries must be under {HORIZON:g} years")
    aim = Aim(settings.smoothing(market), settings.marks_to_mid(market), start)
    offenders = screen(market)
    left_out = np.isin(np.arange(len(quotes)), list(offenders))
    retried = crowded_out(quotes, curves, offenders) & (aim.smoothing != 0.0)
    loose = noisy(quotes, left_out) | retried

    def fit_without(excluded: Bools) -> LocalVolFit:
        usable = ~excluded & ~worthless(quotes, curves)
        usable &= np.isin(quotes.expiry, quotes.expiry[usable & (quotes.bid_vol > 0.0)])
        if not usable.any():
            raise FitError("no quote with a bid is left to fit")
        apart = [usable & (quotes.expiry == time) for time in np.unique(quotes.expiry[usable])]
        groups = apart if market.separate_futures else [usable]
        fits = [fit_local_vol(quotes.select(own), curves, aim, loose[own]) for own in groups]
        marks = Marks.joined([each.marks for each in fits]).among(usable)
        if market.separate_futures:
            return LocalVolFit(packed([each.surface for each in fits]), marks)
        return replace(fits[0], marks=marks)

    fit = fit_without(left_out & ~retried)
    if far := strays(market, fit.marks, ~left_out):
        offenders, left_out[list(far)] = dict(sorted((offenders | far).items())), True
        fit = fit_without(left_out & ~retried)
    left_out &= ~(retried & (np.abs(fit.marks.offset) < _NOISE_DEVIATIONS * fit.marks.noise))
    rejected = tuple(each for at, each in offenders.items() if left_out[at])
    return MarketFit(fit.surface, fit.marks, rejected, fit.state)
