from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import volmill
from benchmarks.baskets import basket, fit, lognormal
from tests.support.products import every_product
from volmill.errors import InputError, UnsupportedContractError, VolmillWarning
from volmill.market.curves import Curves
from volmill.models.base import Context
from volmill.models.clv.ou import ClvOu, OuProcess
from volmill.models.surfaces.black import BlackSurface

SPREAD = {"product": "spread-call", "expiry": 2.0, "long": "S2", "short": "S1"}


def assert_within_noise(table, expected, bias=1e-5):
    assert (np.abs(table["price"] - expected) < 4.0 * table["stderr"] + bias).all()


def spread_call(strike):
    """Black's formula for the second member, given the first's score."""
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    short, long = 0.1 * np.sqrt(2.0), 0.3 * np.sqrt(2.0)
    strikes = strike + 1.5 * np.exp(0.02 + short * scores - 0.5 * short**2)
    forwards = 2.5 * np.exp(0.02 - 0.7 * long * scores - 0.5 * (0.7 * long) ** 2)
    left = long * np.sqrt(1.0 - 0.49)
    upper = np.log(forwards / np.maximum(strikes, 1e-300)) / left + 0.5 * left
    calls = forwards * stats.norm.cdf(upper) - strikes * stats.norm.cdf(upper - left)
    return np.exp(-0.02) * np.average(calls, weights=weights)


def test_spread_calls_at_any_strike_match_the_conditional_formula(example_one):
    strikes = [-0.5, 0.0, 1.0, 2.5]
    table = volmill.price([{**SPREAD, "strike": k} for k in strikes], example_one["clv-basket"])
    assert table["stderr"].max() < 5e-4
    assert_within_noise(table, [*map(spread_call, strikes)])


def test_a_mixed_book_keeps_its_order_and_its_columns(example_one):
    model, put = example_one["clv-basket"], {"product": "put", "expiry": 2.0, "strike": 4.0}
    opposite = {**SPREAD, "product": "spread-put", "long": "s1", "short": "s2", "strike": -1.0}
    book = [{**SPREAD, "strike": 1.0, "quantity": -2}, put, opposite]
    table, alone = (volmill.price(each, model, greeks=True, paths=4096) for each in (book, [put]))
    assert list(table.columns) == list(alone.columns)
    assert list(table["product"]) == ["spread-call", "put", "spread-put"]
    assert list(table["id"]) == ["1", "2", "3"]
    assert_within_noise(table, [spread_call(1.0), 0.321829, spread_call(1.0)])
    assert table["value"][0] == -2.0 * table["price"][0]
    assert list(table["implied_vol"].isna()) == [True, False, True]
    assert table["delta"][0] == pytest.approx(table["delta"][2])
    assert list(volmill.price(book[:1], model, greeks=True).columns) == list(alone.columns)


def test_american_basket_and_spread_puts_match_finite_differences(example_one, quantlib_price):
    american = {"expiry": 2.0, "exercise": "american"}
    book = [
        {**american, "product": "put", "strike": 4.5},
        {**SPREAD, **american, "product": "spread-put", "strike": 1.5},
    ]
    table = volmill.price(book, example_one["clv-basket"])
    assert table["stderr"].max() < 2e-3
    assert_within_noise(table, [quantlib_price(4.5, [1.0, 1.0]), quantlib_price(1.5, [-1.0, 1.0])])


@pytest.mark.parametrize("kappa", [0.0, 0.8, -0.3])
def test_one_member_twice_is_that_members_clv_model(kappa):
    market = basket(lognormal([0.5, 0.5], [0.25, 0.25]), 1.0, 0.02)
    model = fit("clv-basket", market, fit("surface", market), kappa=kappa)
    curves = Curves.flat(1.0, 0.02)
    context = Context(market.clock, curves, {"surface": BlackSurface(curves, 0.25)})
    book = [
        {"product": "knock-out-call", "expiry": 1.0, "strike": 1.0, "upper": 1.4},
        {"product": "forward-start-call", "expiry": 2.0, "start": 1.0, "strike": 1.0},
        {"product": "asian-put", "expiry": 1.0, "strike": 1.0, "monitoring": "3M"},
    ]
    expected = volmill.price(book, ClvOu.of(context, OuProcess(kappa)))["price"]
    assert_within_noise(volmill.price(book, model, paths=1 << 14), expected)


@pytest.mark.filterwarnings("ignore:.*not a martingale")
@pytest.mark.parametrize("correlation", [-0.6, 1.0])
def test_members_with_speeds_of_their_own_match_margrabes_formula(correlation):
    spots, vols, speeds = np.array([1.0, 1.1]), np.array([0.2, 0.3]), np.array([1.2, -0.3])
    market = basket(lognormal(spots, vols), correlation, 0.0)
    model = fit("clv-basket", market, fit("surface", market), kappa={"s2": -0.3, "S1": 1.2})
    weights = np.exp(np.outer(speeds, np.arange(0.0005, 2.0, 0.001)))  # of each instant's dW
    weights *= (vols / np.linalg.norm(weights, axis=1))[:, None]
    deviation = np.sqrt(2.0 * (vols @ vols - 2.0 * correlation * weights[0] @ weights[1]))
    upper = np.log(1.1) / deviation + 0.5 * deviation
    expected = 1.1 * stats.norm.cdf(upper) - stats.norm.cdf(upper - deviation)
    exchange = {**SPREAD, "strike": 0.0}
    assert_within_noise(volmill.price([exchange], model, paths=1 << 14), expected)
    steps = volmill.simulate(model, [0.1, 0.5, 1.7, 2.0], paths=1 << 14)["spot"]
    last = steps.isel(date=-1)
    payoffs = np.maximum(last.sel(asset="S2") - last.sel(asset="S1"), 0.0)
    assert float(payoffs.mean()) == pytest.approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*not a martingale")
@pytest.mark.parametrize("kappa", [0.8, -0.3])
def test_a_members_path_has_its_own_speed(kappa):
    """The other member is too small to move the basket."""
    market = basket(lognormal([1e-7, 1.0], [0.4, 0.25]), 0.5, 0.02)
    model = fit("clv-basket", market, fit("surface", market), kappa=(2.0, kappa))
    alone = volmill.build_model(
        "clv-ou", volmill.black_market(0.25, spot=1, rate=0.02), kappa=kappa
    )
    book = [
        {"product": "knock-out-call", "expiry": 1.0, "strike": 1.0, "upper": 1.4},
        {"product": "forward-start-call", "expiry": 2.0, "start": 1.0, "strike": 1.0},
    ]
    assert_within_noise(
        volmill.price(book, model, paths=1 << 14), volmill.price(book, alone)["price"]
    )
    np.testing.assert_allclose(
        model.conditional_drift(2.0), alone.conditional_drift(2.0), atol=1e-4
    )


def test_a_run_with_unequal_speeds_is_served_and_says_how_far_its_vols_move(tmp_path):
    market = basket(lognormal([1.0, 1.0], [0.2, 0.2]), 0.8, 0.0)
    market = replace(market, settings={"clv-basket": {"kappa": [0.0, 1.0]}})
    with pytest.warns(VolmillWarning) as caught:
        volmill.calibrate(market, ["clv-basket"], tmp_path)
    assert any("weaken the members' correlation" in str(each.message) for each in caught)
    run = volmill.open_run(tmp_path, market.underlying)
    assert run["clv-basket"].parameters == {"kappa": {"S1": 0.0, "S2": 1.0}}
    metrics, kept = run.models["clv-basket"].metrics, np.sinh(1.0) / np.sqrt(0.5 * np.sinh(2.0))
    assert metrics["worst_error_bp"] < 3.0
    gap = 2000.0 * (np.sqrt(0.9) - np.sqrt(0.5 + 0.4 * kept))  # were the basket lognormal
    assert metrics["surface_gap_bp"] == pytest.approx(gap, rel=0.03)


@pytest.mark.parametrize(
    ("kappa", "message"),
    [
        ([0.1], "lists 1 speeds for 2 members"),
        ({"S1": 0.1, "S3": 0.2}, "names S1, S3, but the members are S1, S2"),
        ([0.1, 99], "should be a number from -5 to 20"),
    ],
)
def test_speeds_must_be_one_for_each_member(example_one, kappa, message):
    with pytest.raises(InputError, match=message):
        volmill.build_model("clv-basket", example_one, kappa=kappa)


def test_members_that_move_as_one_price_every_product_as_local_vol_does():
    market = basket(lognormal([1.0, 3.0], [0.25, 0.25]), 1.0, 0.02)
    surface = fit("surface", market)
    elv, clv = (fit(name, market, surface) for name in ("elv", "clv-basket"))
    book = every_product(elv)
    expected = volmill.price(book, elv)
    table = volmill.price(book, clv, paths=1 << 14)
    assert_within_noise(table, expected["price"], bias=4.0 * expected["stderr"] + 1e-4)


def test_early_exercise_warns_of_the_drift_that_mean_reversion_brings():
    market = basket(lognormal([1.0, 2.0], [0.25, 0.25]), 0.3, 0.02)
    model = fit("clv-basket", market, fit("surface", market), kappa=0.5)
    kept = np.exp(-0.5) * np.sqrt(np.expm1(-1.0) / np.expm1(-2.0))  # correlation of the scores
    early, late, scores = 0.25, 0.25 * np.sqrt(2.0), np.linspace(-2.0, 2.0, 9)
    exact = np.expm1((late * kept - early) * scores + 0.5 * (early**2 - (late * kept) ** 2))
    np.testing.assert_allclose(model.conditional_drift(2.0), exact, atol=2e-5)
    bermudan = {"product": "put", "expiry": 2.0, "strike": 3.0, "exercise": "1Y"}
    with pytest.warns(VolmillWarning, match="not a martingale"):
        volmill.price([bermudan], model, paths=1024)


def test_spreads_that_cannot_be_priced_say_why(example_one):
    spread = {**SPREAD, "strike": 1.0}
    with pytest.raises(UnsupportedContractError, match="model 'multi-lv' can"):
        volmill.price([spread], example_one["elv"])
    for terms, message in (
        ({"short": "S3"}, "no member 'S3'"),
        ({"short": "s2"}, "long and short must differ"),
        ({"short": None}, "needs a value in the short column"),
        ({"product": "call"}, "long does not apply to call"),
    ):
        with pytest.raises(InputError, match=message):
            volmill.price([{**spread, **terms}], example_one["clv-basket"])
