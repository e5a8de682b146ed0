"""`volmill.explain` on simulated days, where each cause can be switched on alone."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import volmill
from tests.support.black_scholes import BlackScholes
from volmill.market.curves import Curves
from volmill.market.dividends import Dividends

pytestmark = pytest.mark.filterwarnings("ignore::volmill.VolmillWarning")

CALL = {"id": "call", "product": "call", "expiry": "2024-10-01", "strike": 104.0}
RKO = {"id": "rko", "product": "knock-out-call", "expiry": "1Y", "strike": "100%", "upper": 125.0}
PARTS = ["time", "spot", "curves", "fixings", "vol", "parameters", "remainder"]


def later(run, model="lv", days=3, spot=100.0, rate=0.04, vol=lambda quotes: 0.0):
    """The same tenors and moneyness some days on."""
    market, curves = run.market, Curves.flat(spot, rate, 0.01)
    quotes = market.vanillas
    vols = quotes.vol + vol(quotes)
    strikes = quotes.strike * curves.forward(quotes.expiry) / market.curves.forward(quotes.expiry)
    quotes = replace(quotes, strike=strikes, vol=vols, bid_vol=vols, ask_vol=vols)
    clock = replace(market.clock, asof=market.clock.asof + timedelta(days))
    moved = replace(market, clock=clock, curves=curves, vanillas=quotes)
    return volmill.calibrate(moved, [model])[model]


def sums(table, trade):
    return table[table["id"] == trade].groupby("measure")["value"].sum()


def test_each_part_of_a_call_on_a_flat_surface_is_blacks(table_run):
    run = table_run(flat=True)
    after = later(run, spot=97.0, rate=0.045, vol=lambda quotes: 0.02)
    parts = sums(volmill.explain([CALL], run["lv"], after), "call")
    days = [(100, 0.04, 0.2, 273), (100, 0.04, 0.2, 270), (97, 0.04, 0.2, 270)]
    days += [(97, 0.045, 0.2, 270), (97, 0.045, 0.22, 270)]
    values = [
        BlackScholes(spot, rate, 0.01, vol).value(CALL | {"expiry": left / 365})
        for spot, rate, vol, left in days
    ]
    assert parts[["time", "spot", "curves", "vol"]].values == pytest.approx(
        np.diff(values), abs=2e-3
    )
    assert parts[["start", "end"]].values == pytest.approx([values[0], values[-1]], abs=1e-3)
    assert parts[["fixings", "parameters", "remainder"]].abs().max() < 2e-3


@pytest.mark.parametrize("model", ["lv", "clv-ou"])
def test_a_move_in_one_corner_of_the_surface_lands_in_its_bucket(table_run, model):
    run = volmill.calibrate(table_run().market, [model])
    after = later(run, model, vol=lambda q: 0.001 * ((q.expiry == 1.0) & (q.strike > 120.0)))
    table = volmill.explain([CALL, RKO], run[model], after)
    parts = sums(table, "rko")
    assert parts["start"] + parts[PARTS].sum() == pytest.approx(parts["end"])
    vols = table[(table["id"] == "rko") & (table["measure"] == "vol")].set_index("bucket")["value"]
    assert abs(vols["1Y calls"]) > 0.8 * vols.abs().sum()
    assert abs(parts["remainder"]) < 0.05 * abs(parts["vol"])
    # Its tenor and its strike were set on the first day.
    booked = RKO | {"expiry": "2025-01-02", "strike": 100.0}
    assert parts["end"] == pytest.approx(volmill.price([booked], after)["value"][0], abs=1e-6)


def test_a_touch_between_the_days_is_put_down_to_fixings(table_run):
    fixings = [
        {"date": f"2024-01-0{day}", "spot": 100, "high": 126 if day == 4 else 101}
        for day in range(2, 6)
    ]
    parts = sums(
        volmill.explain([RKO], table_run()["lv"], later(table_run()), fixings=fixings), "rko"
    )
    assert parts["end"] == 0.0
    assert parts["fixings"] == pytest.approx(-parts["start"] - parts["time"], abs=1e-4)


def test_runs_in_the_wrong_order_are_refused(table_run):
    with pytest.raises(volmill.InputError, match="older than the first"):
        volmill.explain([CALL], later(table_run()), table_run()["lv"])


def test_a_dividend_that_goes_ex_is_neither_spot_nor_curves(table_run):
    market = table_run(flat=True).market
    dividend = Dividends(np.array([1.5 / 365]), np.array([1.0]), np.zeros(1))
    before = replace(market, curves=replace(market.curves, dividends=dividend))
    after = later(table_run(flat=True), spot=99.0)
    parts = sums(volmill.explain([CALL], volmill.calibrate(before, ["lv"])["lv"], after), "call")
    assert parts[["spot", "curves"]].abs().max() < 2e-3


def test_a_trade_cannot_take_the_id_of_the_books_total(table_run):
    model, book = table_run(flat=True)["lv"], [CALL, CALL | {"id": "total"}]
    for measure, models in ((volmill.risk, [model]), (volmill.explain, [model, model])):
        with pytest.raises(volmill.InputError, match="row 2: the id 'total' is kept"):
            measure(book, *models)
    assert volmill.price(book, model)["id"].tolist() == ["call", "total"]
