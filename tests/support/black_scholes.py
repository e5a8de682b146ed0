"""Local vol on a flat surface, and Black-Scholes closed forms to hold it against."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from math import exp, inf, log, sqrt, tau

import numpy as np
from scipy.special import log_ndtr, roots_legendre

from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.models.base import Context
from volmill.models.local_vol import LocalVol
from volmill.models.surfaces.black import BlackSurface

ASOF = datetime(2024, 1, 2)


@dataclass(frozen=True)
class BlackScholes:
    spot: float = 100.0
    rate: float = 0.05
    dividend_yield: float = 0.02
    vol: float = 0.2

    @cached_property
    def model(self):
        curves = Curves.flat(self.spot, self.rate, self.dividend_yield)
        surface = BlackSurface(curves, self.vol)
        return LocalVol.of(Context(Clock(ASOF), curves, {"surface": surface}))

    def value(self, row):
        """Of a European, a forward start, or a continuous barrier or touch; times in years."""
        product, expiry = row["product"], row["expiry"]
        if product.startswith("forward-start"):
            start = row["start"]
            unit = BlackScholes(1.0, self.rate, self.dividend_yield, self.vol)
            later = unit.value(row | {"product": product.split("-")[-1], "expiry": expiry - start})
            if "ratio" in product:
                return exp(-self.rate * start) * later
            return self.spot * exp(-self.dividend_yield * start) * later
        payoff = _payoff(row)
        out = self._knock_out(expiry, payoff, row.get("lower", 0.0), row.get("upper", inf))
        if product.startswith(("knock-in", "one-touch")):
            return self._knock_out(expiry, payoff, 0.0, inf) - out
        return out

    def monitored(self, row, dates):
        """Of a knock-out that is looked at on `dates`, by quadrature from each to the next."""
        cash, units, low, high = _payoff(row)
        reach = 8.0 * self.vol * sqrt(dates[-1]) + abs(self.rate - self.dividend_yield) * dates[-1]
        lower = max(self._log(row.get("lower", 0.0)), -reach)
        upper = min(self._log(row.get("upper", inf)), reach)
        points, weights = roots_legendre(400)
        levels, masses = np.zeros(1), np.ones(1)
        for before, date in pairwise([0.0, *dates]):
            if date == dates[-1]:
                lower, upper = max(lower, self._log(low)), min(upper, self._log(high))
            half, deviation = 0.5 * (upper - lower), self.vol * sqrt(date - before)
            drift = (self.rate - self.dividend_yield) * (date - before) - 0.5 * deviation**2
            reached = lower + half * (1.0 + points)
            moves = np.exp(-0.5 * ((reached[:, None] - levels - drift) / deviation) ** 2)
            levels, masses = reached, half * weights * (moves @ masses) / (deviation * sqrt(tau))
        return exp(-self.rate * dates[-1]) * masses @ (cash + units * self.spot * np.exp(levels))

    def _knock_out(self, expiry, payoff, lower, upper):
        """By the method of images: log-spot's density is a signed sum of shifted Gaussians."""
        cash, units, low, high = payoff
        low, high = (self._log(level) for level in (max(low, lower), min(high, upper)))
        if low >= high or not lower < self.spot < upper:
            return 0.0
        deviation = self.vol * sqrt(expiry)
        drift = (self.rate - self.dividend_yield) * expiry - 0.5 * deviation**2
        origins, signs = _images(self._log(lower), self._log(upper), deviation)
        means, log_weights = origins + drift, origins * drift / deviation**2

        def moment(power):
            centres = means + power * deviation**2
            log_mass = _log_between((low - centres) / deviation, (high - centres) / deviation)
            growth = power * (means + 0.5 * deviation**2)
            return signs @ np.exp(log_weights + growth + log_mass)

        return exp(-self.rate * expiry) * (cash * moment(0) + units * self.spot * moment(1))

    def _log(self, level):
        return log(level / self.spot) if level else -inf


def _payoff(row):
    """Cash and units of the underlying, paid between two levels."""
    product, strike = row["product"], row.get("strike")
    if product.endswith("touch"):
        return (0.0, 1.0, 0.0, inf) if row.get("pays") == "foreign" else (1.0, 0.0, 0.0, inf)
    if product == "forward":
        return -strike, 1.0, 0.0, inf
    sign, region = (1.0, (strike, inf)) if product.endswith("call") else (-1.0, (0.0, strike))
    return (1.0, 0.0, *region) if product.startswith("digital") else (-sign * strike, sign, *region)


def _images(below, above, deviation):
    if above - below == inf:
        mirrored = [2.0 * barrier for barrier in (below, above) if abs(barrier) < inf]
        return np.array([0.0, *mirrored]), np.array([1.0, *(-1.0 for _ in mirrored)])
    count = 3 + int(5.0 * deviation / (above - below))
    shifts = 2.0 * (above - below) * np.arange(-count, count + 1)
    return np.r_[shifts, 2.0 * above + shifts], np.repeat([1.0, -1.0], shifts.size)


def _log_between(low, high):
    """ln P(low < Z < high), from whichever tail keeps the digits."""
    low, high = np.where(low > 0.0, [-high, -low], [low, high])
    return log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))


def barrier_rows(spot, deviation, expiry, distances=(0.05, 0.8, 2.0)):
    """Every barrier and touch product, with barriers so many standard deviations from spot."""

    def level(score):
        return spot * exp(score * deviation)

    corridors = [
        corridor
        for distance in distances
        for corridor in (
            {"lower": level(-distance)},
            {"upper": level(distance)},
            {"lower": level(-distance), "upper": level(distance + 1.0)},
        )
    ]
    products = [
        {"product": touch, "pays": pays}
        for touch in ("no-touch", "one-touch")
        for pays in ("domestic", "foreign")
    ] + [
        {"product": f"knock-{effect}-{kind}", "strike": level(score)}
        for effect in ("out", "in")
        for kind in ("call", "put")
        for score in (-1.0, 0.0, 1.0)
    ]
    return [{"expiry": expiry, **terms, **where} for where in corridors for terms in products]


def notional(row, spot):
    """Spot for an option, and the payout for a touch or a digital."""
    in_cash = row["product"].startswith("digital") or row.get("pays") == "domestic"
    return 1.0 if in_cash or "ratio" in row["product"] else spot
