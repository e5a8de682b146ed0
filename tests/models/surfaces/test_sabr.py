import numpy as np
import pytest
import QuantLib as ql

from volmill.errors import InputError
from volmill.market.curves import Curves
from volmill.models.surfaces.sabr import SabrSurface

CURVES = Curves.flat(1.0, 0.03)
MAARAF = SabrSurface(CURVES, alpha=0.2, beta=0.5, rho=-0.9, nu=0.2)
WILD = SabrSurface(CURVES, alpha=0.2, beta=0.5, rho=-0.95, nu=1.0)


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_the_body_of_the_smile_is_hagans_formula(beta):
    surface, forward = SabrSurface(CURVES, 0.2, beta, -0.4, 0.5), float(CURVES.forward(1.0))
    strikes = [0.6, 0.9, forward, 1.2, 1.7]
    expected = [ql.sabrVolatility(strike, forward, 1.0, 0.2, beta, 0.5, -0.4) for strike in strikes]
    assert surface.implied_vol(1.0, strikes) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_an_expiry_with_arbitrage_in_its_body_is_refused(beta):
    with pytest.raises(InputError, match=r"Hagan's SABR expansion gives .* at expiry 10, strike"):
        SabrSurface(CURVES, 0.2, beta, -0.95, 1.0).quantile(10.0, 0.01)


@pytest.mark.parametrize(("surface", "expiry"), [(WILD, 2.0), (MAARAF, 10.0)])
def test_a_negative_density_in_the_wing_is_repaired(surface, expiry):
    strikes, forward = np.geomspace(1e-4, 3.0, 2000), float(CURVES.forward(expiry))
    raw = surface.hagan_vol(expiry, np.log(strikes / forward)) * np.sqrt(expiry)
    pairs = zip(strikes, raw, strict=True)
    raw_puts = [ql.blackFormula(ql.Option.Put, strike, forward, each) for strike, each in pairs]

    def butterflies(puts):
        return np.diff(np.diff(puts) / np.diff(strikes))

    assert butterflies(raw_puts).min() < -1e-6
    assert butterflies(surface.put(expiry, strikes)).min() > -1e-12
    assert (surface.density(expiry, strikes) > 0.0).all()
    assert (np.diff(surface.cdf(expiry, strikes)) >= 0.0).all()


@pytest.mark.parametrize("expiry", [0.1, 4.0, 8.0])
def test_tail_density_and_local_variance_are_the_derivatives_of_the_price(expiry):
    smile = MAARAF.smile(expiry)
    k, step = smile.quantiles(np.array([-4.0, -2.0, -1.0])), 1e-4
    slope = (smile.otm_price(k + step) - smile.otm_price(k - step)) / (2 * step) / np.exp(k)
    assert smile.tails(k)[0] == pytest.approx(slope, rel=1e-4)
    density = (smile.tails(k + step)[0] - smile.tails(k - step)[0]) / (2 * step)
    assert smile.density(k) == pytest.approx(density, rel=1e-4)
    later, earlier = (MAARAF.smile(expiry * (1 + bump)).otm_price(k) for bump in (1e-3, -1e-3))
    dupire = (later - earlier) / (1e-3 * expiry) / (density * np.exp(k))
    assert MAARAF.local_variance(np.array([expiry]), k[None])[0] == pytest.approx(dupire, rel=2e-3)


def test_shifting_by_nothing_gives_the_surface_back():
    strikes = [0.85, 1.0, 1.15]
    expected = MAARAF.implied_vol(1.0, strikes)
    assert MAARAF.shifted(0.0).implied_vol(1.0, strikes) == pytest.approx(expected, abs=2e-4)


def test_bad_parameters_are_named():
    with pytest.raises(InputError, match="SABR's beta must lie from 0 to 1, got 2"):
        SabrSurface(CURVES, 0.2, 2.0, 0.0, 0.3)
