"""Every term of a trade is honoured or refused."""

import io
import warnings
from dataclasses import replace
from math import exp

import pandas as pd
import pytest
from scipy.stats import norm

import volmill
from tests.support.black_scholes import BlackScholes
from tests.support.trades import flat_model, write_fx_market
from volmill.analytics.positions import positions
from volmill.io.tables.header import key
from volmill.io.trades import columns

EURUSD = flat_model("EURUSD", "2024-03-11", 1.09, 0.05, 0.03, 0.08)
BLACK = BlackScholes(1.09, 0.05, 0.03, 0.08)
CALL = {"product": "call", "expiry": "2024-09-11", "strike": 1.09}
RKO = CALL | {"product": "knock-out-call", "upper": 1.15}
TOUCH = {"product": "one-touch", "expiry": "2025-03-11", "upper": 1.12}
HALF = 184 / 365


def value(row, model=EURUSD, **settings):
    return volmill.price([row], model, **settings)["value"][0]


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def test_a_book_with_sides_notionals_and_styles_is_the_book_that_was_meant():
    booked = table(
        "id,Buy/Sell,product,expiry,strike,notional,style,barrier\n"
        'sold,Sell,call,1Y,100,"1,000,000",European,\n'
        'american,Buy,put,1Y,110,"1,000,000",American,\n'
        'ko,Buy,call,1Y,100,"1,000,000",European,120\n'
    )
    meant = table(
        "id,product,expiry,strike,quantity,exercise,upper\nsold,call,1Y,100,-1000000,,\n"
        "american,put,1Y,110,1000000,american,\nko,knock-out-call,1Y,100,1000000,,120\n"
    )
    with pytest.warns(volmill.VolmillWarning, match="row 3: .* is read as a knock-out"):
        found = volmill.price(booked, flat_model())
    pd.testing.assert_frame_equal(found, volmill.price(meant, flat_model()))
    assert found["value"][0] == pytest.approx(-9.24e6, rel=1e-3)


@pytest.mark.parametrize("engine", ["pde", "mc"])
def test_fx_terms_have_quantlibs_values(engine):
    rows_and_values = [
        (RKO | {"rebate": 0.01, "pay_at": "hit"}, 0.007915),
        (RKO | {"barrier_start": "2024-03-11", "barrier_end": "2024-06-11"}, 0.015598),
        (RKO | {"barrier_type": "european"}, 0.009525),
        (TOUCH | {"pay_at": "hit"}, 0.775545),
        (TOUCH | {"payout_ccy": "EUR"}, 0.848776),
        (TOUCH | {"payout_ccy": "EUR", "pay_at": "hit"}, 1.12 * 0.775545),
        (CALL | {"buy_sell": "sell", "notional": "10mio", "pair": "EUR/USD"}, -299_699),
    ]
    rows, expected = zip(*rows_and_values, strict=True)
    found = volmill.price(rows, EURUSD, engine=engine, paths=1 << 13)
    allowed = (4.0 * found["stderr"] + 3e-6) * found["quantity"].abs()
    assert ((found["value"] - expected).abs() < allowed).all(), found


def test_rebates_are_paid_at_expiry_unless_said_otherwise():
    levels = {"expiry": HALF, "strike": 1.09, "upper": 1.15}
    for product, touch in (("knock-out-call", "one-touch"), ("knock-in-call", "no-touch")):
        expected = BLACK.value({"product": product, **levels})
        expected += 0.01 * BLACK.value({"product": touch, "expiry": HALF, "upper": 1.15})
        assert value(RKO | {"product": product, "rebate": 0.01}) == pytest.approx(
            expected, abs=2e-6
        )


def test_late_delivery_of_currency_is_an_option_on_the_forward():
    growth, waiting = exp(0.02 * 183 / 365), exp(-0.05 * 183 / 365)
    late = {"delivery": "2025-03-13"}
    call = BLACK.value({"product": "call", "expiry": HALF, "strike": 1.09 / growth})
    assert value(CALL | late) == pytest.approx(waiting * growth * call, abs=2e-6)
    digital = CALL | {"product": "digital-call"}
    assert value(digital | late) == pytest.approx(waiting * value(digital))
    share = flat_model("X", "2024-03-11", 1.09, 0.05, 0.03, 0.08)
    assert value(CALL | late, share) == pytest.approx(waiting * value(CALL), abs=2e-6)


def test_an_option_that_was_exercised_for_late_delivery_is_a_forward():
    row = CALL | {"expiry": "2024-03-01", "strike": 1.05, "delivery": "2024-09-11"}
    forward = BLACK.value({"product": "forward", "expiry": HALF, "strike": 1.05})
    assert value(row, fixings={"2024-03-01": 1.06}) == pytest.approx(forward)
    assert value(row, fixings={"2024-03-01": 1.02}) == 0.0


def test_a_notional_in_the_domestic_currency_is_divided_by_the_strike():
    assert value(CALL | {"notional": 109, "ccy": "USD"}) == pytest.approx(100.0 * value(CALL))
    assert value(CALL | {"notional": 100, "ccy": "EUR"}) == pytest.approx(100.0 * value(CALL))
    for header in ("Notional (USD)", "USD amount"):
        assert value(CALL | {header: 109}) == pytest.approx(100.0 * value(CALL))
    assert value(TOUCH | {"ccy": "EUR"}) == value(TOUCH | {"pays": "foreign"})


def test_named_strikes_become_levels_that_another_day_keeps():
    rows = [CALL | {"strike": name} for name in ("110%", "ATM", "25C")]
    book = positions([*rows, RKO | {"upper": "105%"}], EURUSD)
    forward, deviation = 1.09 * exp(0.02 * HALF), 0.08 * HALF**0.5
    quarter = forward * exp(deviation * (0.5 * deviation - norm.ppf(0.25)))
    assert [p.terms.strike for p in book[:3]] == pytest.approx([1.199, forward, quarter])
    later = flat_model("EURUSD", "2024-03-12", 1.1, 0.05, 0.03, 0.08)
    again = positions([p.terms for p in book], later)
    assert [p.contract.strike for p in again] == [p.contract.strike for p in book]
    assert again[3].contract.corridor.upper == pytest.approx(1.05 * 1.09)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"product": "C"}, {"product": "call"}),
        ({"product": "Vanilla", "Call/Put": "P"}, {"product": "put"}),
        ({"product": "American put"}, {"product": "put", "exercise": "american"}),
        (
            {"product": "option", "side": "Put", "position": "Short"},
            {"product": "put", "quantity": -1},
        ),
        ({"product": "DNT", "strike": None, "lower": 1, "upper": 2}, {"product": "no-touch"}),
        (
            {"product": "OT", "strike": None, "trigger": 1, "type": "Down"},
            {"lower": 1, "barrier": None},
        ),
        ({"product": "OT", "strike": None, "barrier": 2, "in/out": "Up and In"}, {"upper": 2}),
        ({"product": "RKO call", "barrier": 2}, {"product": "knock-out-call", "upper": 2}),
        ({"product": "RKO", "cp": "P", "barrier": 1}, {"product": "knock-out-put", "lower": 1}),
        ({"product": "UO call", "barrier": 2}, {"product": "knock-out-call", "upper": 2}),
        ({"product": "Down-and-In Put", "barrier": 1}, {"product": "knock-in-put", "lower": 1}),
        ({"product": "put", "barrier type": "Up & In", "barrier": 2}, {"product": "knock-in-put"}),
        ({"product": "EKO call", "upper": 2}, {"monitoring": "expiry"}),
        ({"product": "call", "KI": 2}, {"product": "knock-in-call", "barrier": 2}),
        ({"product": "Binary Call"}, {"product": "digital-call"}),
        ({"qty": "1mio"}, {"quantity": 1e6}),
        ({"lots": 3, "multiplier": 100, "B/S": "S"}, {"quantity": -300}),
        ({"notional": "(2.5m)"}, {"quantity": -2.5e6}),
        ({"amount": "500 k", "direction": "Long"}, {"quantity": 5e5}),
        ({"rebate": 0, "settlement": "Cash"}, {"product": "call", "delivery": None}),
    ],
)
def test_what_traders_type_is_read(typed, meant):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        [terms] = volmill.read_contracts([CALL | typed])
    assert terms == replace(terms, **meant)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (CALL | {"pair": "USDJPY"}, "it is on USDJPY, but the model is of EURUSD"),
        (CALL | {"payout_ccy": "EUR"}, "pays does not apply to call"),
        (TOUCH | {"payout_ccy": "GBP"}, "only EUR or USD can be priced"),
        (RKO | {"Rebate (EUR)": 0.01}, "pays does not apply"),
        (CALL | {"rebate": 0.01}, "rebate does not apply to call"),
        (CALL | {"Quanto FX": 1.2}, "'Quanto FX' could change a trade"),
        (CALL | {"barrier 2": 1.2}, "'barrier 2' could change a trade"),
        (CALL | {"side": "sell", "quantity": -1}, "give the sign in only one"),
        (CALL | {"side": "hold"}, "must be buy or sell"),
        (CALL | {"qty": 1, "quantity": 2}, "'qty' and 'quantity' disagree"),
        (CALL | {"quantity": 10, "amount": -5230}, "'quantity' and 'amount' disagree"),
        (CALL | {"type": "put"}, "says both call and put"),
        (CALL | {"delivery": "2024-09-01"}, "is before expiry"),
        (CALL | {"delivery": "2025-09-01", "style": "A"}, "may be exercised early"),
        (CALL | {"product": "barrier call", "barrier": 1.2}, "whether it knocks in or out"),
        (CALL | {"product": "UO call", "lower": 1.0}, "needs a level in upper"),
        (CALL | {"product": "european KO call", "upper": 1.2}, "the barrier or the exercise"),
        (TOUCH | {"product": "DNT"}, "needs a level in lower and in upper"),
        (TOUCH | {"product": "NT", "pays_at": "hit"}, "pays_at does not apply"),
        (RKO | {"barrier_end": "1Y"}, "is after expiry"),
        (RKO | {"dates": "2024-06-11 2024-12-11"}, "2024-12-11 is after expiry"),
    ],
)
def test_a_term_that_cannot_be_honoured_is_refused(row, cause):
    with pytest.raises(volmill.InputError, match=cause):
        value(row)


@pytest.mark.parametrize(
    "name", ["covariance-swap", "tarn-call", "knock-on-call", "ontouch", "cap"]
)
def test_no_other_product_is_offered_as_the_correction(name):
    with pytest.raises(volmill.InputError, match="is unknown; the products are call, put"):
        volmill.read_contracts([CALL | {"product": name}])


def test_no_name_has_two_meanings():
    own = {name: column.synonyms for name, column in columns.own_columns().items()}
    known = columns.COMMON_COLUMNS | columns.GROUP_COLUMNS | columns.QUOTE_COLUMNS | own
    names = [name for meaning, others in known.items() for name in (key(meaning), *others.split())]
    assert sorted(names) == sorted(set(names))


def test_a_gap_among_notionals_is_pointed_out():
    with pytest.warns(volmill.VolmillWarning, match="row 2: notional is empty"):
        volmill.read_contracts([CALL | {"notional": size} for size in (1e6, "n/a")])


def test_other_columns_are_listed_once():
    row = CALL | {"desk": "G10", "Trader": "A", "barrier 2": None, "note on barrier": "none yet"}
    with pytest.warns(volmill.VolmillWarning) as caught:
        volmill.read_contracts([row] * 3)
    [message] = (str(each.message) for each in caught)
    assert message.endswith("ignored the columns 'desk', 'Trader', 'barrier 2', 'note on barrier'")


def test_a_tenor_schedule_gains_no_stub_fixing(tmp_path):
    model = volmill.calibrate(volmill.read_market(write_fx_market(tmp_path, "2023-03-10")), ["lv"])[
        "lv"
    ]
    asian, barrier = {"product": "asian-call", "monitoring": "1M"}, {"upper": 1.15, "expiry": "6M"}
    rows = [CALL | asian | {"expiry": tenor} for tenor in ("3M", "6M")]
    rows += [RKO | barrier | {"monitoring": step} for step in ("6M", "1Y")]
    rows += [CALL | asian | {"expiry": "2023-06-14", "trade_date": "2023-03-10"}]
    assert [len(p.contract.dates) for p in positions(rows, model)] == [3, 6, 1, 1, 3]
    # The values are for flat curves and whole days; the market's own carry moves them a little.
    prices = volmill.price(rows[:4], model)["price"].tolist()
    assert prices == pytest.approx([0.014612, 0.019210, 0.009491, 0.009491], rel=5e-3)


def test_an_empty_side_among_filled_ones_is_warned_of():
    book = [CALL | {"side": "sell"}, CALL, CALL | {"quantity": -2}]
    with pytest.warns(volmill.VolmillWarning, match="row 2: side is empty, so it is valued as bou"):
        assert [terms.quantity for terms in volmill.read_contracts(book)] == [-1.0, 1.0, -2.0]


def test_dates_that_make_a_bermudan_of_a_plain_option_are_warned_of():
    with pytest.warns(volmill.VolmillWarning, match="it has dates, so it is valued as a Bermudan"):
        (position,) = positions([CALL | {"dates": "1M 2M"}], EURUSD)
    assert len(position.contract.exercise_right.dates) == 3
