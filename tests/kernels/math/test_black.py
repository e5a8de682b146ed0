import mpmath
import numpy as np
import pytest

from volmill.market import black


def exact_otm_price(k, deviation):
    with mpmath.workdps(60):
        k, deviation = mpmath.mpf(k), mpmath.mpf(deviation)
        sign = 1 if k >= 0 else -1
        d = deviation / 2 - k / deviation
        legs = mpmath.ncdf(sign * d) - mpmath.exp(k) * mpmath.ncdf(sign * (d - deviation))
        return float(sign * legs)


@pytest.mark.parametrize("deviation", [1e-4, 0.01, 0.3, 2.0, 6.0])
def test_prices_and_their_inverse_keep_their_digits_far_from_the_money(deviation):
    k = deviation * np.array([-25.0, -12.5, -8.0, -1.0, -1e-3, 0.0, 0.4, 3.0, 11.0, 30.0])
    exact = np.array([exact_otm_price(level, deviation) for level in k])
    np.testing.assert_allclose(black.otm_price(1.0, k, deviation), exact, rtol=1e-8)
    np.testing.assert_allclose(black.implied_vol(1.0, k, exact), deviation, rtol=1e-9)


def test_a_price_that_no_vol_gives_is_nan():
    vols = black.implied_vol(1.0, [0.1, 0.1, -1.0], [-1e-9, 1.0, 0.5])
    assert np.isnan(vols).all()


def test_vega_is_the_slope_of_the_price():
    k = np.linspace(-1.0, 1.0, 9)
    slope = (black.otm_price(2.0, k, 0.300001) - black.otm_price(2.0, k, 0.299999)) / 2e-6
    np.testing.assert_allclose(black.vega(2.0, k, 0.3), slope, rtol=1e-7)


def test_the_inverse_returns_every_deviation_from_every_strike():
    deviation = np.geomspace(1e-4, 8.0, 120)[:, None]
    k = deviation * np.r_[0.0, np.geomspace(1e-9, 36.0, 300)]
    found = black.implied_vol(1.0, k, black.otm_price(1.0, k, deviation))
    assert np.abs(found / deviation - 1.0).max() < 1e-9
