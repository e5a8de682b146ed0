from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

import volmill
from examples import quantlib_slv
from tests.support.slv import (
    TRUE_HESTON,
    fit,
    flat_surface,
    moustache_misses,
    on_surface,
    unquoted_misses,
    vol_errors,
)
from volmill.models.base import Job
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.heston import SlvSettings
from volmill.models.surface_fit.model import FittedSurface
from volmill.models.surfaces.heston import HestonParameters, HestonSurface

FELLER_019 = SquareRoot(0.01, 1.0, 0.015, (2.0 * 0.015 / 0.19) ** 0.5, -0.6)


@pytest.fixture
def simfx(bundled_market, fitted_surface):
    return bundled_market("simfx"), fitted_surface("simfx")


def with_quotes_from(model, market, count=5):
    """The first exotics, at the model's own prices."""
    quotes = market.exotics[:count]
    prices = volmill.price([quote.terms for quote in quotes], model)["price"]
    pairs = zip(quotes, prices, strict=True)
    return replace(market, exotics=tuple(replace(q, bid=price, ask=price) for q, price in pairs))


def test_the_stored_model_reprices_simfx_on_a_grid(true_run):
    metrics = true_run.models["slv"].metrics
    assert true_run["slv"].recipe.method == "particles"
    assert metrics["mean_error_bp"] < 0.5
    assert metrics["worst_error_bp"] < 1.5
    assert metrics["exotics_inside_bid_ask"] == 1.0


def test_fresh_paths_reprice_it_too(true_run, simfx):
    errors = vol_errors(true_run["slv"], simfx[0].vanillas.expiries, 2, engine="mc", paths=1 << 18)
    assert np.abs(errors).mean() < 1.5
    assert np.abs(errors).max() < 4.0


def test_the_exotics_find_the_true_mixing_and_the_unquoted_prices(true_run):
    model = true_run["slv"]
    assert model.parameters == TRUE_HESTON
    # Five quotes an expiry leave the wings open, so even exact prices would put it at 0.98.
    assert model.mixing == pytest.approx(1.0, abs=0.04)
    assert model.grid.errors.argmin() in (2, 3)
    knock_outs, no_touches = unquoted_misses(model)
    assert knock_outs < 3e-4
    assert no_touches < 4e-3


def test_the_stored_table_is_the_leverage(true_run):
    stored = xr.open_datatree(true_run.path, engine="zarr")["slv"]
    ends, core = stored["expiry"].values, slice(60, 141)
    middles = 0.5 * (np.r_[0.0, ends[:-1]] + ends)
    direct = true_run["slv"].leverage(middles[:, None], stored["spot"].values[:, core])
    assert stored["leverage"].values[:, core] == pytest.approx(direct, rel=5e-3)


def test_quantlib_reprices_the_quotes_with_the_stored_leverage(true_run):
    stored = xr.open_datatree(true_run.path, engine="zarr")
    market = stored["market"].dataset.isel(quote=[0, 12, 24, 32])
    assert (
        np.abs(
            quantlib_slv.vol_errors(
                market, *quantlib_slv.to_quantlib(market, stored["slv"].dataset)
            )
        ).max()
        < 1.5
    )


@pytest.mark.parametrize("method", ["particles", "density"])
def test_on_hestons_own_surface_the_leverage_is_one(method):
    parameters = HestonParameters(0.04, 2.0, 0.05, 0.4, -0.6)
    surface = HestonSurface(flat_surface().curves, parameters)
    model = on_surface(surface, SquareRoot(*parameters.values), method=method)
    for expiry in (0.1, 0.9):
        spots = surface.quantile(expiry, [0.05, 0.3, 0.5, 0.7, 0.95])
        assert model.leverage(expiry, spots) == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("mixing", [0.0, 0.3, 0.64, 1.0])
@pytest.mark.parametrize("method", ["auto", "particles"])
def test_vanillas_reprice_at_any_mixing_with_a_feller_ratio_of_019(simfx, mixing, method):
    model = on_surface(simfx[1], FELLER_019, mixing, method, 1.02, particles=1 << 16)
    errors = np.abs(vol_errors(model, simfx[0].vanillas.expiries[:3], level=2))
    assert errors.mean() < 1.5
    assert errors.max() < 4.0


def test_no_mixing_is_local_vol_and_a_little_is_close_to_it(true_run, simfx):
    rows = [{"product": "no-touch", "expiry": 1.0, "lower": 1.15, "upper": 1.42}]
    local = volmill.price(rows, volmill.calibrate(simfx[0], ["lv"])["lv"])["price"].item()
    none, little = (on_surface(simfx[1], FELLER_019, mixing) for mixing in (0.0, 1e-3))
    assert volmill.price(rows, none)["price"].item() == local
    assert volmill.price(rows, little)["price"].item() == pytest.approx(local, abs=5e-5)


def test_the_moustache_table_holds():
    assert np.abs(moustache_misses(level=1)).max() < 0.01


def from_one_month_on(market, surface, **settings):
    model, expiries = fit("slv", market, surface, **settings), market.vanillas.expiries
    assert 2.0 * model.unmixed.kappa * model.unmixed.theta < model.unmixed.xi**2
    return np.abs(vol_errors(model, expiries[expiries > 0.08][::2], level=2)).mean()


@pytest.mark.parametrize("method", ["auto", "particles"])
def test_a_rippled_index_surface_reprices(bundled_market, fitted_surface, method):
    market, surface = bundled_market("sx5e-2010"), fitted_surface("sx5e-2010")
    assert from_one_month_on(market, surface, method=method) < 1.5


def test_the_2020_spx_chain_reprices(downloads):
    market = volmill.read_market(downloads / "cboe-spx-2020-09-04" / "quotedata.dat")
    surface = FittedSurface.fit(Job(market, FittedSurface.settings_type()))
    assert from_one_month_on(market, surface) < 1.5


def test_the_lognormal_model_reprices_and_recovers_its_mixing(simfx):
    market, surface = simfx
    given = {"kappa": 1.0, "gamma": 0.3, "rho": -0.4, "particles": 1 << 16}
    true = fit("slv-lognormal", market, surface, mixing=1.5, **given)
    assert np.abs(vol_errors(true, market.vanillas.expiries, level=2)).max() < 1.5
    found = fit("slv-lognormal", with_quotes_from(true, market, 10), surface, **given)
    assert found.grid.axes["mixing"][-1] == 2.0
    assert found.mixing == pytest.approx(1.5, abs=0.05)


def test_the_lognormal_factor_spreads_as_hestons_does(simfx):
    market, surface = replace(simfx[0], exotics=()), simfx[1]
    models = [fit(name, market, surface, method="density") for name in ("slv", "slv-lognormal")]
    spreads = [model.unmixed.relative_variance(np.array([2.5])) for model in models]
    assert spreads[0] == pytest.approx(spreads[1])
    assert [model.mixing for model in models] == [1.0, 1.0]


def test_a_mixing_at_the_end_of_its_candidates_is_reported(simfx):
    market = replace(simfx[0], exotics=simfx[0].exotics[:5])
    with pytest.warns(volmill.VolmillWarning, match="end of its candidates, 0.2"):
        fit("slv", market, simfx[1], mixing=(0.0, 0.2), method="density")


def test_candidates_need_exotics(simfx):
    with pytest.raises(volmill.FitError, match="no exotics"):
        fit("slv", replace(simfx[0], exotics=()), simfx[1], mixing=(0.5, 1.0))


@pytest.mark.parametrize(
    "settings",
    [{"mixing": -0.1}, {"heston": {"rho": 1.0}}, {"heston": {"sigma": 1}}, {"particles": 9}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        SlvSettings(**settings)


def test_a_price_beyond_the_horizon_warns_and_a_longer_horizon_cures_it(true_run, simfx):
    with pytest.warns(volmill.VolmillWarning, match="calibrated to 5 years"):
        volmill.price([{"product": "call", "expiry": 8.0, "strike": 1.3}], true_run["slv"])
    longer = fit("slv", *simfx, mixing=1, heston=TRUE_HESTON, horizon=10, method="density")
    assert np.abs(vol_errors(longer, [10.0], level=2)).max() < 1.0


def test_a_vanillas_vega_is_that_of_the_surface(true_run):
    rows = [{"product": "call", "expiry": 1.0, "strike": 1.35}]
    own, known = (volmill.price(rows, true_run[n], greeks=True) for n in ("slv", "surface"))
    # Fitting the particles again leaves up to 1% of noise in vega, as the manual says.
    for greek, allowed in (("delta", 5e-3), ("vega", 1e-2)):
        assert own[greek].item() == pytest.approx(known[greek].item(), rel=allowed)


@pytest.mark.parametrize(
    ("keys", "quotes", "worst"),
    [
        (
            "underlying='USDAED'\nspot=3.67\nrate=0.0333\nyield=0.03255",
            "0.75,0.32,0.152,0.084,0.412,0.392",
            1.5,
        ),
        (
            "underlying='EURTRY'\nspot=19.3483\nrate=0.3773\nyield=0.01784",
            "1,31.13,11.568,2.931,27.12,9.307",
            4.0,
        ),
    ],
    ids=["a peg", "the lira"],
)
def test_no_grid_assumes_ordinary_vols(tmp_path, keys, quotes, worst):
    (tmp_path / "quotes.csv").write_text(f"expiry,atm,rr25,bf25,rr10,bf10\n{quotes}\n")
    common = "asof=2023-01-02\nvols_in='percent'\nvanillas='quotes.csv'"
    (tmp_path / "market.toml").write_text(f"{common}\n{keys}\n")
    run = volmill.calibrate(tmp_path / "market.toml", ["slv", "slv-lognormal"])
    for name in ("slv", "slv-lognormal"):
        assert run.models[name].metrics["worst_error_bp"] < worst


def test_a_short_smile_after_a_crash_is_repriced():
    """Simulated: three weeks, in which most paths' variance dies out."""
    crash = {"v0": 0.1, "kappa": 1.8, "theta": 0.13, "xi": 5.0, "rho": -0.6}
    run = volmill.calibrate(volmill.heston_market(**crash, expiries=[0.06]), ["slv"])
    assert run.models["slv"].metrics["mean_error_bp"] < 2.0
