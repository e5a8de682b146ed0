"""The splines and grids on which the correction is fitted."""

from itertools import accumulate

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.surface_fit.bands import Bands
from volmill.models.surface_fit.knots import needed_knots
from volmill.models.surface_fit.rough_prices import rough_times
from volmill.models.surface_fit.slices import Slice, chain_for, chain_vols
from volmill.models.surface_fit.trend_fit import TrendFit
from volmill.models.surface_fit.vol_spline import VolSpline
from volmill.models.surface_fit.window import Period
from volmill.models.surfaces.ramps import Ramps

_CALM_GAP, _NARROWEST_GAP = 0.08, 5e-4  # between knots, in u
_CALM_BEND = 1.2e-4  # in vol
_DEEPEST_ROUGH = 40.0  # the depth of the farthest quote that a rough chain can price


def _spline(quotes: Slice, bands: Bands, misses: Floats) -> VolSpline:
    """Close knots need fine cells, which ripple the density, so only the quotes may force them.

    They do by a spike, or where the trend `misses` two close quotes by different amounts.
    """
    k = quotes.log_moneyness
    needed, spikes = needed_knots(quotes.expiry, k, bands)
    close = np.diff(quotes.u(k)) < _CALM_GAP
    calm = not spikes.size and (np.abs(np.diff(misses))[close] < _CALM_BEND).all()
    narrowest = _CALM_GAP if calm else _NARROWEST_GAP
    return VolSpline.for_quotes(
        quotes.deviation, k[quotes.vols > 0.0], np.r_[needed, spikes], narrowest
    )


class CorrectionLayout:
    """The splines and grids that the quotes call for, with the trend laid on them."""

    def __init__(self, fit: TrendFit, slices: list[Slice], bands: Bands) -> None:
        self._fit, self._slices = fit, slices
        self._bands = [bands.select(each.positions) for each in slices]
        misses = np.where(bands.tight, np.nan, 0.0)
        misses[fit.positions] = fit.misses
        self._splines = [
            _spline(each, own, misses[each.positions])
            for each, own in zip(slices, self._bands, strict=True)
        ]
        self._knots = [spline.knot_levels for spline in self._splines]
        self.chain = chain_for(slices, self._knots)
        self._ramps = fit.trend.ramps(np.array([s.expiry for s in slices]), self.chain.log_states)

    def ramps(self) -> list[Ramps]:
        """Return each period's local vol under the trend as it now stands."""
        return self._ramps(self._fit.coefficients)

    def priced(self, ramps: list[Ramps]) -> tuple[Floats, list[Floats]]:
        """Return the quotes' vols exactly as the surface will, and each expiry's masses."""
        masses = list(accumulate(ramps, self.chain.evolve, initial=self.chain.start))[1:]
        return chain_vols(self.chain, masses, self._slices), masses

    def are_met(self, vols: Floats) -> bool:
        pairs = zip(self._slices, self._bands, strict=True)
        return all(bands.are_met(vols[each.positions]) for each, bands in pairs)

    def periods(self, ramps: list[Ramps]) -> list[Period]:
        """Return what the correction is fitted on, given the trend's `ramps`."""
        slices, trend, rough = self._slices, self._fit.trend, self.chain
        if max(each.depths.max() for each in slices) < _DEEPEST_ROUGH:
            rough = chain_for(slices, self._knots, rough=True)
        times, ends = rough_times(trend, slices)
        grid = trend.on(0.5 * (times[1:] + times[:-1]), rough.log_states)
        spans = np.split(np.diff(times), ends[:-1])
        variances = np.split(grid.variances(self._fit.coefficients), ends[:-1])
        rows = zip(slices, self._bands, self._splines, ramps, spans, variances, strict=True)
        return [
            Period(quotes, bands, spline, self.chain, own, rough, *steps)
            for quotes, bands, spline, own, *steps in rows
        ]
