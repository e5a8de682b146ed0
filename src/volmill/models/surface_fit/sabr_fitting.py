"""From a market to SABR's smiles, and from those to an arbitrage-free local vol."""

from dataclasses import replace

import numpy as np

from volmill.market.market import Market
from volmill.models.surface_fit.bands import worthless
from volmill.models.surface_fit.fitting import MarketFit, fit_market
from volmill.models.surface_fit.sabr import SabrSmiles
from volmill.models.surface_fit.screening import screen
from volmill.models.surface_fit.settings import SurfaceSettings


def fit_through_sabr(market: Market, settings: SurfaceSettings) -> tuple[MarketFit, SabrSmiles]:
    """The fit's marks are of the smiles' `as_quotes`; what it left out is of the market."""
    quotes, offenders = market.model_quotes, screen(market)
    usable = (quotes.bid_vol > 0.0) & ~worthless(quotes, market.curves.on_variance_time)
    usable &= ~np.isin(np.arange(len(quotes)), list(offenders))
    smiles = SabrSmiles.fit(market, usable, 1.0 if settings.beta is None else settings.beta)
    fit = fit_market(smiles.as_quotes(market), SurfaceSettings.model_validate({"smoothing_bp": 0}))
    return replace(fit, left_out=tuple(offenders.values())), smiles
