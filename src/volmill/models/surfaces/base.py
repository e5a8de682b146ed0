"""The interface that every vanilla surface shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from volmill.errors import InputError
from volmill.io.coordinates import Expiries, Strikes, read_levels, read_years
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.market.strikes import DeltaConvention
from volmill.models.surfaces.smile import Smile
from volmill.models.surfaces.spot_smile import SpotSmile


class Surface(ABC):
    """European prices at every strike and expiry, free of static arbitrage.

    An expiry is in calendar years, or is a date or a tenor such as "3M". A strike is a level of
    spot, or a name such as "90%", "ATM" or "25C". The two broadcast against each other.

    `smile`, `local_variance` and `breaks` are the exception: models build on them, so they are in
    variance time and in the driftless X.
    """

    curves: Curves

    @abstractmethod
    def smile(self, expiry: float) -> Smile:
        """Return the law of X at one variance time."""

    @abstractmethod
    def local_variance(self, times: Floats, log_moneyness: Floats) -> Floats:
        """Dupire's squared vol at `times` (n,) and `log_moneyness` (n, m).

        At a break it is the value just before.
        """

    @abstractmethod
    def shifted(self, shift: float) -> "Surface":
        """The surface whose local vols are all higher by `shift`."""

    @property
    def breaks(self) -> Floats:
        """Variance times at which local vol may jump. Between them it is continuous."""
        return np.empty(0)

    @property
    def quoted_expiries(self) -> Floats:
        """The expiries that the surface was fitted to, in calendar years; none if analytic."""
        return self.curves.variance_time.years(self.breaks)

    def quoted_strikes(self, expiry: float) -> tuple[float, float]:
        """Return the lowest and highest strike that the quotes reach after `expiry` calendar years.

        A surface that has no record of its quotes reaches from zero to infinity.
        """
        return 0.0, np.inf

    @property
    def clock(self) -> Clock | None:
        """What turns dates and tenors into years; None if the surface has no date."""
        return None

    @property
    def deltas(self) -> DeltaConvention:
        """What delta and ATM mean in the surface's market."""
        return DeltaConvention()

    def years(self, expiry: Expiries) -> Floats:
        """Return dates, tenors or years as calendar years."""
        return _positive(read_years(expiry, self.clock), "expiries")[()]

    def strike(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return names such as "90%", "ATM" and "25C" as levels of spot."""
        return self._located(expiry, strikes)[1][()]

    def spot_smile(self, expiry: float) -> Smile:
        """Return the law of spot over forward after `expiry` calendar years."""
        curves = self.curves
        if curves.variance_time.is_calendar and not curves.dividends:
            return self.smile(expiry)
        share = float(curves.risky_forward(expiry) / curves.forward(expiry))
        return SpotSmile(expiry, self.smile(float(curves.variance_time.of(expiry))), share)

    def implied_vol(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return Black's vol on the forward, as a decimal, Actual/365."""
        return self._by_strike(expiry, strikes, lambda t, k: self.spot_smile(t).implied_vol(k))

    def call(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return today's value of a European call on one unit, in domestic currency."""
        return self._option(expiry, strikes, 1.0)

    def put(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return today's value of a European put on one unit, in domestic currency."""
        return self._option(expiry, strikes, -1.0)

    def cdf(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return the risk-neutral probability that spot ends at or below the strike."""
        return self._by_strike(expiry, strikes, lambda t, k: self.spot_smile(t).tails(k)[0])

    def density(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return the risk-neutral density of spot at expiry, per unit of spot."""
        years, levels = self._located(expiry, strikes)
        in_logs = self._by_strike(years, levels, lambda t, k: self.spot_smile(t).density(k))
        result: Floats = in_logs / levels
        return result

    def local_vol(self, expiry: Expiries, strikes: Strikes) -> Floats:
        """Return the vol of spot itself, per calendar year: low on a weekend, high on an event."""
        pace = self.curves.variance_time.pace

        def vol(time: float, spots: Floats) -> Floats:
            return np.asarray(
                np.sqrt(pace(time)) * self.spot_vols(np.array([time]), spots[None])[0]
            )

        return _by_expiry(*self._located(expiry, strikes), vol)

    def spot_vols(self, years: Floats, spots: Floats) -> Floats:
        """Return spot's local vol per year of variance time, at `years` (n,) and `spots` (n, m)."""
        curves, column = self.curves, years[:, None]
        times, levels = curves.variance_time.of(years), curves.log_moneyness(column, spots)
        at_risk = np.maximum(1.0 - curves.escrow(column) / spots, 0.0)
        return np.asarray(np.sqrt(self.local_variance(times, levels)) * at_risk)

    def quantile(self, expiry: Expiries, probabilities: ArrayLike) -> Floats:
        """Return the level at or below which spot ends with each probability."""
        from scipy.special import ndtri

        scores = ndtri(np.asarray(probabilities, float))
        if not np.isfinite(scores).all():
            raise InputError("probabilities must lie strictly between 0 and 1")
        years = self.years(expiry)
        levels = _by_expiry(years, scores, lambda t, z: self.spot_smile(t).quantiles(z))
        return self.curves.forward(years) * np.exp(levels)

    def _located(self, expiry: Expiries, strikes: Strikes) -> tuple[Floats, Floats]:
        """Return calendar years, and strikes as levels of spot."""
        years = self.years(expiry)
        levels = read_levels(strikes, years, self.curves, self.implied_vol, self.deltas)
        return years, _positive(levels, "strikes")

    def _option(self, expiry: Expiries, strikes: Strikes, sign: float) -> Floats:
        def price(time: float, k: Floats) -> Floats:
            return self.spot_smile(time).otm_price(k) + np.maximum(-sign * np.expm1(k), 0.0)

        per_forward = self._by_strike(expiry, strikes, price)
        years = self.years(expiry)
        return per_forward * self.curves.discount(years) * self.curves.forward(years)

    def _by_strike(
        self, expiry: Expiries, strikes: Strikes, function: Callable[[float, Floats], Floats]
    ) -> Floats:
        def at_strikes(time: float, levels: Floats) -> Floats:
            return function(time, np.log(levels / self.curves.forward(time)))

        return _by_expiry(*self._located(expiry, strikes), at_strikes)


def _by_expiry(
    years: Floats, values: Floats, function: Callable[[float, Floats], Floats]
) -> Floats:
    times, values = np.broadcast_arrays(years, values)
    result = np.empty(times.shape)
    for time in np.unique(times):
        here = times == time
        result[here] = function(float(time), values[here])
    return result[()]


def _positive(values: Floats, name: str) -> Floats:
    wrong = values[~(np.isfinite(values) & (values > 0.0))]
    if wrong.size:
        raise InputError(f"{name} must be positive and finite, got {wrong[0]}")
    return values
