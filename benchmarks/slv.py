"""Stochastic-local vol beside QuantLib: the calibration and the particle step.

Simfx is simulated. QuantLib's leverage is judged by its own engine, and ours by ours and by its.
"""

import tracemalloc
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import QuantLib as ql

import volmill
from benchmarks import yardstick
from benchmarks.harness import DOWNLOADS, Figure, Point, cpu_seconds
from examples import quantlib_slv
from tests.support.simulated_quotes import market_of, ssvi_vol
from tests.support.slv import (
    SPANDEREN,
    TRUE_HESTON,
    density_misses,
    fit,
    job_for,
    moustache_misses,
    unquoted_misses,
    vol_errors,
)
from volmill import examples
from volmill.storage import market_group

TRUE = {"heston": TRUE_HESTON, "mixing": 1.0}
CALIBRATION = "SLV calibration, simfx"
SAMPLE = slice(0, None, 3)  # of the quotes: every delta and every expiry, at a third of the cost


@cache
def market_and_surface(path):
    market = volmill.read_market(path if path.is_file() else path / "market.toml")
    return market, fit("surface", market, None)


def simfx():
    return market_and_surface(examples.folder("simfx"))


def error_figures(label, errors, mean=None, worst=None):
    yield Figure(f"{label}: mean", float(np.abs(errors).mean()), "bp", at_most=mean)
    yield Figure(f"{label}: worst", float(np.abs(errors).max()), "bp", at_most=worst)


def calibration(q):
    market, surface = simfx()
    for name, limit in (("slv", 0.1), ("slv-lognormal", None), ("heston", None)):
        seconds, model = cpu_seconds(partial(fit, name, market, surface), repeats=3)
        yield Figure(f"{name}: whole fit of simfx", seconds / q, "Q", at_most=limit)
        metrics = model.check(job_for(name, market, surface)).metrics
        mean, worst = (1.5, 4.0) if limit else (None, None)
        yield Figure(f"{name}, by grid: mean", metrics["mean_error_bp"], "bp", at_most=mean)
        yield Figure(f"{name}, by grid: worst", metrics["worst_error_bp"], "bp", at_most=worst)
        if limit:
            errors = vol_errors(model, market.vanillas.expiries, engine="mc", paths=1 << 20, seed=7)
            yield from error_figures(f"{name}, by fresh paths", errors, mean, worst)
    seconds, model = cpu_seconds(partial(fit, "slv", market, surface, **TRUE), repeats=3)
    yield Figure("slv: the yardstick's own job, times faster", q / seconds, "times", at_least=20.0)
    fitted = fit("slv", market, surface, heston=TRUE_HESTON)
    for label, each in (("mixing 1", model), ("mixing fitted", fitted)):
        knock_outs, no_touches = unquoted_misses(each)
        yield Figure(f"unquoted knock-outs, {label}", 100 * knock_outs, "% of spot", at_most=0.03)
        yield Figure(f"unquoted no-touches, {label}", 100 * no_touches, "% of payout", at_most=0.4)


def error_against_time(q):
    """Mean error on the quotes, with the true Heston parameters."""
    market, surface = simfx()
    for method, particles, fineness in (
        ("particles", 1 << 12, 0.25),
        ("particles", 1 << 14, 0.5),
        ("particles", 1 << 17, 1.0),
        ("density", 1 << 17, 0.25),
        ("density", 1 << 17, 0.5),
        ("density", 1 << 17, 1.0),
    ):
        settings = {"method": method, "particles": particles, "fineness": fineness, **TRUE}
        seconds, model = cpu_seconds(partial(fit, "slv", market, surface, **settings), repeats=3)
        error = np.abs(vol_errors(model, market.vanillas.expiries, level=2)).mean()
        setting = f"fineness {fineness:g}" + f", {particles:,} particles" * (method == "particles")
        yield Point(CALIBRATION, f"volmill, {method}", setting, seconds, float(error), "bp")
    theirs, quotes = yardstick.simfx_in_quantlib(), market_group.to_dataset(market)
    for method, calibrate, sizes in (
        ("PDE", yardstick.calibrate_by_pde, (101, 51, 50, 15)),
        ("PDE", yardstick.calibrate_by_pde, (201, 101, 50, 15)),
        ("PDE", yardstick.calibrate_by_pde, (151, 51, 200, 30)),
        ("PDE", yardstick.calibrate_by_pde, (201, 101, 200, 30)),
        ("particles", yardstick.calibrate_by_particles, (1 << 15, 100, 101)),
    ):
        seconds, leverage = calibrate(theirs, *sizes)
        errors = quantlib_slv.vol_errors(quotes.isel(quote=SAMPLE), theirs.heston, leverage)
        setting, error = " x ".join(map(str, sizes)), float(np.abs(errors).mean())
        yield Point(CALIBRATION, f"QuantLib, {method}", setting, seconds, error, "bp")


def particle_step(q):
    """Whole calibrations over their particle steps, so tables and estimates count."""
    market, surface = simfx()

    def ours(particles, repeats):
        settings = {"method": "particles", "particles": particles, **TRUE}
        seconds, model = cpu_seconds(partial(fit, "slv", market, surface, **settings), repeats)
        tracemalloc.start()
        fit("slv", market, surface, **settings)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return 1e9 * seconds / (particles * (model.mean_factor.times.size - 1)), peak / particles

    theirs = yardstick.simfx_in_quantlib()
    one_year = replace(theirs, last_date=ql.Settings.instance().evaluationDate + 365)
    slow = 1e9 * yardstick.calibrate_by_particles(one_year, 1 << 17)[0] / (100 << 17)
    (fast, small), (fast_large, large) = ours(1 << 17, 3), ours(1 << 21, 2)
    yield Figure("particle step, QuantLib, 131,072 particles", slow, "ns")
    yield Figure("particle step, 131,072 particles", fast, "ns")
    yield Figure("particle step, 2,097,152 particles", fast_large, "ns", at_most=1.25 * fast)
    yield Figure("particle step, times cheaper", slow / fast, "times", at_least=50.0)
    yield Figure("memory a particle, 131,072", small, "bytes")
    yield Figure("memory a particle, 2,097,152", large, "bytes", at_most=1.25 * small)


def in_quantlib(q):
    """Our stored table of the leverage, repriced by QuantLib's engine."""
    market, surface = simfx()
    quotes, model = market_group.to_dataset(market), fit("slv", market, surface, **TRUE)
    errors = quantlib_slv.vol_errors(quotes, *quantlib_slv.to_quantlib(quotes, model.to_dataset()))
    yield from error_figures("our leverage in QuantLib's engine", errors, 1.5, 4.0)


def hard_markets(q):
    """From one month on, 10-delta to 10-delta, with fitted Heston parameters."""
    spx = DOWNLOADS / "cboe-spx-2020-09-04" / "quotedata.dat"
    paths = {"sx5e-2010": examples.folder("sx5e-2010")} | (
        {"SPX 2020": spx} if spx.exists() else {}
    )
    for name, path in paths.items():
        market, surface = market_and_surface(path)
        expiries = market.vanillas.expiries[market.vanillas.expiries > 0.08]
        for method in ("auto", "particles"):
            seconds, model = cpu_seconds(partial(fit, "slv", market, surface, method=method))
            label = f"{name}, {model.recipe.method}"
            yield Figure(f"{label}: fit", seconds / q, "Q")
            yield from error_figures(label, vol_errors(model, expiries, level=2), 3.0)


def term_structure(q):
    """`slv-term` on simtouch, whose quotes an independent solver made."""
    folder = examples.folder("simtouch")
    market, surface = market_and_surface(folder)
    seconds, model = cpu_seconds(partial(fit, "slv-term", market, surface))
    metrics = model.check(job_for("slv-term", market, surface)).metrics
    true = pd.read_csv(folder / "unquoted.csv")["price"].to_numpy()
    misses = 100 * np.abs(volmill.price(folder / "unquoted.csv", model)["price"].to_numpy() - true)
    inside = 100 * metrics["exotics_inside_bid_ask"]
    yield Figure("slv-term: whole fit of simtouch", seconds / q, "Q", at_most=1.0)
    yield Figure("touches inside bid-ask", inside, "%", at_least=100.0)
    yield Figure("unquoted touches, worst miss", misses.max(), "% of payout", at_most=0.3)
    yield Figure("vanillas, worst", metrics["worst_error_bp"], "bp", at_most=1.5)


def check_by_expiries(q):
    """A simulated market with evenly spaced expiries to two years."""
    seconds = {}
    for count in (10, 100, 500):
        times = 2.0 * np.arange(1, count + 1)[:, None] / count
        levels = 0.2 * np.sqrt(times) * np.linspace(-1.5, 1.5, 5)
        market = market_of(times, np.exp(levels), ssvi_vol(times, levels))
        job = job_for("slv", market, fit("surface", market, None))
        check = partial(fit("slv", market, job.context.surface).check, job)
        seconds[count], checked = cpu_seconds(check, warm=count == 10)
        yield Figure(f"check of slv, {count} expiries", seconds[count], "s")
        yield Figure("its worst error", checked.metrics["worst_error_bp"], "bp")
    yield Figure("500 expiries over 100", seconds[500] / seconds[100], "times", at_most=6.0)


def references(q):
    yield Figure("moustache table: worst miss", np.abs(moustache_misses()).max(), "", at_most=0.01)
    misses = np.max([density_misses(parameters) for parameters in SPANDEREN.values()], axis=0)
    for name, miss in zip(("total", "variance marginal", "spot marginal"), misses, strict=True):
        yield Figure(f"joint density: {name}, worst miss", float(miss), "", at_most=1e-8)


BENCHMARKS = [
    calibration,
    error_against_time,
    particle_step,
    in_quantlib,
    hard_markets,
    term_structure,
    check_by_expiries,
    references,
]
