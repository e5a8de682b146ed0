"""`slv-term` on simtouch, whose quotes an independent solver made, and on Heston markets."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.integrate import quad
from scipy.special import ndtr

import volmill
from tests.conftest import EXAMPLES
from tests.support.products import assert_engines_agree
from tests.support.touch_markets import MARKETS, Fits, touch_market
from volmill.market.terms import ExoticQuote
from volmill.models.registry import default_models
from volmill.models.slv.term_factor import TermSquareRoot
from volmill.report import touches


@pytest.fixture(scope="module")
def simtouch(bundled_market, fitted_surface):
    return Fits(bundled_market("simtouch"), fitted_surface("simtouch"))


def test_every_touch_of_simtouch_is_met_and_so_are_those_that_it_did_not_see(simtouch):
    model = simtouch["slv-term"]
    check = model.check(simtouch.job("slv-term"))
    assert check.metrics["exotics_inside_bid_ask"] == 1.0
    assert check.metrics["worst_error_bp"] < 1.5
    assert not check.warnings + check.failures
    unquoted = EXAMPLES / "simtouch" / "unquoted.csv"
    prices = volmill.price(unquoted, model)["price"].to_numpy()
    assert prices == pytest.approx(pd.read_csv(unquoted)["price"].to_numpy(), abs=0.003)


def test_a_rising_mixing_with_a_positive_correlation_is_found_from_its_touches():
    terms = {"spot": 1.0, "rate": 0.06, "expiries": [0.15, 0.8]}
    market = volmill.heston_market(v0=0.012, kappa=1.5, theta=0.02, xi=0.35, rho=0.45, **terms)
    mixing, correlation = {"0.15": 0.4, "0.8": 0.9}, {"0.15": 0.2, "0.8": 0.65}
    run = volmill.calibrate(market, ["surface"])
    truth = volmill.build_model("slv-term", run, mixing=mixing, correlation=correlation)
    scores = [(-1.2, np.nan), (-0.5, np.nan), (np.nan, 0.5), (np.nan, 1.2), (-1, 1), (-1.4, 1.4)]
    barriers = [(t, *np.exp(0.12 * t**0.5 * np.array(z))) for z in scores for t in (0.15, 0.8)]
    table = pd.DataFrame(barriers, columns=["expiry", "lower", "upper"]).assign(product="no-touch")
    book, prices = volmill.read_contracts(table), volmill.price(table, truth)["price"].to_numpy()
    quotes = [ExoticQuote(t, p - 0.0025, p + 0.0025) for t, p in zip(book, prices, strict=True)]
    model = Fits(market, run["surface"]).quoting(quotes[:-2])["slv-term"]
    assert volmill.price(table, model)["price"].to_numpy() == pytest.approx(prices, abs=1e-3)
    assert model.mixing == pytest.approx([*mixing.values()], abs=0.15)


def test_a_model_of_one_parameter_fails_if_it_meets_few_touches_and_is_far_from_them(simtouch):
    model = simtouch.fit("clv-ou", kappa=(-0.2, -0.1), refine=False, paths=256)
    [failure] = model.check(simtouch.job("clv-ou")).failures
    assert "of the fitted exotics are inside bid-ask" in failure
    assert not model.check(simtouch.job("clv-ou", tolerated_exotic_miss=0.04)).failures


def test_paths_and_the_grid_agree_across_periods(simtouch):
    assert_engines_agree(simtouch["slv-term"], without=["american put"])


def test_the_report_shows_touches_less_black_scholes_and_the_periods(simtouch):
    model, market = simtouch["slv-term"], simtouch.market
    dataset = model.to_dataset().merge(model.check(simtouch.job("slv-term")).details)
    by_tenor, periods = touches.section({"slv-term": dataset}, market, simtouch.surface).charts
    assert len(by_tenor.views) == 5
    quotes, prices = [*by_tenor.views.values()][3]
    assert prices["y"] == pytest.approx(quotes["y"], abs=0.25)
    assert prices["marker"]["symbol"][1::3] == ["triangle-down", "diamond"]
    vol = float(simtouch.surface.implied_vol(1.0, market.curves.forward(1.0)))
    drift, distance = 0.015 - 0.5 * vol**2, np.log(1.136 / 1.09)
    reflected = np.exp(2.0 * drift * distance / vol**2) * ndtr((-distance - drift) / vol)
    black = 100.0 * np.exp(-0.045) * (ndtr((distance - drift) / vol) - reflected)
    assert (quotes["x"][2], quotes["y"][2]) == pytest.approx((black, 34.252 - black), abs=0.01)
    assert periods.views[""][0]["y"][1:] == pytest.approx(model.mixing)


def test_it_joins_the_defaults_where_lower_barriers_are_quoted(simtouch, bundled_market):
    assert "slv-term" in default_models(simtouch.market)
    assert "slv-term" not in default_models(bundled_market("simfx"))


def test_with_no_exotics_a_heston_market_gives_hestons_parameters_in_every_period():
    periods = Fits(*touch_market("yen")).quoting([])["slv-term"].term_structure
    *_, xi, rho = MARKETS["yen"][1]
    assert periods["xi"].values == pytest.approx(xi, rel=0.05)
    assert periods["rho"].values == pytest.approx(rho, abs=0.03)


def test_with_no_exotics_it_follows_a_skew_that_steepens(simtouch):
    model = simtouch.quoting([])["slv-term"]
    assert np.diff(model.term_structure["rho"][[0, 2]]) < -0.1
    assert "leans on the mixing" in model.engines().caveat(simtouch.book[-1])


def test_a_given_mixing_holds_up_to_each_tenor(simtouch):
    fits, table = simtouch.quoting([]), {"1Y": 0.3, "3M": 0.8}
    periods = fits.fit("slv-term", mixing=table, correlation=-0.2).term_structure
    assert periods["mixing"].values == pytest.approx(
        np.where(periods["period_end"] < 0.3, 0.8, 0.3)
    )
    assert (periods["rho"] == -0.2).all()
    with pytest.raises(ValidationError, match="'soon' is not a tenor"):
        fits.job("slv-term", mixing={"soon": 0.5})
    with pytest.raises(volmill.FitError, match="'12M' is given twice"):
        fits.fit("slv-term", mixing={"1Y": 0.5, "12M": 0.6})


def test_the_factors_variance_is_the_integral_that_itos_formula_gives():
    factor = TermSquareRoot(0.04, 1.3, 0.06, 0.0, 0.0, (0.3, 1.0, 2.0), (0.8, 0.2, 0.5), (0, 0, 0))

    def gained(time, end):
        time = np.array(time)
        return factor.vol_of_vol(time) ** 2 * factor.mean(time) * np.exp(-2.6 * (end - time))

    ends = np.array([0.2, 0.7, 3.0])
    known = [quad(gained, 0.0, end, (end,), points=[0.3, 1.0])[0] for end in ends]
    assert factor.relative_variance(ends) * factor.mean(ends) ** 2 == pytest.approx(known)
