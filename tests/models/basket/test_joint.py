"""`multi-lv` and `local-correlation`. Every market here is simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import volmill
from benchmarks.baskets import basket, fit, lognormal, with_index
from volmill.models.basket.correlation import Correlation, tilted
from volmill.models.basket.implied_correlation import implied_correlation
from volmill.models.basket.joint_check import reprice_jointly
from volmill.models.basket.members import Members
from volmill.report.correlation import section as correlation_section

pytestmark = pytest.mark.filterwarnings("ignore::volmill.VolmillWarning")

HESTON = {"v0": 0.08, "kappa": 1.5, "theta": 0.09, "xi": 0.5, "rho": -0.5}
MEMBERS = [
    {"spot": 1.0, "heston": HESTON},
    {"spot": 1.0, "vol": 0.2, "yield": 0.06},
    {"spot": 1.0, "vol": 0.35},
]
INDEX = {"v0": 0.05, "kappa": 1.5, "theta": 0.05, "xi": 0.2, "rho": -0.6}


def model_of(name, market, **settings):
    return fit(name, market, fit("surface", market), **settings)


def quantlib_value(payoff, engine_type):
    """Of a one-year option on two lognormal members that both stand at 1."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    members = [
        ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(1.0)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)
            ),
        )
        for vol in (0.2, 0.3)
    ]
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(engine_type(*members, 0.4))
    return option.NPV()


def test_worst_of_best_of_and_exchange_options_are_stulzs_and_margrabes():
    model = model_of("multi-lv", basket(lognormal([1.0, 1.0], [0.2, 0.3]), 0.4, 0.02, 1.0))
    call = {"product": "call", "expiry": 1.0, "strike": 1.0}
    book = [
        {**call, "on": "worst"},
        {**call, "on": "best"},
        {**call, "product": "spread-call", "long": "S1", "short": "S2", "strike": 0.0},
    ]
    struck, free = (ql.PlainVanillaPayoff(ql.Option.Call, strike) for strike in (1.0, 0.0))
    expected = [
        quantlib_value(ql.MinBasketPayoff(struck), ql.StulzEngine),
        quantlib_value(ql.MaxBasketPayoff(struck), ql.StulzEngine),
        quantlib_value(ql.SpreadBasketPayoff(free), ql.KirkEngine),  # Margrabe's, at no strike
    ]
    table = volmill.price(book, model, paths=1 << 14)
    assert table["stderr"].max() < 1e-4
    assert (np.abs(table["price"] - expected) < 4.0 * table["stderr"]).all()


def test_each_member_keeps_its_own_smile():
    repricing = reprice_jointly(model_of("multi-lv", basket(MEMBERS, 0.5, 0.02, 1.0)).simulator, 0)
    errors, noise = np.abs(repricing.errors[1:]), repricing.noise[1:]
    assert errors.mean() < 2.0
    assert (errors < 2.0 + 3.0 * noise).all()


@pytest.fixture(scope="module")
def indexed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("index")
    market = with_index(folder, MEMBERS, 0.5, INDEX, [0.1, 0.25, 0.5, 1.0])
    volmill.calibrate(market, ["elv", "local-correlation"], folder / "store")
    return volmill.open_run(folder / "store")


def test_the_stored_model_reprices_the_index_and_the_members(indexed):
    record = indexed.models["local-correlation"]
    assert not record.warnings
    assert record.metrics["worst_error_bp"] < 10.0
    assert record.metrics["members_mean_error_bp"] < 3.0
    true, forward = volmill.heston_market(**INDEX).surface, indexed.market.curves.forward(0.5)
    book = pd.DataFrame(
        {"product": "put", "expiry": 0.5, "strike": forward * np.r_[0.8, 1.0, 1.15]}
    )
    for name, error in (("local-correlation", 10e-4), ("elv", 2e-4)):
        vols = volmill.price(book, indexed[name], paths=1 << 15)["implied_vol"].values
        assert vols == pytest.approx(true.implied_vol(0.5, [80.0, 100.0, 115.0]), abs=error)


def test_correlation_is_above_the_given_one_in_a_fall_and_below_it_in_a_rally(indexed):
    stored = indexed.dataset("local-correlation").isel(time=-1)
    low, high = np.interp([-0.3, 0.25], stored["log_moneyness"], stored["mean_correlation"])
    assert 1.0 > low > 0.5 > high > -0.5


def test_a_smile_that_no_correlation_reaches_is_named_and_fails(tmp_path):
    flat = {"v0": 0.09, "kappa": 1.0, "theta": 0.09, "xi": 0.01, "rho": 0.0}
    market = with_index(tmp_path, lognormal([1.0, 1.0], [0.25, 0.25]), 0.5, flat, [0.25])
    record = volmill.calibrate(market, ["local-correlation"]).models["local-correlation"]
    assert re.search(r"highest gives too little local vol, by up to 5\d\d bp", record.warnings[0])
    assert "the mean vol error of the basket, 500 bp" in record.failures[0]


def test_without_an_index_it_says_which_key_to_set():
    with pytest.raises(volmill.FitError, match="set index under"):
        model_of("local-correlation", basket(lognormal([1.0, 1.0], [0.2, 0.3]), 0.4, 0.0))


@pytest.mark.parametrize("given", [0.3, 1.0, -0.5])
@pytest.mark.parametrize("tilt", [-1.0, -0.3, 0.0, 0.6, 1.0])
def test_a_few_members_tilted_normals_have_the_stated_matrix(given, tilt):
    market = basket(lognormal([1.0, 2.0, 3.0], [0.2] * 3), given, 0.0)
    root = Correlation.of(Members.of(market.basket)).normals(np.eye(3), np.full(3, tilt))
    expected = (1.0 - abs(tilt)) * given + abs(tilt) * (1.0 if tilt > 0.0 else -0.5)
    assert root @ root.T == pytest.approx(np.where(np.eye(3), 1.0, expected), abs=1e-6)


@pytest.mark.parametrize("factors", [1, 3])
@pytest.mark.parametrize("tilt", [-1.0, -0.3, 0.0, 0.6])
def test_few_factors_are_found_and_tilted_normals_have_the_stated_matrix(factors, tilt):
    size, generator = 30, np.random.default_rng(0)
    loadings = generator.uniform(-0.3, 0.55, (size, factors))
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1.0)
    market = basket(lognormal([1.0] * size, [0.2] * size), matrix.tolist(), 0.0)
    correlation = Correlation.of(Members.of(market.basket))
    assert correlation.loadings.shape == (size, factors)
    drivers = np.eye(correlation.drivers(True))
    root = correlation.normals(drivers, np.full(len(drivers), tilt))
    other = np.where(np.eye(size), 1.0, 1.0 if tilt > 0.0 else -1.0 / (size - 1))
    expected = (1.0 - abs(tilt)) * matrix + abs(tilt) * other
    assert root @ root.T == pytest.approx(expected, abs=1e-6)
    exposures = generator.uniform(size=(size, 1))
    variance = tilted(correlation.variances(exposures), np.array([tilt]))
    assert variance == pytest.approx((exposures.T @ expected @ exposures)[0], rel=1e-5)


def test_an_indexs_quotes_past_the_horizon_are_counted_and_left_out(tmp_path):
    members = lognormal([1.0, 2.0], [0.2, 0.3])
    with_index(tmp_path, members, 0.5, INDEX, [0.5, 2.0])
    keys = {"members": members, "correlation": 0.5, "index": "index.toml"}
    market = volmill.read_market(tmp_path / "basket.toml", basket={**keys, "horizon": 1})
    assert list(market.expiries) == [0.5]
    assert [each.reason for each in market.rejected] == ["past the horizon"] * 9
    for wrong, message in (({"horizon": 0.1}, "past the basket's horizon"), ({"index": 3}, "path")):
        with pytest.raises(volmill.InputError, match=message):
            volmill.read_market(tmp_path / "basket.toml", basket=keys | wrong)


def test_elv_has_the_smile_of_its_heston_members_joint_paths():
    """The reference is Euler's scheme, which shares nothing with the fit's."""
    members = [{"spot": 1.0, "heston": HESTON}] * 2 + [{"spot": 1.0, "vol": 0.25}]
    run = volmill.calibrate(basket(members, 0.7, 0.0, 1.0), ["elv"])
    assert run.models["elv"].metrics["paths_mean_error_bp"] < 5.0
    generator, root = np.random.default_rng(0), np.linalg.cholesky(0.7 + 0.3 * np.eye(3))
    logs, variances, dt = np.zeros((3, 200_000)), np.full((3, 200_000), 0.08), 0.02
    variances[2] = 0.0625
    for _ in range(50):
        half = generator.standard_normal((5, 100_000))
        normals = np.hstack([half, -half])
        spots, held = root @ normals[:3], np.maximum(variances, 0.0)
        logs += np.sqrt(held * dt) * spots - 0.5 * held * dt
        shocks = -0.5 * spots[:2] + np.sqrt(0.75) * normals[3:]
        variances[:2] += 1.5 * (0.09 - held[:2]) * dt + 0.5 * np.sqrt(held[:2] * dt) * shocks
    expected = np.maximum(3.0 - np.exp(logs).sum(axis=0), 0.0).mean()
    put = [{"product": "put", "expiry": 1.0, "strike": 3.0}]
    elv, copula = (volmill.price(put, run[name])["price"][0] for name in ("elv", "surface"))
    vega = 3.0 * 0.395
    assert abs(elv - expected) < 15e-4 * vega < 0.5 * (copula - expected)


@pytest.mark.parametrize("name", ["multi-lv", "clv-basket"])
def test_a_members_forward_follows_the_rates_that_risk_moves(name):
    run = volmill.calibrate(basket(lognormal([1.0, 1.0], [0.2, 0.3]), 0.4, 0.02, 1.0), ["surface"])
    model = volmill.build_model(name, run)
    forward = {"product": "forward", "expiry": 1.0, "strike": 1.0, "on": "S1"}
    risks = volmill.risk([forward], model, paths=1024).set_index("measure")["value"]
    assert risks["rho"] == pytest.approx(0.01 * np.exp(-0.02), rel=0.01)
    assert risks["rho_yield"] == pytest.approx(-0.01, rel=0.01)


def test_a_members_cash_dividend_and_its_own_prices_hold_on_the_joint_paths(tmp_path):
    (tmp_path / "quotes.csv").write_text(
        "expiry,strike,vol\n"
        + "".join(f"{t},{k},{0.45 - 0.002 * k}\n" for t in (0.25, 1) for k in (80, 90, 100, 115))
    )
    (tmp_path / "dividends.csv").write_text("ex_date,amount\n2025-06-02,6\n")
    (tmp_path / "payer.toml").write_text(
        'underlying = "PAYER"\nasof = 2025-01-02\nspot = 100\nrate = 0.02\nyield = 0\n'
        'vanillas = "quotes.csv"\ndividends = "dividends.csv"\n'
    )
    market = basket([str(tmp_path / "payer.toml"), {"spot": 50.0, "vol": 0.2}], 0.6, 0.02, 1.0)
    puts = pd.DataFrame({"product": "put", "expiry": [0.4, 0.42, 1.0], "strike": 95.0})
    own = volmill.price(puts, volmill.calibrate(tmp_path / "payer.toml", ["surface"])["surface"])
    joint = volmill.price(puts.assign(on="PAYER"), model_of("multi-lv", market), paths=1 << 14)
    assert own["price"][1] > 1.3 * own["price"][0]
    assert (abs(joint["price"] - own["price"]) < 2e-4 * 25.0 + 3.0 * joint["stderr"]).all()


def test_implied_correlation_is_the_given_one_for_like_members_and_skews_with_an_index(indexed):
    surface = fit("surface", basket(lognormal([1.0, 3.0], [0.2, 0.2]), 0.4, 0.0, 1.0))
    assert implied_correlation(surface, 0.25)[1] == pytest.approx(0.4, abs=0.03)
    section = correlation_section(
        {name: indexed.dataset(name) for name in indexed.models}, indexed["surface"]
    )
    implied, local, given = [*section.charts[0].views.values()][-1]
    assert (implied["name"], local["name"], given["y"]) == ("implied", "local", [0.5, 0.5])
    assert implied["x"][0] < local["x"][0] < 100.0 < local["x"][-1] < implied["x"][-1]
    assert implied["y"][0] > implied["y"][-1]
    assert local["y"][0] > local["y"][-1]
