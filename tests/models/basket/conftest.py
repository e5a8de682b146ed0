import warnings

import pytest

import volmill
from benchmarks.baskets import case


@pytest.fixture(scope="session")
def example_one():
    """The first example of Jablecki, Grzelak and Gatarek."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", volmill.VolmillWarning)
        return volmill.calibrate(case("2"), ["elv", "elv-moments", "clv-basket"])


@pytest.fixture(scope="session")
def quantlib_price():
    """Of an American on example one's members, by finite differences in both."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate

    def process(spot, vol):
        days = ql.Actual365Fixed()
        return ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)
            ),
        )

    def price(strike, weights):
        payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, strike), weights)
        option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 730))
        members = process(1.5, 0.1), process(2.5, 0.3)
        option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*members, -0.7, 50, 150, 100))
        return option.NPV()

    return price
