"""QuantLib's prices under Black-Scholes. Expiries and dates are whole days from today."""

import QuantLib as ql

from tests.support.black_scholes import ASOF

TODAY = ql.Date(ASOF.day, ASOF.month, ASOF.year)
_KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}


def process(market):
    ql.Settings.instance().evaluationDate = TODAY
    basis = ql.Actual365Fixed()
    dividends, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, basis))
        for rate in (market.dividend_yield, market.rate)
    )
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), market.vol, basis)
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return ql.BlackScholesMertonProcess(
        spot, dividends, rates, ql.BlackVolTermStructureHandle(vols)
    )


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def american_option(kind, strike, days):
    payoff = ql.PlainVanillaPayoff(_KINDS[kind], strike)
    return ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))


def american(market, kind, strike, days):
    """By the integral equation of Andersen, Lake and Offengelt, which shares nothing with a PDE."""
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    engine = ql.QdFpAmericanEngine(process(market), scheme)
    return value(american_option(kind, strike, days), engine)


def on_grid(market, option, steps, nodes):
    return value(option, ql.FdBlackScholesVanillaEngine(process(market), steps, nodes))


def bermudan(market, kind, strike, days):
    exercise = ql.BermudanExercise([TODAY + day for day in days])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(_KINDS[kind], strike), exercise)
    return on_grid(market, option, 2 * days[-1], 2000)


def asian(market, kind, strike, days):
    """By Choi's quadrature."""
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        0.0,
        0,
        [TODAY + day for day in days],
        ql.PlainVanillaPayoff(_KINDS[kind], strike),
        ql.EuropeanExercise(TODAY + days[-1]),
    )
    return value(option, ql.ChoiAsianEngine(process(market), 15.0, 1 << 14))


def barrier(market, row):
    """A knock-in or knock-out with one barrier or two, by QuantLib's closed forms."""
    _, effect, kind = row["product"].split("-")
    payoff = ql.PlainVanillaPayoff(_KINDS[kind], row["strike"])
    exercise = ql.EuropeanExercise(TODAY + round(365 * row["expiry"]))
    if "lower" in row and "upper" in row:
        style = getattr(ql.DoubleBarrier, f"Knock{effect.title()}")
        option = ql.DoubleBarrierOption(style, row["lower"], row["upper"], 0.0, payoff, exercise)
        return value(option, ql.AnalyticDoubleBarrierEngine(process(market), 20))
    side, level = ("Down", row["lower"]) if "lower" in row else ("Up", row["upper"])
    style = getattr(ql.Barrier, side + effect.title())
    option = ql.BarrierOption(style, level, 0.0, payoff, exercise)
    return value(option, ql.AnalyticBarrierEngine(process(market)))
