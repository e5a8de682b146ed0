"""Early-exercise premiums and American chains, against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql

from tests.support.chains import SPOT, TODAY, black_price, long_chain, occ_symbols, true_vol
from volmill import read_market
from volmill.kernels.pde.american import early_exercise_premiums

START = ql.Date.from_date(TODAY)


def american_price(side, strike, days, vol, rate, dividend, cash_dividends=()):
    ql.Settings.instance().evaluationDate = START
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(START, each, count))
            for each in (dividend, rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(START, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(START, START + days))
    if cash_dividends:
        paid = [(START + day, cash) for day, cash in cash_dividends if day < days]
        schedule = ql.DividendVector([day for day, _ in paid], [cash for _, cash in paid])
        escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
        scheme = ql.FdmSchemeDesc.Douglas()
        engine = ql.FdBlackScholesVanillaEngine(
            process, schedule, 150, 300, 2, scheme, False, 0.0, escrowed
        )
    else:
        engine = ql.QdFpAmericanEngine(process)
    option.setPricingEngine(engine)
    return option.NPV()


def american_chain(rate, dividend, cash_dividends=()):
    chain = long_chain(strikes=np.arange(75.0, 126.0, 5.0), days=(29, 92, 365, 729))
    days = [(expiry - TODAY).days for expiry in chain.expiry]
    price = np.array(
        [
            american_price(
                side, strike, n, true_vol(n / 365, strike), rate, dividend, cash_dividends
            )
            for side, strike, n in zip(chain.type, chain.strike, days, strict=True)
        ]
    )
    half = 0.01 + 0.005 * price
    return chain.assign(bid=np.maximum(price - half, 0.0), ask=price + half, underlying="ACME")


def worst_vol_error_bp(market):
    quotes = market.vanillas.select(market.vanillas.two_sided)
    return 1e4 * np.abs(quotes.vol - true_vol(quotes.expiry, quotes.strike)).max()


@pytest.mark.parametrize(
    ("rate", "dividend"), [(0.05, 0.0), (0.01, 0.06), (0.08, 0.04), (-0.01, 0.0)]
)
@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize(("days", "vol"), [(30, 0.6), (730, 0.25)])
def test_premiums(rate, dividend, side, days, vol):
    strikes, expiry = np.array([50.0, 80.0, 100.0, 120.0, 200.0]), days / 365
    forward = SPOT * np.exp((rate - dividend) * expiry)
    european = np.exp(-rate * expiry) * black_price(side, forward, strikes, expiry, vol)
    american = [american_price(side, strike, days, vol, rate, dividend) for strike in strikes]
    ones = np.ones(strikes.size)
    sign = ones if side == "call" else -ones
    terms = (rate * expiry, dividend * expiry, vol * np.sqrt(expiry))
    premiums = early_exercise_premiums(sign, strikes / SPOT, *(term * ones for term in terms))
    assert SPOT * premiums == pytest.approx(american - european, rel=0.01, abs=1e-3)


@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0.0), (0.005, 0.04), (0.04, 0.02)])
def test_an_american_chain_gives_back_its_vols_and_forwards(save, rate, dividend):
    chain = american_chain(rate, dividend)
    path = save(chain.assign(contractSymbol=occ_symbols(chain, "ACME")))
    market = read_market(path)
    times = market.vanillas.expiries
    assert market.curves.forward(times) == pytest.approx(
        SPOT * np.exp((rate - dividend) * times), rel=3e-4
    )
    assert worst_vol_error_bp(market) < 4.0
    assert worst_vol_error_bp(read_market(path, exercise="european")) > 40.0


def test_one_long_expiry_is_exercised_against_the_stated_spot(save):
    chain = american_chain(0.02, 0.04)
    market = read_market(save(chain[chain.expiry == chain.expiry.unique()[2]]), exercise="american")
    assert market.curves.forward(1.0) == pytest.approx(SPOT * np.exp(-0.02), rel=5e-4)
    assert worst_vol_error_bp(market) < 10.0


def test_a_late_spot_does_not_move_the_premiums(save):
    market = read_market(save(american_chain(0.05, 0.0).assign(spot=101.0)), exercise="american")
    assert worst_vol_error_bp(market) < 4.0


def test_cash_dividends_that_are_not_stated_are_warned_of(save):
    quarterly = [(day, 0.5) for day in range(45, 730, 91)]
    market = read_market(save(american_chain(0.04, 0.0, quarterly)), exercise="american")
    assert worst_vol_error_bp(market) < 25.0
    assert "set dividends" in market.warnings[0]


def test_without_symbols_the_prices_tell_the_exercise_style(save):
    for style, chain in (
        ("american", american_chain(0.05, 0.0)),
        ("european", long_chain(noise=0.3)),
    ):
        (warning,) = read_market(save(chain.assign(underlying="ACME"))).warnings
        assert f"suggests {style!r}" in warning


def test_a_column_of_styles_counts_despite_an_empty_cell_and_a_mixed_one_is_warned_of(save):
    chain = long_chain().assign(underlying="ACME")
    chain = chain.assign(symbol=occ_symbols(chain, "ACME"), style="E")
    chain.loc[0, "style"] = ""
    assert read_market(save(chain)).conventions["exercise"] == "European"
    chain.loc[0, "style"] = "A"
    assert "style holds a, e, which is not one style" in read_market(save(chain)).warnings[0]
