"""Risk by member and to correlation, against Stulz's formula in QuantLib. All is simulated."""

import numpy as np
import pytest
import QuantLib as ql

import volmill
from benchmarks.baskets import basket, lognormal, with_index
from volmill.report.risk import render_risk

pytestmark = pytest.mark.filterwarnings("error::volmill.VolmillWarning")

MARKET = {"a": 1.0, "b": 1.0, "vol_a": 0.2, "vol_b": 0.3, "correlation": 0.4, "days": 365}
YIELDS = 0.0, 0.08
WORST = {"product": "put", "expiry": 1.0, "strike": 1.0, "on": "worst"}


def stulz(**moves):
    """Of a put on the worse of two members, struck at 1, with some of `MARKET` moved."""
    market = {name: value + moves.get(name, 0) for name, value in MARKET.items()}
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    members = [
        ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(market[name])),
            *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (q, 0.02)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), market[f"vol_{name}"], days)
            ),
        )
        for name, q in zip("ab", YIELDS, strict=True)
    ]
    payoff = ql.MinBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 1.0))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + market["days"]))
    option.setPricingEngine(ql.StulzEngine(*members, market["correlation"]))
    return option.NPV()


def change(name, size=0.01):
    return 0.5 * (stulz(**{name: size}) - stulz(**{name: -size}))


def pair(spots=(1.0, 1.0), correlation=0.4):
    members = [m | {"yield": q} for m, q in zip(lognormal(spots, [0.2, 0.3]), YIELDS, strict=True)]
    return volmill.calibrate(basket(members, correlation, 0.02, 1.0), ["surface"])


def by_measure(table):
    return {name: rows["value"].values for name, rows in table.groupby("measure")}


@pytest.mark.parametrize("name", ["multi-lv", "clv-basket"])
def test_a_worst_ofs_greeks_by_member_are_those_of_stulzs_formula(name):
    model = volmill.build_model(name, pair())
    table = volmill.risk([WORST], model, paths=1 << 13)
    found = by_measure(table)
    bends = [stulz(**{each: 0.01}) + stulz(**{each: -0.01}) - 2.0 * stulz() for each in "ab"]
    twist = sum(a * b * stulz(a=a / 100, b=b / 100) for a in (1, -1) for b in (1, -1)) / 4.0
    assert found["member_delta"] == pytest.approx([100 * change("a"), 100 * change("b")], rel=0.015)
    assert found["member_gamma"] == pytest.approx(1e4 * np.array(bends), rel=0.1)
    assert found["cross_gamma"] == pytest.approx([1e4 * twist], rel=0.15)
    assert found["member_vega"] == pytest.approx([change("vol_a"), change("vol_b")], rel=0.015)
    assert found["correlation"] == pytest.approx([change("correlation")], rel=0.02)
    theta = table.set_index("measure").loc["theta"]
    assert theta["value"] == pytest.approx(stulz(days=-1) - stulz(), 0.01, 3.0 * theta["stderr"])
    assert list(table.query("measure == 'member_delta'")["bucket"]) == ["S1", "S2"]
    assert "<td>S1 S2</td>" in render_risk(table, "", "", model.context.clock)


@pytest.mark.parametrize("correlation", [0.4, 1.0])
def test_one_factor_has_the_correlation_risk_of_the_members_paths(correlation):
    run, call = pair(correlation=correlation), {"product": "call", "expiry": 1.0, "strike": 2.0}
    elv, paths = (
        by_measure(volmill.risk([call], volmill.build_model(name, run), paths=1 << 13))
        for name in ("elv", "clv-basket")
    )
    assert elv["correlation"] == pytest.approx(paths["correlation"], rel=0.03)
    assert "member_delta" not in elv
    assert paths["member_delta"].sum() == pytest.approx(2.0 * elv["delta"][0], rel=0.01)
    assert paths["member_vega"].sum() == pytest.approx(elv["parallel_vega"][0], rel=0.01)


@pytest.mark.parametrize("name", ["surface", "elv-moments"])
def test_a_surface_has_the_correlation_risk_of_calibrating_again(name):
    call = {"product": "call", "expiry": 1.0, "strike": 2.0}
    low, middle, high = (
        volmill.calibrate(pair(correlation=each).market, [name])[name] for each in (0.3, 0.4, 0.5)
    )
    expected = (volmill.price([call], high)["price"] - volmill.price([call], low)["price"]) / 20.0
    found = by_measure(volmill.risk([call], middle))
    assert found["correlation"] == pytest.approx(expected.values, rel=0.02)


def test_only_the_pair_that_a_trade_is_on_has_correlation_risk():
    run = volmill.calibrate(basket(lognormal([1.0] * 3, [0.2] * 3), 0.5, 0.0, 1.0), ["surface"])
    exchange = {"product": "spread-call", "expiry": 1.0, "strike": 0.0, "long": "S1", "short": "S3"}
    table = volmill.risk([exchange], volmill.build_model("clv-basket", run))
    rows = table.query("measure == 'pair_correlation'")
    margrabe = -0.01 * 0.2 * np.exp(-0.5 * 0.1**2) / np.sqrt(2.0 * np.pi)
    assert list(rows["bucket"]) == ["S1 S2", "S1 S3", "S2 S3"]
    assert rows["value"].values == pytest.approx([0.0, margrabe, 0.0], abs=-0.02 * margrabe)


def test_under_an_index_the_baskets_vega_is_the_indexs_and_correlation_still_counts(tmp_path):
    index = {"v0": 0.045, "kappa": 1.5, "theta": 0.045, "xi": 0.1, "rho": -0.6}
    market = with_index(tmp_path, lognormal([1.0, 1.0], [0.2, 0.3]), 0.4, index, [0.5])
    run = volmill.calibrate(market, ["surface"])
    model = volmill.build_model("local-correlation", run, particles=4096, fineness=0.5)
    call = {"product": "call", "expiry": 0.5, "strike": 2.02}
    found = by_measure(volmill.risk([call], model, paths=2048))
    vega = 0.01 * 2.0 * np.sqrt(0.5 / (2.0 * np.pi))
    assert found["index_vega"] == pytest.approx([vega], rel=0.03)
    assert found["member_vega"] == pytest.approx([0.0, 0.0], abs=0.03 * vega)
    assert found["correlation"] == pytest.approx([vega * 0.1 * 0.15 / 0.045**0.5], rel=0.1)


def test_members_that_move_apart_are_explained_by_spot():
    before, after = (volmill.build_model("multi-lv", pair(s)) for s in ((1.0, 1.0), (1.1, 0.9)))
    fixings = [{"date": "2025-01-02", "underlying": name, "spot": 1.0} for name in ("S1", "S2")]
    found = by_measure(volmill.explain([WORST], before, after, fixings=fixings, paths=1 << 13))
    assert found["spot"] == pytest.approx([stulz(a=0.1, b=-0.1) - stulz()], rel=0.01)
    assert abs(found["vol"]) + abs(found["curves"]) < 0.002 * found["spot"]
