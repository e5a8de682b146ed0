import numpy as np
import pytest

from tests.support.dated_markets import dated_market
from volmill.analytics.replicate import replicate
from volmill.errors import InputError, VolmillWarning
from volmill.market.curves import Curves
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.heston import HestonParameters, HestonSurface

CURVES = Curves.flat(100.0, 0.03, 0.01)
BLACK = BlackSurface(CURVES, 0.25)
FORWARD, DISCOUNT = 100.0 * np.exp(0.04), np.exp(-0.06)


@pytest.mark.parametrize("power", [-1.0, 0.0, 0.5, 1.0, 2.0, 3.0])
def test_powers_have_their_lognormal_moments(power):
    exact = DISCOUNT * FORWARD**power * np.exp(power * (power - 1.0) * 0.25**2)
    assert replicate(lambda s: s**power, BLACK, 2.0).price == pytest.approx(exact, rel=2e-7)


def test_the_log_contract_gives_hestons_expected_variance():
    parameters = HestonParameters(v0=0.09, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
    result = replicate(lambda s: -2.0 * np.log(s / FORWARD), HestonSurface(CURVES, parameters), 2.0)
    assert result.price == pytest.approx(DISCOUNT * parameters.total_variance(2.0), rel=2e-6)


def test_kinks_and_jumps_are_found(fitted_surface):
    surface = fitted_surface("simfx")
    call = replicate(lambda s: np.maximum(s - 1.37, 0.0), surface, 1.0)
    assert call.price == pytest.approx(surface.call(1.0, 1.37), rel=2e-7)
    inside = replicate(lambda s: (s > 1.2) & (s < 1.3), surface, 1.0)
    exact = surface.curves.discount(1.0) * np.diff(surface.cdf(1.0, [1.2, 1.3]))[0]
    assert inside.price == pytest.approx(exact, rel=1e-6)


def test_the_portfolio_on_given_strikes_pays_the_payoff_at_each_and_costs_the_price():
    strikes = np.arange(40.0, 260.0, 10.0)
    result = replicate(np.sqrt, BLACK, 2.0, strikes)
    signs = np.where(result.strikes < result.forward, -1.0, 1.0)
    options = np.maximum(signs * (strikes[:, None] - result.strikes), 0.0) @ result.weights
    paid = result.cash + result.forwards * (strikes - result.forward) + options
    np.testing.assert_allclose(paid, np.sqrt(strikes), rtol=1e-12)
    costs = np.where(signs < 0.0, BLACK.put(2.0, result.strikes), BLACK.call(2.0, result.strikes))
    assert result.price == pytest.approx(DISCOUNT * result.cash + costs @ result.weights)


def test_a_payoff_that_lives_in_the_far_tail_gets_a_warning():
    with pytest.warns(VolmillWarning, match="one in a billion"):
        replicate(lambda s: (s / 100.0) ** 15, BLACK, 2.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda s: np.where(s < 90.0, np.nan, s), BLACK, 2.0), "not finite at spot"),
        ((np.sqrt, BLACK, -1.0), "expiry must be a positive"),
        ((np.sqrt, "surface", 1.0), "surface must be"),
        ((np.sqrt, BLACK, 2.0, [50.0, 60.0]), "both sides of the forward"),
        ((np.sqrt, BLACK, 2.0, [-5.0, 160.0]), "strikes must be positive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        replicate(*arguments)


def test_weekends_events_and_cash_dividends_count():
    """Spot is a shifted lognormal on variance time, so its second moment has a closed form."""
    curves, expiry = dated_market().curves, 0.5
    risky, floor = curves.risky_forward(expiry), curves.escrow(expiry)
    variance = risky**2 * np.expm1(0.25**2 * curves.variance_time.of(expiry))
    found = replicate(lambda s: (s - risky - floor) ** 2, BlackSurface(curves, 0.25), expiry)
    assert found.price == pytest.approx(curves.discount(expiry) * variance, rel=1e-6)
