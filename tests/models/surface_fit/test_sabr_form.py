from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import volmill
from tests.support.arbitrage import assert_free_of_arbitrage
from tests.support.dated_markets import dated_market
from tests.support.simulated_quotes import fit_and_check, market_of
from volmill.errors import FitError, InputError
from volmill.market.curves import Curves
from volmill.models.surfaces.sabr import SabrSurface

CURVES = Curves.flat(100.0, 0.04, 0.01)
EXPIRIES = np.array([0.25, 1.0, 2.0])
TRUTH = np.array([[1.9, 0.5, -0.3, 1.0], [2.0, 0.5, -0.4, 0.6], [2.1, 0.5, -0.45, 0.4]])
SCORES = np.linspace(-2.0, 1.6, 7)


def by_quantlib(scores):
    """Return strikes and their SABR vols, by expiry."""
    forwards = CURVES.forward(EXPIRIES)
    strikes = forwards[:, None] * np.exp(0.2 * np.sqrt(EXPIRIES)[:, None] * scores)
    rows = zip(strikes, forwards, EXPIRIES, TRUTH, strict=True)
    vols = [[ql.sabrVolatility(k, f, t, a, b, n, r) for k in ks] for ks, f, t, (a, b, r, n) in rows]
    return strikes, np.array(vols)


def sabr_quotes(moves=0.0):
    strikes, vols = by_quantlib(SCORES)
    market = market_of(EXPIRIES[:, None], strikes, vols + moves, curves=CURVES)
    return replace(market, settings={"surface": {"form": "sabr", "beta": 0.5}})


def fit(market):
    return fit_and_check(market, **market.settings["surface"])


def test_a_stored_run_holds_the_true_parameters_and_smiles(tmp_path):
    volmill.calibrate(sabr_quotes(), ["surface"], tmp_path)
    run = volmill.open_run(tmp_path, "SIM")
    surface, table = run["surface"], run["surface"].sabr_parameters()
    assert table.columns.tolist() == ["alpha", "beta", "rho", "nu"]
    np.testing.assert_allclose(table.reset_index(), np.c_[EXPIRIES, TRUTH], rtol=1e-7)
    strikes, vols = by_quantlib(np.linspace(-2.0, 1.6, 50))
    np.testing.assert_allclose(surface.implied_vol(EXPIRIES[:, None], strikes), vols, atol=3e-5)
    assert run.models["surface"].metrics["worst_sabr_gap_bp"] < 0.3
    assert_free_of_arbitrage(surface)


def test_the_fit_and_its_misses_are_quantlibs(bundled_market):
    market = bundled_market("eurusd-2008")
    surface, check = fit_and_check(market, form="sabr")
    quotes, misses = market.vanillas, []
    for expiry, own in surface.sabr_parameters().iterrows():
        smile = quotes.select(quotes.expiry == expiry)
        theirs = ql.SABRInterpolation(
            *(ql.Array(column.tolist()) for column in (smile.strike, smile.vol)),
            *(expiry, float(market.curves.forward(expiry)), 0.2, 1.0, 0.5, 0.0),
            *(False, True, False, False, False),  # beta alone is fixed, and weights are equal
            ql.EndCriteria(10_000, 100, 1e-14, 1e-14, 1e-14),
            ql.LevenbergMarquardt(1e-14, 1e-14, 1e-14),
        )
        misses += [abs(theirs(k) - vol) for k, vol in zip(smile.strike, smile.vol, strict=True)]
        expected = [theirs.alpha(), 1.0, theirs.rho(), theirs.nu()]
        assert own.tolist() == pytest.approx(expected, abs=1e-3)
    assert check.metrics["mean_error_bp"] == pytest.approx(1e4 * np.mean(misses), abs=0.1)
    assert check.metrics["worst_error_bp"] == pytest.approx(1e4 * np.max(misses), abs=0.1)


def test_a_smile_that_sabr_cannot_draw_fails_the_gates(bundled_market):
    check = fit_and_check(bundled_market("aapl-4d"), form="sabr")[1]
    assert check.metrics["mean_error_bp"] > 100.0
    assert 'form = "free"' in check.failures[0]


def test_a_formula_with_a_negative_density_gives_a_sound_surface_and_a_warning():
    def vol(strike):
        return ql.sabrVolatility(strike, 1.0, 10.0, 0.2, 0.5, 0.5, -0.3)

    puts = [ql.blackFormula(ql.Option.Put, k, 1.0, vol(k) * 10**0.5) for k in (0.05, 0.1, 0.15)]
    assert np.diff(puts, 2) < 0.0
    strikes = [0.05, 0.5, 0.7, 1.0, 1.5, 2.0]
    market = market_of(10.0, strikes, [vol(strike) for strike in strikes])
    surface, check = fit_and_check(market, form="sabr", beta=0.5)
    assert_free_of_arbitrage(surface)
    assert any("leaves SABR's smile" in warning for warning in check.warnings)


def test_a_typo_is_left_out_and_named():
    surface, check = fit(sabr_quotes(0.1 * (np.arange(21) == 10).reshape(3, 7)))
    np.testing.assert_allclose(surface.sabr_parameters(), TRUTH, rtol=1e-7)
    assert "row 12" in check.warnings[0]


def test_sabr_is_of_the_risky_forward_on_the_variance_clock():
    dated, truth = dated_market(), (0.22, 1.0, -0.5, 0.7)
    market = dated.of("SIM", SabrSurface(dated.curves, *truth), dated.clock, EXPIRIES[:2])
    surface, check = fit_and_check(market, form="sabr")
    table = surface.sabr_parameters().reset_index()
    np.testing.assert_allclose(table, [(0.25, *truth), (1.0, *truth)], rtol=1e-6)
    assert check.metrics["worst_error_bp"] < 1.0


def test_quote_vega_is_what_calibrating_again_gives():
    off_sabr = 1e-3 * np.cos(2.0 * np.arange(7))
    trade = [{"product": "digital-put", "expiry": 0.8, "strike": 90.0}]

    model = volmill.build_model("lv", volmill.calibrate(sabr_quotes(off_sabr), ["surface"]))
    vegas = volmill.risk(trade, model).query("measure == 'quote_vega'").set_index("row")["value"]
    move = 2e-4 * (np.arange(21) == 9).reshape(3, 7)
    moved = [model.surface.refitted(sabr_quotes(off_sabr + way * move)) for way in (1, -1)]
    afresh = [fit(sabr_quotes(off_sabr + way * move))[0] for way in (1, -1)]
    for up, down in (moved, afresh):
        rise = CURVES.discount(0.8) * (up.cdf(0.8, 90.0) - down.cdf(0.8, 90.0))
        assert vegas[11] == pytest.approx(0.01 * rise / 4e-4, rel=0.02)


def test_an_expiry_of_two_strikes_is_refused():
    market = market_of(1.0, [0.9, 1.1], [0.21, 0.19])
    with pytest.raises(FitError, match="three strikes an expiry, and expiry 1 has 2"):
        fit_and_check(market, form="sabr")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beta": 0.5}, 'beta = .0.5. needs form = "sabr"'),
        ({"form": "sabr", "beta": 1.5}, "beta = .1.5. should be less than or equal to 1"),
        ({"form": "sabr", "smoothing_bp": 5}, "smoothing_bp = .5. does not go with"),
    ],
)
def test_keys_must_suit_the_form(keys, message):
    with pytest.raises(InputError, match=message):
        volmill.calibrate(replace(sabr_quotes(), settings={"surface": keys}), ["surface"])
