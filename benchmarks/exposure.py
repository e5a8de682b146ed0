"""Exposure of a large netting set, and the accuracy of exposure and of sample deformation."""

import warnings

import numpy as np
from scipy import stats

import volmill
from benchmarks.harness import Figure, cpu_seconds, peak_gigabytes
from tests.support import exposure as known
from volmill.market.curves import Curves
from volmill.models.base import Context
from volmill.models.deformation import Deformation
from volmill.models.surfaces.sabr import SabrSurface
from volmill.pricing.contracts import European, Payoff
from volmill.tasks import examples

TRADES, DATES, PATHS = 1000, 50, 20_000


def simfx(name):
    warnings.simplefilter("ignore", volmill.VolmillWarning)
    return volmill.calibrate(examples.folder("simfx") / "market.toml", [name])[name]


def _large_book(name, q):
    model = simfx(name)
    book = known.mixed_book(TRADES, model.context.curves.spot)
    volmill.exposure(book[:20], model, dates=2, paths=1024)
    seconds, result = cpu_seconds(
        lambda: volmill.exposure(book, model, dates=DATES, paths=PATHS), warm=False
    )
    job, profile = f"1,000 trades, 50 dates, 20,000 paths under {name}", result.profile
    size = (profile["epe"] - profile["ene"]).max()
    yield Figure(f"{job}: CPU time", seconds / q, "Q", at_most=2.0)
    yield Figure(f"{job}: peak memory", peak_gigabytes(), "GB", at_most=2.0)
    error = 100.0 * profile["valuation_error"].max() / size
    yield Figure(f"{job}: valuation error of a path", error, "% of mean absolute value")


def large_book_under_lv(q):
    yield from _large_book("lv", q)


def large_book_under_slv(q):
    yield from _large_book("slv", q)


def large_book_by_regression(q):
    yield from _large_book("lmv", q)


def forward_against_black_scholes(q):
    strike, expiry = 105.0, 2.0
    book = [{"product": "forward", "strike": strike, "expiry": expiry}]
    profile = volmill.exposure(book, known.black_scholes(), dates=DATES, paths=PATHS).profile[1:]
    exact = known.forward_exposure(strike, expiry, profile["time"].to_numpy(), 0.95)
    for name, values in exact.items():
        error = 100.0 * np.abs(profile[name] - values).max() / np.abs(values).max()
        yield Figure(f"Forward against Black-Scholes: worst {name}", error, "% of peak", 1.0)


def long_call_is_flat(q):
    for name in ("lv", "bass", "heston", "slv"):
        model = simfx(name)
        book = [{"product": "call", "strike": model.context.curves.spot, "expiry": 1.0}]
        profile = volmill.exposure(book, model, dates=DATES, paths=PATHS).profile
        ratios = profile["discounted_epe"] / volmill.price(book, model)["price"][0]
        error = 100.0 * np.abs(ratios - 1.0).max()
        yield Figure(f"Long call under {name}: discounted EPE from its price", error, "%", 1.0)


def future_values_against_fourier(q):
    """A call under Heston, on each path half way to expiry."""
    call = [(1.0, European(1.0, Payoff.call(100.0)))]
    for method, solved in (("pde", True), ("regression", False)):
        paths = known.Paths(call, known.heston(solved), paths=PATHS)
        exact = known.heston_calls(paths.spots[5, ::50], paths.factors[5, ::50], 100.0, 0.5)
        error = 100.0 * np.sqrt(np.mean((paths.held[5, ::50] - exact) ** 2)) / exact.mean()
        yield Figure(f"Future value of a Heston call by {method}: rms error", error, "% of mean")


def deformation(q):
    sabr = SabrSurface(Curves.flat(1.0, 0.03), alpha=0.2, beta=0.5, rho=-0.9, nu=0.2)
    model = Deformation.of(Context(None, sabr.curves, {"surface": sabr}), vol=0.2)
    errors, tests = [], []
    for expiry in (0.05, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0):
        sample, strikes = model.sample(expiry), model.strikes(expiry)
        calls = np.array([np.maximum(sample - strike, 0.0).mean() for strike in strikes])
        errors.append(sabr.curves.discount(expiry) * calls - sabr.call(expiry, strikes))
        tests.append(stats.kstest(sabr.cdf(expiry, sample), "uniform"))
    yield Figure("Deformation on SABR: worst call", np.abs(errors).max(), "of spot", 1e-10)
    distance, chance = max(test.statistic for test in tests), min(test.pvalue for test in tests)
    yield Figure("Deformation on SABR: Kolmogorov distance", distance, "")
    yield Figure("Deformation on SABR: least p-value", chance, "", at_least=0.05)


BENCHMARKS = [
    large_book_under_lv,
    large_book_under_slv,
    large_book_by_regression,
    forward_against_black_scholes,
    long_call_is_flat,
    future_values_against_fourier,
    deformation,
]
