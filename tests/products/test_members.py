"""Contracts on the worst, the best or one member of a basket of two lognormal assets."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import volmill
from tests.support.black_scholes import BlackScholes
from tests.support.trades import flat_model

SPOTS, VOLS, CORRELATION, RATE = (50.0, 200.0), (0.2, 0.35), 0.4, 0.03
APART = sqrt(VOLS[0] ** 2 + VOLS[1] ** 2 - 2.0 * CORRELATION * VOLS[0] * VOLS[1])
MARKET = f"""
underlying = "PAIR"
asof = 2024-01-02
rate = {RATE}
[basket]
correlation = {CORRELATION}
horizon = 1.0
members = [
    {{ underlying = "A", spot = {SPOTS[0]}, vol = {VOLS[0]} }},
    {{ underlying = "B", spot = {SPOTS[1]}, vol = {VOLS[1]} }},
]
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("pair") / "market.toml"
    path.write_text(MARKET)
    return volmill.calibrate(volmill.read_market(path), ["clv-basket"])["clv-basket"]


def assert_prices(rows, model, expected, **settings):
    found = volmill.price(rows, model, paths=1 << 14, **settings)
    assert (np.abs(found["price"] - expected) < 4.0 * found["stderr"] + 2e-5).all(), found
    assert (found["stderr"] < 0.01 * np.abs(expected)).all()


def call_on_worst(strike, ratios=(1.0, 1.0)):
    """Stulz (1982), at one year."""

    def both(first, second, correlation):
        return multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([first, second])

    scores = [
        (log(r / strike) + RATE) / vol - 0.5 * vol for r, vol in zip(ratios, VOLS, strict=True)
    ]
    value = -strike * exp(-RATE) * both(*scores, CORRELATION)
    for own, other in ((0, 1), (1, 0)):
        below = log(ratios[other] / ratios[own]) / APART - 0.5 * APART
        link = (CORRELATION * VOLS[other] - VOLS[own]) / APART
        value += ratios[own] * both(scores[own] + VOLS[own], below, link)
    return value


def member_call(place, strike):
    market = BlackScholes(SPOTS[place], RATE, 0.0, VOLS[place])
    return market.value({"product": "call", "expiry": 1.0, "strike": strike})


def test_worst_and_best_match_stulz_and_margrabe(model):
    exchange = 2.0 * norm.cdf(0.5 * APART) - 1.0
    calls = sum(member_call(place, 0.9 * spot) / spot for place, spot in enumerate(SPOTS))
    rows_and_values = [
        ({"product": "call", "on": "worst", "strike": "90%"}, call_on_worst(0.9)),
        ({"product": "best-of call", "strike": 0.9}, calls - call_on_worst(0.9)),
        ({"product": "forward", "on": "Worst of", "strike": 0}, 1.0 - exchange),
        ({"product": "forward", "on": "best", "strike": 0}, 1.0 + exchange),
        ({"product": "call", "on": "b", "strike": "110%"}, member_call(1, 220.0)),
    ]
    rows, expected = zip(*rows_and_values, strict=True)
    assert_prices([row | {"expiry": 1.0} for row in rows], model, expected)


def test_a_members_barrier_and_early_exercise_are_those_of_one_asset(model):
    rows = [
        {"product": "knock-out-put", "strike": 52, "lower": 42, "dates": [0.25, 0.5, 1.0]},
        {"product": "put", "strike": 55, "dates": [0.5, 1.0]},
        {
            "product": "autocall",
            "upper": "100%",
            "lower": "80%",
            "coupon": 0.05,
            "dates": [0.5, 1.0],
        },
    ]
    alone = volmill.price(rows, flat_model("A", "2024-01-02", SPOTS[0], RATE, 0.0, VOLS[0]))
    assert_prices([row | {"on": "A"} for row in rows], model, alone["price"])


def test_the_worst_is_measured_from_each_members_fixing_on_the_trade_date(model):
    fixings = [
        {"date": "2023-06-01", "underlying": n, "spot": s} for n, s in (("A", 40), ("B", 210))
    ]
    row = {"product": "call", "on": "worst", "strike": 1, "trade_date": "2023-06-01"}
    expected = call_on_worst(1.0, (50 / 40, 200 / 210))
    assert_prices([row | {"expiry": "2025-01-01"}], model, [expected], fixings=fixings)
    with pytest.raises(volmill.InputError, match="the fixing of B on 2023-06-01"):
        volmill.price([row | {"expiry": "2Y"}], model, fixings=fixings[:1])


def test_a_custom_contract_gets_an_asset_axis(model):
    def exchange(spot):
        return np.maximum(spot[:, :, 0] / SPOTS[0] - spot[:, :, 1] / SPOTS[1], 0.0)

    assert_prices(
        [volmill.CustomContract([1.0], exchange)], model, [2.0 * norm.cdf(0.5 * APART) - 1.0]
    )


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"on": "C"}, "no member 'C'; it has A, B"),
        ({"strike": 100}, "the worst is a ratio"),
        ({"strike": "25C"}, "cannot be set on a basket's members"),
        ({"product": "knock-in-put", "lower": 0.6}, "give monitoring, such as 1D"),
    ],
)
def test_what_does_not_suit_the_worst_is_refused(model, terms, cause):
    row = {"product": "call", "expiry": 1.0, "strike": 1, "on": "worst"}
    with pytest.raises(volmill.InputError, match=cause):
        volmill.price([row | terms], model)


def test_a_model_of_one_spot_names_the_one_that_has_members():
    row = {"product": "worst-of put", "expiry": 1.0, "strike": 1}
    with pytest.raises(volmill.UnsupportedContractError, match="model 'multi-lv' can"):
        volmill.price([row], flat_model())
