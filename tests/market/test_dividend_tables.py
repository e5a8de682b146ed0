"""Dividends as they are read, and American chains that hold them."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

import volmill
from tests.io.test_american import american_chain, worst_vol_error_bp
from tests.support.market_cases import CASES

CASE = CASES / "cash-dividends"
VOLS = "expiry,strike,vol\n1,90,0.2\n1,100,0.2\n"


@cache
def with_table():
    return volmill.read_market(CASE, dividends=CASE / "dividends.csv")


def test_rate_and_borrow_are_implied():
    market = with_table()
    rates, carries = (
        curve.integral(market.expiries) / market.expiries
        for curve in (market.curves.rate, market.curves.carry)
    )
    assert rates == pytest.approx(0.038, abs=5e-4)
    assert carries == pytest.approx(0.038, abs=1e-3)
    assert not market.warnings


def test_european_and_american_prices_are_quantlibs():
    expected = pd.read_csv(CASE / "expected.csv")
    model = volmill.calibrate(with_table(), ["lv"])["lv"]
    prices = volmill.price(expected.drop(columns="price"), model)["price"].to_numpy()
    assert prices == pytest.approx(expected.price.to_numpy(), abs=4e-4 * 200)


def test_without_the_table_the_chain_shows_the_dividends():
    market = volmill.read_market(CASE)
    dividends = market.curves.dividends
    assert dividends.cash[:3] == pytest.approx(1.5, abs=0.06)
    assert dividends.times[:3] == pytest.approx(
        with_table().curves.dividends.times[:3], abs=2 / 365
    )
    assert market.curves.rate.rates == pytest.approx(0.038, abs=0.002)
    assert "set dividends" in market.warnings[0]


def test_a_borrow_on_top_of_cash_dividends(save):
    quarterly = [(day, 0.8) for day in range(45, 730, 91)]
    table = "ex_date,amount\n" + "".join(f"{day / 365},{cash}\n" for day, cash in quarterly)
    path, dividends = save(american_chain(0.04, 0.02, quarterly)), save(table, "dividends.csv")
    market = volmill.read_market(path, exercise="american", dividends=dividends)
    rate, carry = (float(each.integral(1.0)) for each in (market.curves.rate, market.curves.carry))
    assert (rate, rate - carry) == pytest.approx((0.04, 0.02), abs=1e-3)
    assert worst_vol_error_bp(market) < 5.0


def test_spot_drops_by_proportion_and_then_cash_at_the_open(read, save):
    table = "Ex-Date,Amount,Proportion\n2023-10-02,9,\n2024-04-02,1,\n2024-04-02,0.5,2%\n"
    market = read(VOLS, rate=0.0, dividends=save(table, "dividends.csv"))
    closes = [market.clock.years(date(2024, 4, day)) for day in (1, 2)]
    assert market.curves.forward(closes) == pytest.approx([100.0, 96.5])
    assert market.conventions["dividends"] == "1 to come; 1 past"


@pytest.mark.filterwarnings("ignore:.*extrapolated", "ignore:.*steps in the forwards")
@pytest.mark.parametrize("is_stated", [True, False])
def test_stated_forwards_hold_the_dividend_and_its_delta(save, is_stated):
    case = CASES / "cash-dividend-delta"
    keys = {"dividends": save("ex_date,amount\n0.5,6\n")} if is_stated else {}
    market = volmill.read_market(case, **keys)
    assert any("cash dividends: 6 at 0.5" in each for each in market.warnings) != is_stated
    assert market.curves.forward([0.497, 0.5, 1.0]) == pytest.approx([60, 54, 54])
    model = volmill.calibrate(market, ["lv"])["lv"]
    delta = volmill.price(case / "book.csv", model, greeks=True)["delta"]
    assert delta.item() == pytest.approx(-0.9995, abs=1e-3)


def test_a_step_that_is_undated_or_denied_stays_a_yield(save):
    case = CASES / "cash-dividend-delta"
    assert not volmill.read_market(case, dividends=save("ex_date,amount\n")).curves.dividends
    market = volmill.read_market(case, forwards=save("expiry,forward\n0.48,60\n0.5,54\n", "f.csv"))
    assert not market.curves.dividends
    assert "taken as a yield" in market.warnings[0]


def test_a_strike_that_spot_cannot_reach_is_left_out(read, save):
    market = read(VOLS + "1,30,0.5\n", dividends=save("ex_date,amount\n2,40\n", "dividends.csv"))
    assert [(each.row, each.reason) for each in market.rejected] == [(4, "under the dividends")]
    assert np.isfinite(market.model_quotes.vol).all()


def test_a_table_with_no_rows_says_that_none_are_paid(read, save):
    market = read(VOLS, dividends=save("ex_date,amount\n", "dividends.csv"), **{"yield": None})
    assert not market.curves.dividends
    assert not market.warnings


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("ex_date,amount\n2024-04-02,-1\n", "row 2: amount '-1' cannot be negative"),
        ("ex_date,amount\n2024-04-02,150\n", "more than spot"),
        ("ex_date,proportion\n2024-04-02,2\n", "write 2% or 0.02"),
        ("ex_date,amount\n2024-04-02,1\n2024-07-02,\n", "row 3: amount is empty"),
        ("ex_date,size\n2024-04-02,1\n", "no amount column"),
    ],
)
def test_bad_tables_are_named(read, save, refusal, table, cause):
    assert cause in refusal(read, VOLS, dividends=save(table, "dividends.csv"))


def test_a_table_of_several_shares_gives_each_its_own(read, save):
    table = "Ticker,ex_date,amount\nacme,0.25,1\nOTHER,0.25,7\nOTHER,0.5,7\n"
    path = save(table, "dividends.csv")
    assert read(VOLS, dividends=path).curves.dividends.cash.tolist() == [1.0]
    third = read(VOLS, dividends=path, underlying="THIRD")
    assert not third.curves.dividends
    assert third.warnings == (f"{path} is not used: it has no row of THIRD, only of acme, OTHER",)


def test_a_column_that_is_not_used_is_listed_and_a_misspelt_one_warned_of(read, save):
    path = save("ex_date,amount,proprtion,paid\n0.25,1,2%,0.3\n", "dividends.csv")
    market = read(VOLS, dividends=path)
    assert market.conventions[f"not used in {path}"] == "proprtion, paid"
    assert market.warnings[0].endswith("'proprtion' is not used; did you mean 'proportion'?")


def test_two_spellings_of_one_expiry_with_two_rates_are_warned_of(read, save):
    market = read(VOLS, rate=save("expiry,rate\n12M,0.02\n1Y,0.04\n", "rates.csv"))
    assert market.curves.rate.rates == pytest.approx([0.03])
    assert "row 3: falls on the same date as row 2" in market.warnings[0]
