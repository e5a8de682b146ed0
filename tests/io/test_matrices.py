"""Matrices of vols, and strikes that are relative to spot or the forward."""

import numpy as np
import pandas as pd
import pytest

from tests.io.conftest import STATED
from volmill import read_market

KEYS = {"spot": 200.0, "rate": 0.0, "vols_in": "percent"}
VOLS = [0.24, 0.2, 0.18, 0.23, 0.205, 0.19]


def down(header, first="0.25", second="1"):
    return f"{header}\n{first},24,20,18\n{second},23,20.5,19\n"


def across(header, *labels):
    rows = zip(labels, ("24,23", "20,20.5", "18,19"), strict=True)
    return "\n".join([header, *map(",".join, rows)])


FORMS = {
    "strikes": down("expiry,180,200,220"),
    "per cent": down("Tenor,90%,100%,110%"),
    "multiples": down("T \\ moneyness,0.9,1,1.1"),
    "steps": down("expiry,-10%,ATM,+10%"),
    "steps from ATM": down("expiry,ATM-10%,ATM,ATM+10%"),
    "named labels": down("years,K=180,K=200,K=220"),
    "prefixed labels": down("expiry,iv_180,iv_200,iv_220"),
    "empty corner": down(",180,200,220"),
    "days down the side": down("days,180,200,220", "91.25", "365"),
    "titles": "Closing vols\nSpot,200,201\n\n" + down("expiry,180,200,220"),
    "expiries last": "220,200,180,expiry\n18,20,24,0.25\n19,20.5,23,1",
    "German": "Laufzeit;90 %;100 %;110 %\n0,25;24;20;18\n1;23;20,5;19",
    "turned": across("strike,0.25,1", "180", "200", "220"),
    "turned, empty corner": across(",0.25,1", "180", "200", "220"),
    "turned, per cent": across("moneyness,0.25Y,1Y", "90%", "ATM", "110%").replace(
        "0.25Y", "91.25D"
    ),
    "turned, days": across("strike \\ maturity (days),91.25,365", "180", "200", "220"),
    "long, per cent in header": "expiry,strike (%),vol\n"
    + "\n".join(f"{(0.25, 1)[i // 3]},{90 + 10 * (i % 3)},{100 * v}" for i, v in enumerate(VOLS)),
    "long, logs": "expiry,log moneyness,vol\n"
    + "\n".join(
        f"{(0.25, 1)[i // 3]},{np.log(0.9 + 0.1 * (i % 3))},{100 * v}" for i, v in enumerate(VOLS)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_quotes(read, form):
    market = read(FORMS[form], **KEYS)
    assert market.vanillas.expiry * 365 == pytest.approx([91.25] * 3 + [365] * 3, abs=1.1)
    assert market.vanillas.strike == pytest.approx([180, 200, 220] * 2)
    assert market.vanillas.vol == pytest.approx(VOLS)
    assert not market.warnings + market.rejected


def test_a_quote_keeps_the_row_of_its_cell(read):
    assert read(FORMS["strikes"], **KEYS).vanillas.row.tolist() == [2, 2, 2, 3, 3, 3]
    assert read(FORMS["turned"], **KEYS).vanillas.row.tolist() == [2, 3, 4, 2, 3, 4]


def test_a_pivot_table():
    long = pd.DataFrame(
        {"expiry": ["3M"] * 3 + ["1Y"] * 3, "strike": [90, 100, 110] * 2, "vol": VOLS}
    )
    for index, columns in (("expiry", "strike"), ("strike", "expiry")):
        matrix = long.pivot(index=index, columns=columns, values="vol")
        assert read_market(matrix, **STATED).vanillas.vol.tolist() == VOLS


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("expiry,forward,90% fwd,ATMF,110% fwd\n1,210,23,20.5,19", {}),
        ("Vols by % of forward\nexpiry,fwd,90%,ATM,110%\n1,210,23,20.5,19", {}),
        ("expiry,90,100,110,forward\n1,23,20.5,19,210", {"strikes_in": "forward"}),
        ("K/F,1Y,2Y\nForward,210,220\n0.9,23,\n1,20.5,\n1.1,19,", {}),
    ],
)
def test_shares_of_the_forward(read, table, keys):
    market = read(table, **KEYS, **keys, **{"yield": None})
    assert market.vanillas.strike == pytest.approx([189, 210, 231], rel=1e-3)
    assert market.vanillas.vol == pytest.approx(VOLS[3:])


def test_an_atm_column_beside_100_per_cent_is_at_the_forward(read):
    market = read("expiry,forward,ATM,90%,100%\n1,210,20,23,20.5", **KEYS, **{"yield": None})
    assert market.vanillas.strike == pytest.approx([180, 200, 210])
    assert market.conventions["ATM"] == "at forward"


def test_bloombergs_surface_gives_spot_by_its_row_of_strikes(read):
    table = (
        "Expiry,Exp Date,ImpFwd,90.0%,100.0%,110.0%\n,,,4500,5000,5500\n"
        "3M,2 Apr 2024,5050,24,20,18\n1Y,20 Dec 2024,5200,23,20.5,19"
    )
    market = read(table, spot=None, vols_in="percent", **{"yield": None})
    assert market.curves.spot == 5000
    assert market.expiries * 365 == pytest.approx([91, 353])
    assert market.curves.forward(market.expiries) == pytest.approx([5050, 5200])
    assert market.vanillas.strike.tolist() == [4500, 5000, 5500] * 2


def test_a_title_gives_spot_date_and_unit(read):
    title = "Implied vol (%)\nSpot: 5,000.00,As of 7 May 2024\n"
    market = read(title + down("expiry,90%,100%,110%"), spot=None, asof=None)
    assert (market.curves.spot, str(market.clock.today)) == (5000, "2024-05-07")
    assert market.vanillas.vol == pytest.approx(VOLS)
    assert not market.warnings


def test_a_history_by_tenor_is_no_matrix(read, refusal):
    assert "both axes are dates or tenors" in refusal(read, "date,1M,3M\n2024-01-02,0.2,0.21")


def test_holes_are_counted(read):
    market = read("expiry,180,200,220\n0.25,,20,n/a\n0.5,,,\n1,23,20.5,19", **KEYS)
    assert market.vanillas.vol == pytest.approx([0.2, *VOLS[3:]])
    assert market.conventions["matrix"].endswith("5 of 9 cells are empty")


@pytest.mark.parametrize(
    "table",
    [
        "expiry,180,200\n1,22.5/23.5,20.25/75",
        "expiry,180 bid,180 ask,200 bid,200 ask\n1,22.5,23.5,20.25,20.75",
        ",180,,200,\nexpiry,Bid,Ask,Bid,Ask\n1,22.5,23.5,20.25,20.75",
        'expiry,strike,vol\n1,180,"22,5 / 23,5%"\n1,200,20.25% - 20.75%',
        "expiry,strike,bid,vol,ask\n1,180,22.5,23,23.5\n1,200,20.25,20.5,20.75",
    ],
)
def test_bids_and_asks(read, table):
    quotes = read(table, **KEYS).vanillas
    assert quotes.bid_vol == pytest.approx([0.225, 0.2025])
    assert quotes.ask_vol == pytest.approx([0.235, 0.2075])


GRID = "expiry,25P,ATM,25C\n1M,11,10,10.5\n6M,12,10.8,11\n"


@pytest.mark.parametrize(
    "table",
    [
        "delta,1M,6M\n25P,11,12\nATM,10,10.8\n25C,10.5,11",
        "delta,1M,6M\n75,11,12\n50,10,10.8\n25,10.5,11",
        "expiry,0.25 put,ATM,25.0C\n1M,11,10,10.5\n6M,12,10.8,11",
        "expiry,75D,50D,25D\n1M,11,10,10.5\n6M,12,10.8,11",
        "expiry,delta,vol\n1M,-0.25,11\n1M,0.5,10\n1M,0.25,10.5\n6M,-25,12\n6M,ATM,10.8\n6M,25,11",
        "expiry,strike,vol\n1M,25P,11\n1M,ATM,10\n1M,25C,10.5\n6M,25P,12\n6M,ATM,10.8\n6M,25C,11",
    ],
)
def test_by_delta(read, table):
    found, expected = read(table, **KEYS).vanillas, read(GRID, **KEYS).vanillas
    assert found.strike == pytest.approx(expected.strike)
    assert found.vol == pytest.approx([0.11, 0.1, 0.105, 0.12, 0.108, 0.11])


def test_broker_quotes_with_tenors_along_the_top(read):
    turned = read(",1M,6M\nATM,10/10.2,10.8\n25RR,-0.5,-1\n25BF,0.2,0.3", **KEYS)
    plain = read("tenor,atm,rr25,bf25\n1M,10/10.2,-0.5,0.2\n6M,10.8,-1,0.3", **KEYS)
    assert turned.vanillas.strike == pytest.approx(plain.vanillas.strike)
    assert turned.vanillas.ask_vol == pytest.approx(plain.vanillas.ask_vol)


def test_plain_labels_round_100_are_judged_against_spot(read):
    table = down("expiry,90,100,110")
    far, near = (read(table, **KEYS | {"spot": spot}) for spot in (5000, 104))
    assert far.vanillas.strike[:3].tolist() == [4500, 5000, 5500]
    assert "read as per cent of spot" in far.warnings[0]
    assert near.vanillas.strike[:3].tolist() == [90, 100, 110]
    assert 'set strikes_in = "spot"' in near.warnings[0]
    assert not read(table, **KEYS | {"spot": 104}, strikes_in="currency").warnings


def test_a_matrix_of_prices_is_not_taken_for_vols(read, refusal):
    table = "expiry,80,90,100,110,120\n0.25,20.0399,10.7124,3.9878,0.9539,0.1473"
    assert 'matrix_of = "calls"' in refusal(read, table, rate=0.0)
    assert read(table, rate=0.0, matrix_of="calls").vanillas.vol == pytest.approx(0.2, abs=1e-4)


def test_an_expiry_that_is_filled_down_is_recorded(read):
    market = read("expiry,strike,vol\n1,90,0.2\n,100,0.2\n2,90,0.2\n,100,0.2\n")
    assert market.vanillas.expiry.tolist() == [1.0, 1.0, 2.0, 2.0]
    assert market.conventions["empty expiry"] == "as in the row above"
