import numpy as np
import pytest
from scipy import stats

import volmill
from volmill.errors import InputError, UnsupportedContractError, VolmillWarning
from volmill.market.curves import Curves
from volmill.models.base import Context
from volmill.models.deformation import Deformation, bucket_strikes, deform
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.sabr import SabrSurface

SABR = SabrSurface(Curves.flat(1.0, 0.03), alpha=0.2, beta=0.5, rho=-0.9, nu=0.2)


def lognormal(size, deviation=0.4):
    return np.exp(deviation * np.random.default_rng(1).standard_normal(size))


def call_errors(sample, surface, expiry, strikes):
    calls = [np.maximum(sample - strike, 0.0).mean() for strike in strikes]
    return surface.curves.discount(expiry) * np.array(calls) - surface.call(expiry, strikes)


@pytest.fixture(scope="module")
def run(bundled_market):
    return volmill.calibrate(bundled_market("simfx"), ["deformation"])


@pytest.mark.parametrize("expiry", [0.05, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0])
def test_the_texts_market_is_repriced_and_passes_kolmogorov_smirnov(expiry):
    model = Deformation.of(Context(None, SABR.curves, {"surface": SABR}), vol=0.2)
    sample = model.sample(expiry)
    assert np.abs(call_errors(sample, SABR, expiry, model.strikes(expiry))).max() < 1e-10
    assert sample.mean() == pytest.approx(np.exp(0.03 * expiry), abs=1e-12)
    assert stats.kstest(sample, lambda spots: SABR.cdf(expiry, spots)).pvalue > 0.05


def test_the_sample_fails_that_test_before_it_is_bent():
    sample = lognormal(10_000) * np.exp(0.12 - 0.08)
    assert stats.kstest(sample, lambda spots: SABR.cdf(4.0, spots)).pvalue < 1e-6


@pytest.mark.parametrize(("paths", "buckets"), [(8, 2), (1000, 7), (10_007, 100)])
def test_ranks_and_buckets_are_kept_whatever_the_sizes(paths, buckets):
    sample = lognormal(paths)
    bent, strikes = deform(sample, SABR, 4.0, buckets), bucket_strikes(SABR, 4.0, paths, buckets)
    assert (np.diff(bent[np.argsort(sample)]) > 0.0).all()
    assert bent.min() > 0.0
    assert np.ptp(np.bincount(np.searchsorted(strikes, bent))) <= 1
    assert np.abs(call_errors(bent, SABR, 4.0, strikes)).max() < 1e-12


@pytest.mark.parametrize("name", ["tsla-1m", "spx-8d"])
def test_spiky_real_smiles_are_repriced(fitted_surface, name):
    surface = fitted_surface(name)
    expiry = float(surface.expiries[0])
    bent = deform(lognormal(4096), surface, expiry, 64)
    errors = call_errors(bent, surface, expiry, bucket_strikes(surface, expiry, 4096, 64))
    assert np.abs(errors).max() < 1e-10 * surface.curves.spot


@pytest.mark.parametrize("sample", [np.ones(100), np.r_[lognormal(99), np.nan], lognormal(20)])
def test_a_sample_that_cannot_be_bent_is_refused(sample):
    with pytest.raises(InputError, match="sample"):
        deform(sample, BlackSurface(SABR.curves, 0.2), 1.0, 10)


def test_a_stored_model_prices_europeans_between_its_strikes_and_expiries(run):
    metrics = run.models["deformation"].metrics
    assert metrics["strike_error"] < 1e-10
    assert metrics["worst_error_bp"] < 0.1
    assert metrics["ks_distance"] < 1e-3
    book = [
        {"product": product, "expiry": 0.7, "strike": 1.31}
        for product in ("call", "put", "digital-call", "digital-put", "forward")
    ]
    own, exact = (volmill.price(book, run[name])["price"] for name in ("deformation", "surface"))
    assert (np.abs(own - exact) < [1e-7, 1e-7, 3e-4, 3e-4, 1e-12]).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"product": "put", "strike": 1.3, "exercise": "american"},
        {"product": "no-touch", "upper": 1.4},
        {"product": "knock-in-call", "strike": 1.3, "upper": 1.4},
        {"product": "forward-start-call", "strike": 1.0, "start": 0.5},
        {"product": "asian-call", "strike": 1.3, "monitoring": "1M"},
    ],
)
def test_what_depends_on_the_path_is_refused_with_the_reason(run, terms):
    with pytest.raises(UnsupportedContractError, match="knows nothing of the path"):
        volmill.price([{"expiry": 1.0, **terms}], run["deformation"])


def test_a_strike_in_the_outermost_bucket_gets_a_warning(run):
    with pytest.warns(VolmillWarning, match="outermost 1/1024"):
        volmill.price([{"product": "call", "expiry": 0.25, "strike": 2.0}], run["deformation"])
