"""Markets whose every vanilla price is given by a formula: Black's, Heston's or SABR."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from numbers import Real
from typing import Any, ClassVar, Self, TypedDict, Unpack

import numpy as np
import xarray as xr

from volmill.engines.base import Engines
from volmill.errors import InputError
from volmill.io.coordinates import Expiries, read_expiry, read_years
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.market.quotes import Vanillas
from volmill.market.strikes import DeltaConvention
from volmill.models.base import Context, Job, Model
from volmill.models.surface_solver import SurfaceSolver
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.heston import HestonParameters, HestonSurface
from volmill.models.surfaces.sabr import SabrSurface
from volmill.models.surfaces.smile import Smile

_EXPIRIES = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y")
_PROBABILITIES = np.array([0.005, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.995])
_NOT_STORED = "a formula is not fitted or stored; `calibrate` fits a surface to its market's quotes"


@dataclass(frozen=True, eq=False)
class ExactSurface(Surface, Model):
    """A formula in the place of `run["surface"]`: it takes dates, and prices Europeans."""

    name: ClassVar[str] = "surface"
    needs: ClassVar[tuple[str, ...]] = ()

    curves: Curves
    formula: Surface
    context: Context

    @property
    def clock(self) -> Clock:
        return self.context.clock

    @property
    def deltas(self) -> DeltaConvention:
        return self.context.deltas

    @property
    def surface(self) -> Surface:
        return self

    def smile(self, expiry: float) -> Smile:
        return self.formula.smile(expiry)

    def local_variance(self, times: Floats, log_moneyness: Floats) -> Floats:
        return self.formula.local_variance(times, log_moneyness)

    def shifted(self, shift: float) -> Surface:
        return self.formula.shifted(shift)

    def on_surface(self, surface: Surface) -> Self:
        return type(self)(surface.curves, surface, self.context)

    def engines(self) -> Engines:
        return Engines(solvers=(SurfaceSolver(self),))

    @classmethod
    def fit(cls, job: Job[Any]) -> Self:
        raise TypeError(_NOT_STORED)

    def to_dataset(self) -> xr.Dataset:
        raise TypeError(_NOT_STORED)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        raise TypeError(_NOT_STORED)


@dataclass(frozen=True, eq=False)
class AnalyticMarket(Market):
    """A formula's exact `surface`, and simulated quotes from it: nine strikes at each expiry.

    `build_model` puts a model on the exact surface. `calibrate` sees the quotes alone.
    """

    surface: ExactSurface = field(kw_only=True)

    @classmethod
    def of(cls, underlying: str, formula: Surface, clock: Clock, expiries: Floats) -> Self:
        """Return the market that quotes `formula` at these calendar years."""
        times = np.repeat(expiries, _PROBABILITIES.size)
        strikes = formula.quantile(expiries[:, None], _PROBABILITIES).ravel()
        vols = formula.implied_vol(times, strikes)
        quotes = Vanillas(times, strikes, vols, vols, vols, np.arange(1, vols.size + 1))
        context = Context(clock, formula.curves, {}, None, DeltaConvention.of(underlying, {}))
        return cls(
            underlying,
            clock,
            formula.curves,
            quotes,
            conventions={"quotes": "simulated from a formula"},
            quotes_read=vols.size,
            surface=ExactSurface(formula.curves, formula, context),
        )


class MarketTerms(TypedDict, total=False):
    """The keywords that every analytic market takes."""

    spot: float
    """It is 100 by default."""
    rate: float
    """A flat, continuous rate, as a decimal. It is 0 by default."""
    dividend_yield: float
    """The same for the dividend yield or the foreign rate."""
    asof: date | str
    """The day from which dates and tenors count. It is today by default."""
    expiries: Expiries
    """Where the market is quoted, by default from 1M to 5Y. Models are fitted to the last."""
    underlying: str
    """The name under which a run is stored."""


def black_market(vol: float, **terms: Unpack[MarketTerms]) -> AnalyticMarket:
    """Return the market with one vol, as a decimal, at every strike and expiry.

    Its `surface` is the formula itself. `build_model` puts a model on that surface, and `calibrate`
    fits the market's simulated quotes.

    Parameters
    ----------
    terms
        `spot` (100); `rate` and `dividend_yield` (0), as flat, continuous decimals; `asof` (today);
        the `expiries` at which it is quoted (1M to 5Y); and the `underlying` that names a run.
    """
    return _market("BLACK", lambda curves: BlackSurface(curves, *_numbers(vol=vol)), terms)


def heston_market(
    *, v0: float, kappa: float, theta: float, xi: float, rho: float, **terms: Unpack[MarketTerms]
) -> AnalyticMarket:
    """Return the market of Heston's model: dV = kappa (theta - V) dt + xi sqrt(V) dZ from v0.

    V is the variance of spot, and Z has correlation `rho` with spot. The result and the other
    keywords are as for `black_market`.
    """
    parameters = HestonParameters(*_numbers(v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho))
    return _market("HESTON", lambda curves: HestonSurface(curves, parameters), terms)


def sabr_market(
    *, alpha: float, beta: float, rho: float, nu: float, **terms: Unpack[MarketTerms]
) -> AnalyticMarket:
    """Return the market of Hagan's SABR formula: dF = a F^beta dW and da = nu a dZ from alpha.

    W and Z have correlation `rho`. An expiry at which the formula holds arbitrage is refused.
    The result and the other keywords are as for `black_market`.
    """
    parameters = _numbers(alpha=alpha, beta=beta, rho=rho, nu=nu)
    return _market("SABR", lambda curves: SabrSurface(curves, *parameters), terms)


def _market(name: str, formula: Callable[[Curves], Surface], terms: MarketTerms) -> AnalyticMarket:
    known = MarketTerms.__annotations__
    if unknown := [key for key in terms if key not in known]:
        raise InputError(f"unknown keyword {unknown[0]!r}; choose from {', '.join(known)}")
    spot, rate, dividend_yield = _numbers(
        spot=terms.get("spot", 100.0),
        rate=terms.get("rate", 0.0),
        dividend_yield=terms.get("dividend_yield", 0.0),
    )
    if not spot > 0.0:
        raise InputError(f"spot must be positive, got {spot:g}")
    if max(abs(rate), abs(dividend_yield)) > 1.0:
        raise InputError("rate and dividend_yield are decimals, such as 0.03 for 3%")
    asof = read_expiry(terms.get("asof", date.today()))
    if not isinstance(asof, date):
        raise InputError(f"asof must be a date, got {asof}")
    clock = Clock(asof if isinstance(asof, datetime) else datetime.combine(asof, time()))
    expiries = np.unique(read_years(terms.get("expiries", _EXPIRIES), clock))
    if not expiries.size:
        raise InputError("expiries is empty")
    surface = formula(Curves.flat(spot, rate, dividend_yield))
    return AnalyticMarket.of(terms.get("underlying", name), surface, clock, expiries)


def _numbers(**values: float) -> list[float]:
    for name, value in values.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} must be a finite number, got {value!r}")
    return [float(value) for value in values.values()]
