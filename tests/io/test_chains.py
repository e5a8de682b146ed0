"""Layouts, times and rejections, on simulated chains."""

import gzip
import json
from collections import Counter
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

from tests.support.chains import (
    SPOT,
    TODAY,
    assert_same_quotes,
    long_chain,
    occ_symbols,
    side_by_side,
    true_vol,
)
from volmill import VolmillWarning, read_market, read_markets

CHAIN = long_chain()
WIDE = side_by_side(CHAIN)
HOUR = 1 / (365 * 24)


def cboe(stamp="Mar 14 2024 @ 16:00 ET", roots=("XSP",), chain=CHAIN):
    """The layout since 2019, with one copy of the chain for each root."""
    lines = ["^XSP (Mini index),100.0,-1.5", stamp + ",Bid,99,Ask,101,Size,1x1,Vol,"]
    lines.append("Expiration Date,Calls,Last Sale,Bid,Ask,Vol,IV,Strike,Puts,Last Sale,Bid,Ask,Vol")
    for root in roots:
        calls, puts = (occ_symbols(chain[chain.type == side], root) for side in ("call", "put"))
        for row, call, put in zip(side_by_side(chain).itertuples(), calls, puts, strict=True):
            lines.append(
                f"{row.expiry:%m/%d/%Y},{call},0,{row.call_bid},{row.call_ask},7,0.2,{row.strike},"
                f"{put},0,{row.put_bid},{row.put_ask},7"
            )
    return "\n".join(lines)


def old_cboe():
    """Strike and expiry only in the symbol; each option per exchange too, and as a mini."""
    lines = ["XSP (MINI INDEX),100.0,+1.5,", "Mar 14 2024 @ 16:00 ET,"]
    lines.append("Calls,Last Sale,Net,Bid,Ask,Vol,Puts,Last Sale,Net,Bid,Ask,Vol,")
    for root, exchange, more in (("XSP", "", 0.0), ("XSP", "-8", -0.001), ("XSP7", "", -0.002)):
        for row in WIDE.itertuples():
            call, put = (
                f"{row.expiry:%y %b} {row.strike:.2f} ({root}{row.expiry:%y%d}"
                f"{chr(first + row.expiry.month)}{row.strike:g}{exchange})"
                for first in (64, 76)
            )
            lines.append(
                f"{call},0,0,{row.call_bid},{row.call_ask + more},0,"
                f"{put},0,0,{row.put_bid},{row.put_ask + more},0,"
            )
    return "\n".join(lines)


def yahoo(chain=CHAIN):
    def records(quotes):
        present = quotes[["strike", "bid", "ask"]].iterrows()
        return [record.dropna().to_dict() for _, record in present]

    options = [
        {"expirationDate": datetime.combine(expiry, time(), UTC).timestamp()}
        | {f"{side}s": records(quotes) for side, quotes in group.groupby("type")}
        for expiry, group in chain.groupby("expiry")
    ]
    evening = datetime(2024, 3, 14, 21, 30, tzinfo=UTC).timestamp()
    quote = {"bid": 99, "ask": 101, "regularMarketPrice": SPOT, "regularMarketTime": evening}
    result = {"underlyingSymbol": "^XSP", "quote": quote, "options": options}
    return gzip.compress(json.dumps({"optionChain": {"result": [result]}}).encode())


def grouped():
    """Puts on the left, under a row of group names."""
    body = WIDE[["put_bid", "put_ask", "strike", "expiry", "call_bid", "call_ask"]]
    top = "Symbol:,XSP\nSpot: 100\nAs of,14 March 2024\n\nPUTS,,,,CALLS,\n"
    return top + body.to_csv(index=False, header=["Bid", "Ask", "Strike", "Expiry", "Bid", "Ask"])


LAYOUTS = {
    "side by side": lambda: WIDE,
    "same names twice, puts first": lambda: WIDE.iloc[:, ::-1].rename(
        columns=lambda n: n.split("_")[-1]
    ),
    "group names": grouped,
    "symbols only": lambda: CHAIN[["date", "spot", "bid", "ask"]].assign(
        symbol=occ_symbols(CHAIN, "XSP")
    ),
    "shuffled": lambda: CHAIN.sample(frac=1, random_state=0).replace({"call": "C", "put": "p"}),
    "CBOE": cboe,
    "old CBOE": old_cboe,
    "Yahoo": yahoo,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_market(save, layout):
    market = read_market(save(LAYOUTS[layout]()))
    assert (market.underlying, market.curves.spot) == ("XSP", SPOT)
    assert market.clock.asof == datetime(2024, 3, 14, 16)
    assert not market.warnings
    assert_same_quotes(market, read_market(save(CHAIN)), 1e-7)


def test_vols_are_out_of_the_money_and_hold_the_truth(save):
    market = read_market(save(CHAIN))
    quotes = market.vanillas
    assert (market.quotes_read, len(quotes)) == (200, 100)
    truth = true_vol(quotes.expiry, quotes.strike)
    assert quotes.vol[quotes.two_sided] == pytest.approx(truth[quotes.two_sided], abs=5e-5)
    assert (quotes.bid_vol == 0.0).any()
    assert ((quotes.bid_vol < truth) & (truth < quotes.ask_vol)).all()


def test_minis_are_rejected_and_single_exchanges_counted(save):
    market = read_market(save(old_cboe()))
    assert Counter(each.reason for each in market.rejected) == {"mini or adjusted contract": 200}
    assert "200 of single exchanges" in market.conventions["exchanges"]


def test_morning_and_evening_settlement_on_one_friday(save):
    text = cboe("Mar 14 2024 @ 12:00 ET", ("SPX", "SPXW"), long_chain(days=[36]))
    market = read_market(save(text.replace("^XSP", "^SPX")))
    assert market.vanillas.expiries / HOUR == pytest.approx([36 * 24 - 2.5, 36 * 24 + 4])
    assert market.clock.years(date(2024, 4, 19)) == market.vanillas.expiries[1]


@pytest.mark.parametrize(("hour", "expiries"), [("12:00", 2), ("16:00", 1), ("20:49", 1)])
def test_options_that_expire_today(save, hour, expiries):
    chain = long_chain(days=[1, 29]).replace({date(2024, 3, 15): date(2024, 3, 14)})
    market = read_market(save(cboe(f"Mar 14 2024 @ {hour} ET", chain=chain)))
    assert market.vanillas.expiries.size == expiries
    assert market.vanillas.expiry.min() > 0.0
    assert sum(each.reason == "expired" for each in market.rejected) == 50 * (2 - expiries)


@pytest.mark.parametrize(
    ("stamp", "asof"),
    [
        ("Date: 16 March 2024 at 07:34 GMT-4", datetime(2024, 3, 15, 16)),
        ("Mar 31 2024 @ 09:00 ET", datetime(2024, 3, 28, 16)),  # back over Good Friday
        ("Date: 14 March 2024 at 19:30 GMT+1", datetime(2024, 3, 14, 14, 30)),
        ('"Date: March 14, 2024 at 1:05 PM EDT"', datetime(2024, 3, 14, 13, 5)),
    ],
)
def test_the_stamp_becomes_the_time_of_the_quotes(save, stamp, asof):
    assert read_market(save(cboe(stamp))).clock.asof == asof


def test_a_saturday_expiry_is_fridays(save):
    market = read_market(save(cboe(chain=long_chain(days=[37]))))
    assert market.clock.years(date(2024, 4, 20)) == market.vanillas.expiry[0] == 36 / 365


def test_bad_quotes_are_rejected_with_reasons(save):
    chain = CHAIN.copy()
    chain.loc[64:68, ["bid", "ask"]] = [[2, 1], [1, np.nan], [1, 1], [-1, 1], [150, 160]]
    chain.loc[50, ["bid", "ask"]] = [20, 21]
    market = read_market(save(pd.concat([chain, chain.loc[[70]].assign(ask=9)])))
    assert {each.row - 2: each.reason for each in market.rejected} == {
        50: "below intrinsic value",
        64: "bid above ask",
        65: "no ask",
        66: "bid equals ask",
        67: "negative price",
        68: "no implied vol",
        200: "duplicate",
    }


def test_an_option_does_not_inherit_the_underlyings_ask(save):
    market = read_market(save(yahoo(CHAIN.assign(ask=CHAIN.ask.mask(CHAIN.index == 65)))))
    assert [each.reason for each in market.rejected] == ["no ask"]


def test_a_series_ended_by_a_split_is_stale_and_an_idle_live_one_is_not(save):
    chain = CHAIN.assign(lastTradeDate="2024-03-14 19:00:00+00:00")
    chain.loc[[70, 72], "lastTradeDate"] = "2023-01-05 15:00:00+00:00"
    chain.loc[72, ["bid", "ask"]] = [30, 31]
    assert [(each.row, each.reason) for each in read_market(save(chain)).rejected] == [
        (74, "stale")
    ]


def test_a_chain_of_zeros_is_refused_and_last_prices_need_asking_for(save, refusal):
    closed = CHAIN.assign(lastPrice=0.5 * (CHAIN.bid + CHAIN.ask))
    closed.loc[5:, ["bid", "ask"]] = 0.0
    assert "zero or missing in 195 of 200 quotes" in refusal(read_market, save(closed))
    quotes = read_market(save(closed), columns={"price": "lastPrice"}).vanillas
    assert len(quotes) == 100
    assert not quotes.has_spread.any()


def test_a_day_with_nothing_to_fit_does_not_sink_the_others(save):
    chain = long_chain(days=[29])
    path = save(pd.concat([chain, chain.assign(date=chain.expiry)]))
    with pytest.warns(VolmillWarning, match=r"2024-04-12 \(expired: 50\); skipped"):
        (market,) = read_markets(path)
    assert market.clock.asof.date() == date(2024, 3, 14)


def test_premiums_in_coin_with_futures_and_expiry_at_eight(save):
    chain = long_chain(rate=0.05, dividend=0.0, strikes=np.arange(70.0, 131.0, 5.0))
    names = [
        f"SOL-{row.expiry:%d%b%y}-{row.strike:g}-{row.type[0]}".upper()
        for row in chain.itertuples()
    ]
    options = pd.DataFrame(
        {"instrument_name": names, "bid_price": chain.bid / SPOT, "ask_price": chain.ask / SPOT}
    ).replace({0.0: None})
    forward = SPOT * np.exp(0.05)
    futures = [
        {"instrument_name": name, "bid_price": price - 0.001, "ask_price": price + 0.001, "id": 1}
        for name, price in (("SOL-PERPETUAL", SPOT), ("SOL-14MAR25", forward))
    ]
    document = {
        "as_of": "2024-03-14T08:00:00Z",
        "futures": futures,
        "options": options.to_dict("records"),
    }
    market = read_market(save(json.dumps(document)))
    quotes = market.vanillas.select(market.vanillas.two_sided)
    assert (market.underlying, market.curves.spot) == ("SOL", SPOT)
    assert quotes.expiries * 365 == pytest.approx([29, 92, 183, 365])
    assert market.curves.forward(1.0) == pytest.approx(forward, rel=1e-6)
    assert quotes.vol == pytest.approx(true_vol(quotes.expiry, quotes.strike), abs=1e-4)


def test_several_snapshots_of_one_day_are_warned_of(save):
    chain = long_chain()
    both = pd.concat([chain.assign(quote_datetime=f"{TODAY} {at}") for at in ("10:00", "15:00")])
    (warning,) = read_market(save(both), exercise="european").warnings
    assert f"of 2 times of day, and {len(chain)} repeat an option" in warning
