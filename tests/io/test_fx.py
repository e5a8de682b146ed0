"""FX conventions against published figures and QuantLib, and quotes given back by the surface."""

from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import volmill
from tests.support.chains import assert_same_quotes, black_price
from volmill.io.fx.deltas import DeltaRule
from volmill.market.clock import Tenor
from volmill.market.currencies import Pair
from volmill.market.fx_calendar import FxCalendar

DELTA_TYPES = {
    ("spot", False): ql.DeltaVolQuote.Spot,
    ("forward", False): ql.DeltaVolQuote.Fwd,
    ("spot", True): ql.DeltaVolQuote.PaSpot,
    ("forward", True): ql.DeltaVolQuote.PaFwd,
}
BROKER = "expiry,atm,rr25,bf25,rr10,bf10\n"


@pytest.fixture
def read_fx(read):
    usual = {"underlying": "EURUSD", "spot": 1.1, "rate": 0.04, "yield": 0.03, "vols_in": "percent"}
    return lambda table, **keys: read(table, **usual | keys)


def calculator(curves, expiry, kind, sign, vol):
    domestic = float(curves.discount(expiry))
    foreign = domestic * float(curves.forward(expiry)) / curves.spot
    side = ql.Option.Call if sign > 0 else ql.Option.Put
    deviation = float(vol * np.sqrt(expiry))
    return ql.BlackDeltaCalculator(
        side, DELTA_TYPES[kind], curves.spot, domestic, foreign, deviation
    )


def broker_quotes_of(surface, expiry, kind, atm, butterflies):
    """ATM, then each delta's risk reversal and market strangle, with strikes by QuantLib."""
    curves, forward = surface.curves, float(surface.curves.forward(expiry))

    def strike(delta, vol):
        return calculator(curves, expiry, kind, delta, vol).strikeFromDelta(delta)

    def vol_at(delta):
        return brentq(
            lambda v: surface.implied_vol(expiry, strike(delta, v)) - v, 0.5 * atm, 4 * atm
        )

    def strangle(delta, flat):
        legs = np.array([strike(-delta, flat), strike(delta, flat)])

        def value(vols):
            return black_price(["put", "call"], forward, legs, expiry, vols).sum()

        on_smile = value(surface.implied_vol(expiry, legs))
        return brentq(lambda vol: value(vol) - on_smile, 0.5 * atm, 4 * atm) - atm

    neutral = calculator(curves, expiry, kind, 1, atm).atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
    quotes = [float(surface.implied_vol(expiry, neutral))]
    for delta, butterfly in zip((0.25, 0.1), butterflies, strict=True):
        quotes += [vol_at(delta) - vol_at(-delta), strangle(delta, atm + butterfly)]
    return np.array(quotes)


def assert_given_back(surface, expiry, kind, per_cent, bp=0.5):
    quotes = np.array(per_cent) / 100
    found = broker_quotes_of(surface, expiry, kind, quotes[0], quotes[2::2])
    assert found == pytest.approx(quotes, abs=1e-4 * bp)


@pytest.mark.parametrize(
    ("pair", "spot", "expiry", "rates", "quotes", "strikes", "strangle"),
    [
        (
            "EURUSD",
            1.3465,
            1.0,
            (2.94, 3.46),
            "18.25,-0.6,0.95",
            (1.362010, 1.205034, 1.544922),
            0.0786339,
        ),
        (
            "USDJPY",
            90.68,
            31 / 365,
            (0.42875, 0.3525),
            "21,-5.3,0.184",
            (90.516201, 86.999768, 94.550064),
            1.6707209,
        ),
    ],
)
def test_published_strikes_and_strangles(
    read, pair, spot, expiry, rates, quotes, strikes, strangle
):
    """Inputs from Clark (2011), and from Reiswich and Wystup (2012)."""
    keys = {"rate": rates[0], "yield": rates[1], "rates_in": "percent", "vols_in": "percent"}
    market = read(f"{BROKER}{expiry},{quotes},,", underlying=pair, spot=spot, **keys)
    found = market.vanillas.select(
        np.abs(market.vanillas.strike - np.c_[[*strikes]]).argmin(axis=1)
    )
    assert found.strike == pytest.approx(strikes, abs=5e-7)
    legs = black_price(
        ["put", "call"], market.curves.forward(expiry), found.strike[1:], expiry, found.vol[1:]
    )
    assert market.curves.discount(expiry) * legs.sum() == pytest.approx(strangle, abs=5e-8)


@pytest.mark.parametrize(("kind", "atm"), list(product(DELTA_TYPES, ["delta-neutral", "forward"])))
def test_strikes_agree_with_quantlib(read_fx, kind, atm):
    grid = "tenor,10P,25P,ATM,25C,10C\n0.02,12,11,10,10.5,11\n3,28,24,20,21,23\n"
    market = read_fx(grid, fx={"delta": kind[0], "premium_adjusted": kind[1], "atm": atm})
    atm_type = ql.DeltaVolQuote.AtmFwd if atm == "forward" else ql.DeltaVolQuote.AtmDeltaNeutral
    quotes = market.vanillas
    deltas = 2 * [-0.1, -0.25, 0.0, 0.25, 0.1]
    for expiry, strike, vol, delta in zip(
        quotes.expiry, quotes.strike, quotes.vol, deltas, strict=True
    ):
        theirs = calculator(market.curves, expiry, kind, delta, vol)
        expected = theirs.strikeFromDelta(delta) if delta else theirs.atmStrike(atm_type)
        assert strike == pytest.approx(expected, rel=1e-8)


def test_the_surface_gives_back_the_bundled_broker_quotes(fitted_surface):
    table = pd.read_csv(Path(volmill.__file__).parent / "examples/eurusd-2008/vanillas.csv")
    for expiry, *quotes in table.values:
        kind = ("spot" if expiry <= 1 else "forward", False)
        assert_given_back(fitted_surface("eurusd-2008"), expiry, kind, quotes)


def test_a_pegged_currency(read_fx, save):
    quotes = [0.32, 0.152, 0.084, 0.412, 0.392]
    keys = {"rate": None, "yield": -np.log(0.975883) / 0.75}
    forwards = save("expiry,forward\n0.75,3.672065\n", "forwards.csv")
    table = BROKER + ",".join(map(str, [0.75, *quotes]))
    market = read_fx(table, underlying="USDAED", spot=3.67, forwards=forwards, **keys)
    surface = volmill.calibrate(market, ["surface"])["surface"]
    assert not surface.arbitrage
    assert "positive density" in market.conventions["row 2"]
    assert_given_back(surface, 0.75, ("forward", True), quotes, bp=1.0)


def test_a_peg_whose_strangles_no_spline_gives(read_fx):
    quotes = [0.8, 0.8, 0.45]
    market = read_fx(BROKER + "1,0.8,0.8,0.45,,", underlying="USDSAR", spot=3.75)
    legs = np.array(
        [
            calculator(market.curves, 1.0, ("forward", True), delta, 0.0125).strikeFromDelta(delta)
            for delta in (-0.25, 0.25)
        ]
    )
    vols = np.interp(legs, market.vanillas.strike, market.vanillas.vol)
    on_smile, flat = (
        black_price(["put", "call"], market.curves.forward(1.0), legs, 1.0, each).sum()
        for each in (vols, 0.01 * (quotes[0] + quotes[2]))
    )
    assert on_smile == pytest.approx(flat, rel=1e-5)


def test_the_lira(read_fx):
    quotes = [31.13, 11.568, 2.931, 27.12, 9.307]
    table = BROKER + ",".join(map(str, [1, *quotes]))
    market = read_fx(table, underlying="EURTRY", spot=19.3483, rate=0.3773, **{"yield": 0.01784})
    surface = volmill.calibrate(market, ["surface"])["surface"]
    assert_given_back(surface, 1.0, ("forward", True), quotes)


def test_of_two_strikes_with_one_adjusted_delta_the_higher_is_taken():
    strike = np.exp(DeltaRule(4.0, 1.0, True, True).log_moneyness(0.25, 0.5))
    theirs = ql.BlackDeltaCalculator(ql.Option.Call, ql.DeltaVolQuote.PaFwd, 1.0, 1.0, 1.0, 1.0)
    assert theirs.deltaFromStrike(strike) == pytest.approx(0.25, abs=1e-12)
    assert theirs.deltaFromStrike(1.01 * strike) < 0.25


def test_smile_strangles_are_a_delta_grid(read_fx):
    broker = read_fx("Tenor,25D RR,25d Fly,ATM Vol\n1M,-1,0.3,10\n", fx={"butterfly": "smile"})
    assert_same_quotes(broker, read_fx("tenor,25_delta_put,atm,25Δ Call\n1 Month,10.8,10,9.8\n"))
    assert_same_quotes(broker, read_fx("tenor,25D Call USD,atm,25D Put USD\n1m,10.8,10,9.8\n"))


def test_a_grid_with_three_header_rows_and_spreads(read_fx):
    grid = "EUR,USD,,Source\n,ATM,,25D Call EUR,,25D Put EUR,\n" + ",Mid,Spread" * 3
    market = read_fx(grid + "\n1Y,10,0.2,9.8,0.4,10.8,0.6\n", underlying=None)
    assert market.underlying == "EURUSD"
    assert market.vanillas.bid_vol == pytest.approx([0.105, 0.099, 0.096])
    assert market.vanillas.ask_vol == pytest.approx([0.111, 0.101, 0.1])


@pytest.mark.parametrize(
    ("pair", "delta", "adjusted", "atm"),
    [
        ("EURUSD", "spot to 1 years, then forward", "false", "delta-neutral"),
        ("EUR/GBP", "spot to 1 years, then forward", "true", "delta-neutral"),
        ("USDBRL", "forward", "true", "forward"),
    ],
)
def test_defaults_follow_the_pair_and_are_recorded(read_fx, pair, delta, adjusted, atm):
    recorded = read_fx(BROKER + "1,10,1,0.3,,\n2,10,1,0.3,,", underlying=pair).conventions
    fx = [text for name, text in recorded.items() if name.startswith("fx.")]
    assert fx == [delta, adjusted, atm, "market"]


def test_a_column_can_give_the_delta_convention(read_fx):
    table = "tenor,delta_convention,atm,25C\n1,forward,10,11\n2,Spot PA,10,11\n"
    strikes = read_fx(table).vanillas.strike
    assert strikes[1] == read_fx(table, fx={"delta": "forward"}).vanillas.strike[1]
    assert strikes[3] == read_fx(table, fx={"delta": "spot"}).vanillas.strike[3]
    assert strikes[2] < 1.1 * np.exp(0.02)


def test_a_tenor_with_atm_only_takes_its_neighbours_smile(read_fx):
    table = "tenor,atm,25C\n1,10,11\n4,20,\n9,10,13\n"
    market = read_fx(table)
    assert market.vanillas.vol[2:4] == pytest.approx([0.2, 0.24])
    assert "rows 3" in market.conventions["ATM only"]


def test_forward_points_and_both_zero_curves_in_one_file(read_fx, save):
    rates = save("tenor,usd,jpy\n1 Year,5,0.5\n", "rates.csv")
    keys = {"underlying": "USDJPY", "spot": 150, "rate": rates, "rates_in": "percent"}
    market = read_fx("tenor,fwd_points,atm\n1M,-50,10\n1Y,-600,10\n", **keys, **{"yield": None})
    times = [market.clock.years(Tenor(months, "M")) for months in (1, 12)]
    assert times == market.vanillas.expiry.tolist()
    assert market.curves.forward(times) == pytest.approx([149.5, 144.0])
    curves = read_fx("tenor,atm\n1Y,10\n", **keys, **{"yield": rates}).curves
    # From the spot date, 5 January 2024, to delivery on 6 January 2025.
    assert curves.forward(times[1]) == pytest.approx(150 * np.exp(-0.045 * 367 / 365))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1Y,10,1,,,", "rr25 and bf25 must both be given"),
        ("1Y,,1,0.3,,", "at-the-money vol is missing"),
        ("1Y,10,25,0.3,,", "no smile of positive vols"),
        ("30Y,80,0,0,,", "no strike has one of these deltas"),
        ("1M,11,0,0,,", "repeats the expiry of row 2"),
    ],
)
def test_impossible_quotes_are_named(read_fx, refusal, row, cause):
    message = refusal(read_fx, f"{BROKER}1M,10,1,0.3,,\n{row}", underlying="USDJPY")
    assert "row 3: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("pair", "today", "tenor", "expiry"),
    [
        ("EURUSD", "2023-04-03", Tenor(1, "M"), "2023-05-03"),
        ("EURUSD", "2023-04-05", Tenor(1, "M"), "2023-05-09"),  # spot falls after Easter
        ("EURUSD", "2024-02-27", Tenor(2, "M"), "2024-04-26"),  # month end to month end
        ("EURUSD", "2023-06-30", Tenor(1, "D"), "2023-07-03"),
        ("EURUSD", "2023-12-25", Tenor(1, "W"), "2024-01-02"),
        ("USDCAD", "2024-05-09", Tenor(1, "M"), "2024-06-07"),  # T+1
    ],
)
def test_expiry_dates(pair, today, tenor, expiry):
    calendar = FxCalendar(Pair(pair[:3], pair[3:]))
    assert str(calendar.expiry(date.fromisoformat(today), tenor)) == expiry


def test_every_expiry_settles_on_quantlibs_delivery_date():
    calendar = FxCalendar(Pair("EUR", "USD"))
    both = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.FederalReserve))

    def spot_date(day):
        return both.adjust(ql.TARGET().advance(day, 2, ql.Days))

    for today in (date(2024, 1, 2) + timedelta(days) for days in range(366)):
        for months in (1, 3, 18) if today.weekday() < 5 else ():
            spot = spot_date(ql.Date.from_date(today))
            delivery = both.advance(spot, months, ql.Months, ql.ModifiedFollowing, True)
            expiry = ql.Date.from_date(calendar.expiry(today, Tenor(months, "M")))
            assert (
                spot_date(expiry) <= delivery < spot_date(ql.TARGET().advance(expiry, 1, ql.Days))
            )


def test_a_missing_mid_is_the_middle_of_its_bid_and_ask(read_fx):
    header = "expiry,atm,put25,call25,call25 bid,call25 ask\n"
    market = read_fx(header + "1Y,10,11,,11.5,12.5\n")
    assert market.vanillas.vol == pytest.approx([0.11, 0.10, 0.12])
    assert not market.warnings


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("put25,call25 bid,call25 ask\n1Y,10,11,11.5,", "call25 has only a bid or only an ask"),
        ("call25,call25 bid,call25 ask\n1Y,10,13,11.5,12.5", "call25 is outside its bid and ask"),
        ("put25,call25,rr10,bf10\n1Y,10,11,12,2,3", "rr10 and bf10 are not used"),
    ],
)
def test_a_quote_by_delta_is_not_dropped_or_doubted_without_a_word(read_fx, table, warning):
    assert f"row 2: {warning}" in read_fx(f"expiry,atm,{table}\n").warnings[0]


def test_a_delta_that_is_given_twice_in_two_spellings_is_recorded(read_fx):
    market = read_fx("expiry,delta,vol\n1Y,25P,11\n1Y,ATM,10\n1Y,25C,12\n1Y,-0.25,15\n")
    assert market.vanillas.vol == pytest.approx([0.11, 0.10, 0.12])
    assert market.conventions["deltas given twice"] == "left out: -0.25 in row 5"


def test_stated_conventions_name_the_strikes_of_a_market_that_is_quoted_by_strike(read_fx):
    flat = "expiry,strike,vol\n" + "".join(f"2,{strike},10\n" for strike in (0.9, 1.1, 1.3))
    market = read_fx(flat, fx={"delta": "spot", "premium_adjusted": True, "atm": "forward"})
    surface = volmill.calibrate(market, ["surface"])["surface"]
    expected = calculator(market.curves, 2.0, ("spot", True), 1, 0.1).strikeFromDelta(0.25)
    found = surface.strike(2.0, ["25C", "ATM"])
    assert found == pytest.approx([expected, market.curves.forward(2.0)], rel=1e-4)


def test_rows_by_delta_are_of_one_expiry_however_it_is_spelt(read_fx):
    rows = "0.5,25P,11\n0.50,ATM,10\n0.5,25C,12\n1Y,25P,13\n1y,ATM,12\n1Y,25C,14\n"
    market = read_fx("expiry,delta,vol\n" + rows)
    assert market.vanillas.vol == pytest.approx([0.11, 0.10, 0.12, 0.13, 0.12, 0.14])
