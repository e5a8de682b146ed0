import numpy as np
import pytest
from scipy.stats import ncx2

from volmill.errors import InputError
from volmill.market import black
from volmill.market.curves import Curves
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.diffusion import DiffusionSurface

CURVES = Curves.flat(100.0, 0.03, 0.01)


def flat(vol):
    """All but flat, so that the chain runs in place of the closed form."""
    return DiffusionSurface.from_local_vol(CURVES, lambda t, k: vol + 1e-13 * k, np.ones(1))


@pytest.mark.parametrize("vol", [0.003, 0.2, 0.9])
@pytest.mark.parametrize("expiry", [1 / 365, 0.37, 1.0, 4.0])
def test_a_flat_local_vol_gives_the_black_surface(vol, expiry):
    surface, exact = flat(vol), BlackSurface(CURVES, vol)
    probabilities = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
    strikes = exact.quantile(expiry, probabilities)
    np.testing.assert_allclose(surface.implied_vol(expiry, strikes), vol, rtol=3e-4)
    np.testing.assert_allclose(surface.cdf(expiry, strikes), probabilities, atol=3e-4)
    np.testing.assert_allclose(
        surface.density(expiry, strikes), exact.density(expiry, strikes), rtol=2e-3
    )


def test_square_root_local_vol_gives_the_cev_closed_form():
    """Schroder (1989), with an elasticity of one half."""
    vol, expiry, strikes = 0.3, 2.0, np.array([0.4, 0.7, 1.0, 1.4, 2.0])
    surface = DiffusionSurface.from_local_vol(
        Curves.flat(1.0), lambda t, k: vol * np.exp(-k / 2), np.array([expiry])
    )
    scale = 4 / (vol**2 * expiry)
    calls = ncx2.sf(scale * strikes, 4, scale) - strikes * ncx2.cdf(scale, 2, scale * strikes)
    exact = black.implied_vol(expiry, np.log(strikes), calls - np.maximum(1 - strikes, 0))
    np.testing.assert_allclose(surface.implied_vol(expiry, strikes), exact, atol=5e-5)


def test_price_cdf_density_quantile_and_local_vol_describe_one_law(fitted_surface):
    surface = fitted_surface("simfx")
    expiry, step = 1.4, 1e-4
    strikes = surface.quantile(expiry, [0.01, 0.3, 0.6, 0.99])
    discount, forward = surface.curves.discount(expiry), surface.curves.forward(expiry)
    low, middle, high = (
        surface.put(expiry, strikes + bump) / discount for bump in (-step, 0, step)
    )
    np.testing.assert_allclose((high - low) / (2 * step), [0.01, 0.3, 0.6, 0.99], atol=1e-6)
    density = surface.density(expiry, strikes)
    np.testing.assert_allclose((high - 2 * middle + low) / step**2, density, rtol=1e-4)
    parity = surface.call(expiry, strikes) - surface.put(expiry, strikes)
    np.testing.assert_allclose(parity, discount * (forward - strikes), atol=1e-14)

    k = np.log(strikes / forward)
    growth = surface.smile(expiry + 0.01).otm_price(k) - surface.smile(expiry - 0.01).otm_price(k)
    dupire = np.sqrt(2 * forward * growth / 0.02 / (strikes**2 * density))
    np.testing.assert_allclose(surface.local_vol(expiry, strikes), dupire, rtol=1e-3)


def test_quantiles_invert_the_far_tails(fitted_surface):
    smile = fitted_surface("sx5e-2010").smile(0.5)
    scores = np.linspace(-9, 9, 37)
    np.testing.assert_allclose(smile.scores(smile.quantiles(scores)), scores, atol=1e-9)


def test_shifting_a_flat_surface_shifts_its_vol():
    assert flat(0.2).shifted(0.01).implied_vol(1.0, 100.0) == pytest.approx(0.21, abs=3e-5)


@pytest.mark.parametrize(
    ("expiry", "strike", "word"),
    [(0.0, 100.0, "expiries"), (1.0, -5.0, "strikes"), (1.0, np.nan, "strikes"), (900, 1, "200")],
)
def test_impossible_arguments_are_named(expiry, strike, word):
    with pytest.raises(InputError, match=word):
        flat(0.2).implied_vol(expiry, strike)
