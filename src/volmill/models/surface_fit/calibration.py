"""From clean quotes to a local vol: the trend first, then a correction if the quotes need one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from volmill.kernels.jit import Bools, Floats
from volmill.market.curves import Curves
from volmill.market.quotes import Vanillas
from volmill.models.surface_fit.arbitrage import find_arbitrage
from volmill.models.surface_fit.bands import TIGHTEST, Bands
from volmill.models.surface_fit.correction import fit_correction
from volmill.models.surface_fit.knots import telling, too_rough
from volmill.models.surface_fit.layout import CorrectionLayout
from volmill.models.surface_fit.marks import Marks
from volmill.models.surface_fit.noise import fit_trend, noise_of
from volmill.models.surface_fit.peaks import drop_idle_peaks
from volmill.models.surface_fit.slices import Slice, chain_for, chain_vols
from volmill.models.surface_fit.start import SearchState, Start
from volmill.models.surface_fit.steady import SteadyFit
from volmill.models.surface_fit.trend_fit import TrendFit
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.models.surfaces.ramps import Ramps

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Aim:
    """How closely the quotes are to be met, and from where."""

    smoothing: float | Literal["auto"]
    """The noise in vols that have no spread."""
    mids: bool
    """Whether to meet the mids of two-sided quotes, and not only to stay inside them."""
    start: Start | None = None
    """An earlier fit, to search from."""


@dataclass(frozen=True, eq=False)
class LocalVolFit:
    surface: DiffusionSurface
    marks: Marks
    state: SearchState | None = None
    """None if no search was made that a later one could go on from."""


def fit_local_vol(quotes: Vanillas, curves: Curves, aim: Aim, loose: Bools) -> LocalVolFit:
    """Return the surface, and how it stands to each quote.

    `loose` quotes are never insisted on. Every expiry must have a quote with a bid.
    """
    slices = Slice.split(quotes, curves)
    if (flat := without_smile(quotes, curves, aim)) is not None:
        exact = np.full(len(quotes), TIGHTEST)
        offset = _chain_vols(flat, slices) - quotes.vol
        return LocalVolFit(flat, Marks(np.zeros(len(quotes)), offset, exact))
    if aim.smoothing in (0.0, "auto") and not quotes.has_spread.any():
        kept = np.concatenate([telling(each.log_moneyness, each.vols) for each in slices])
        if not kept.all():
            return _fit_to_some(quotes, curves, aim, loose, kept)
    return _fit_to_all(quotes, curves, aim, loose)


def _fit_to_some(
    quotes: Vanillas, curves: Curves, aim: Aim, loose: Bools, kept: Bools
) -> LocalVolFit:
    """Fit the `kept` quotes, which imply the others. Smiles so smooth have no noise."""
    slices = Slice.split(quotes, curves)
    if not any(kept[each.positions].all() for each in slices):
        aim = replace(aim, smoothing=0.0)
    fit = _fit_to_all(quotes.select(kept), curves, aim, loose[kept])
    nearest, offset = np.cumsum(kept) - 1, _chain_vols(fit.surface, slices) - quotes.vol
    return replace(fit, marks=Marks(fit.marks.noise[nearest], offset, fit.marks.tolerance[nearest]))


def _chain_vols(surface: DiffusionSurface, slices: list[Slice]) -> Floats:
    return chain_vols(surface.chain, [surface.masses(each.expiry) for each in slices], slices)


def _fit_to_all(quotes: Vanillas, curves: Curves, aim: Aim, loose: Bools) -> LocalVolFit:
    slices = Slice.split(quotes, curves)
    learn = partial(fit_trend, slices, quotes, mids=aim.mids, start=aim.start)
    fit = None if aim.smoothing == 0.0 else learn(0.0 if aim.smoothing == "auto" else aim.smoothing)
    if fit and aim.smoothing == "auto":
        noise = noise_of(fit, slices, len(quotes))
    else:
        noise = np.full(len(quotes), aim.smoothing)
    bands = _bands(slices, quotes, curves, aim, noise, loose)
    steady = SteadyFit.of(quotes, curves) if bands.tight.all() else None
    if steady and (found := steady.surface()):
        return LocalVolFit(*found)
    fit = fit or learn(0.0)
    layout = CorrectionLayout(fit, slices, bands)
    ramps, masses = _corrected(fit, layout, bands, aim.start)
    offset, bid = chain_vols(layout.chain, masses, slices) - quotes.vol, quotes.bid_vol > 0.0
    surface = DiffusionSurface.of_ramps(curves, layout.chain, ramps)
    return LocalVolFit(surface, Marks(noise, bid * offset, bid * bands.tolerance), fit.state)


def _corrected(
    fit: TrendFit, layout: CorrectionLayout, bands: Bands, start: Start | None
) -> tuple[Ramps, list[Floats]]:
    """Return the trend with whatever correction the bands call for, and each expiry's masses."""
    in_trend = bands.select(fit.positions)
    # A trend that is plainly outside a spread needs the correction, which then takes up its bias.
    needed = bool((in_trend.walled & (np.abs(fit.misses) > in_trend.half_width)).any())
    if not needed:
        fit.unbias(layout.priced(layout.ramps())[0][fit.positions])
    if not bands.exact.any():
        drop_idle_peaks(fit)
    ramps = layout.ramps()
    if not needed:
        vols, masses = layout.priced(ramps)
        if layout.are_met(vols):
            return Ramps.joined(ramps), masses
    periods = layout.periods(ramps)
    # How single vols are met depends on the way there, so that way is always the same.
    guess = None
    if start and bands.walled.all():
        expiries = np.array([period.quotes.expiry for period in periods])
        guess = start.correction(expiries, [period.spline.sites for period in periods])
    fitted, masses = fit_correction(periods, guess)
    return Ramps.joined([p.ramps(own) for p, own in zip(periods, fitted, strict=True)]), masses


def without_smile(quotes: Vanillas, curves: Curves, aim: Aim) -> DiffusionSurface | None:
    """Where each expiry has one vol for all strikes, local vol is known and needs no search."""
    slices = Slice.split(quotes, curves)
    exact = aim.smoothing in (0.0, "auto") and (aim.mids or not quotes.has_spread.any())
    if not exact or any(np.ptp(each.vols) > _ROUNDING for each in slices):
        return None
    expiries = quotes.expiries
    variances = np.diff([each.deviation**2 for each in slices], prepend=0.0)
    if not (variances > 0.0).all():
        return None
    chain, vols = chain_for(slices, []), np.sqrt(variances / np.diff(expiries, prepend=0.0))
    return DiffusionSurface(curves, chain, expiries, np.outer(vols, np.ones(chain.states.size)))


def _bands(
    slices: list[Slice], quotes: Vanillas, curves: Curves, aim: Aim, noise: Floats, loose: Bools
) -> Bands:
    if aim.mids and not noise.any():
        marked = quotes.two_sided
        # A mid that holds arbitrage cannot be met, and keeps its spread.
        marked[list(find_arbitrage(_at_mids(quotes, marked), curves))] = False
        quotes = _at_mids(quotes, marked)
    loose = loose.copy()
    for each in slices:
        tight = (~quotes.has_spread & (noise == 0.0))[each.positions]
        loose[each.positions] |= too_rough(each.log_moneyness[tight], each.vols[tight])
    bands = Bands.around(quotes, noise, loose)
    return bands.drawn_to_mids(noise) if aim.mids and noise.any() else bands


def _at_mids(quotes: Vanillas, which: Bools) -> Vanillas:
    bid, ask = (np.where(which, quotes.vol, side) for side in (quotes.bid_vol, quotes.ask_vol))
    return replace(quotes, bid_vol=bid, ask_vol=ask)
