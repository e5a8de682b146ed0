"""Basket puts under `elv` and `elv-moments`, beside Monte Carlo on every member.

The baskets of 2 and 10 are examples 1 and 2 of Jablecki, Grzelak and Gatarek (2021). Their other
two lack parameters, so these are simulated. Each put runs two years. Monte Carlo uses scrambled
Sobol points and Longstaff-Schwartz; it is exact for lognormal members, and takes Andersen's steps
for Heston ones. Errors are the largest over seven strikes.
"""

import itertools
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import volmill
from benchmarks.harness import DOWNLOADS, Figure, Point, cpu_seconds, peak_gigabytes
from volmill.engines.base import Engines
from volmill.engines.dynamics import Paths
from volmill.engines.pricer import Pricer, implied_vols
from volmill.io.reading import read_market
from volmill.kernels.mc import qe
from volmill.market import black
from volmill.models.base import Job
from volmill.models.basket.clv import ClvBasket
from volmill.models.basket.joint_check import reprice_jointly
from volmill.models.basket.members import Members
from volmill.models.registry import model_class
from volmill.products.early_exercise import EarlyExercise
from volmill.products.european import European
from volmill.products.payoff import Payoff

EXPIRY = 2.0
SCORES = np.linspace(-1.5, 1.5, 7)  # strikes, in deviations from the forward


def basket(members, correlation, rate, horizon=EXPIRY, weights=1.0):
    """A market with one unit of each member, unless told otherwise."""
    keys = {"members": members, "weights": weights, "correlation": correlation, "horizon": horizon}
    return read_market("example:simbasket", basket=keys, rate=rate)


def with_index(folder, members, correlation, heston, expiries, rate=0.02):
    """A basket whose index has exact Heston quotes, which are written into `folder`."""
    quotes = volmill.heston_market(**heston, expiries=expiries).vanillas
    columns = {"expiry": quotes.expiry, "strike": quotes.strike, "vol": quotes.vol}
    pd.DataFrame(columns).to_csv(folder / "index.csv", index=False)
    (folder / "index.toml").write_text(
        'underlying = "INDEX"\nasof = 2025-01-02\nspot = 100\nrate = 0\nyield = 0\n'
        'vanillas = "index.csv"\n'
    )
    (folder / "basket.toml").write_text(f'underlying = "BASKET"\nrate = {rate}\n[basket]\n')
    keys = {"members": members, "correlation": correlation, "index": "index.toml"}
    return read_market(folder / "basket.toml", basket=keys)


def lognormal(spots, vols):
    return [{"spot": spot, "vol": vol} for spot, vol in zip(spots, vols, strict=True)]


def case(name):
    if name == "2":
        return basket(lognormal([1.5, 2.5], [0.1, 0.3]), -0.7, 0.01)
    if name == "10":
        spots = [1.5, 2.0, 3.0, 1.2, 4.1, 5.2, 1.3, 2.4, 1.6, 2.4]
        vols = [0.1, 0.1, 0.2, 0.1, 0.2, 0.2, 0.14, 0.24, 0.3, 0.1]
        return basket(lognormal(spots, vols), 0.1, 0.0)
    if name == "100":
        draws = np.random.default_rng(0).uniform([1.0, 0.15], [10.0, 0.45], (100, 2))
        return basket(lognormal(*draws.T), 0.69, 0.02)
    hestons = [
        {"v0": 0.03 + 0.01 * n, "kappa": 1.5, "theta": 0.05, "xi": 0.3 + 0.05 * n, "rho": -0.6}
        for n in range(5)
    ]
    return basket([{"spot": 1.0, "heston": heston} for heston in hestons], 0.5, 0.02)


def fit(name, market, surface=None, **settings):
    model = model_class(name, market)
    return model.fit(Job(market, model.settings_type(**settings), {"surface": surface}))


@dataclass(frozen=True)
class HestonPaths:
    """Spots are driven by correlated motions; a variance by its spot's and one of its own."""

    members: Members
    times: np.ndarray | None = None
    exact = False
    breaks = np.empty(0)

    @property
    def drivers(self):
        return 2 * len(self.members.surfaces)

    def on(self, times):
        return HestonPaths(self.members, times)

    def paths(self, normals):
        common, own = np.split(normals, 2)
        spots = np.tensordot(self.members.loadings, common, 1)
        shares, total, variance = self.members.basket.shares(self.times).T, 0.0, 0.0
        for surface, share, *shocks in zip(self.members.surfaces, shares, spots, own, strict=True):
            levels, variances, _ = qe.paths(surface.parameters.values, self.times, np.array(shocks))
            holding = share[:, None] * np.exp(levels)
            total, variance = total + holding, variance + holding * variances
        levels, variance = np.log(total), variance / total
        return Paths(
            levels, levels, variance[1:] * np.diff(self.times)[:, None], {"variance": variance}
        )


def all_members(surface):
    """Engines that simulate every member."""
    if surface.members.basket.members[0].heston:
        return Engines(simulator=HestonPaths(surface.members))
    return ClvBasket.of(replace(surface.context, models={"surface": surface})).engines()


def strip(surface, kind):
    forward = float(surface.curves.forward(EXPIRY))
    deviation = surface.implied_vol(EXPIRY, forward) * np.sqrt(EXPIRY)
    return [kind(EXPIRY, Payoff.put(strike)) for strike in forward * np.exp(deviation * SCORES)]


def out_of_the_money(puts, curves):
    """The same strikes as calls above the forward, which have the same vols and less noise."""
    strikes = [put.payoff.strike for put in puts]
    payoffs = [(Payoff.call if k > curves.forward(EXPIRY) else Payoff.put)(k) for k in strikes]
    return [European(EXPIRY, payoff) for payoff in payoffs]


def european_errors(model, reference, book):
    """In bp of vol, and the standard errors of the `reference` prices."""
    curves = model.context.curves
    vols = implied_vols(book, reference.value, curves)
    own = implied_vols(book, Pricer(model.engines(), curves).prices(book).value, curves)
    levels = curves.log_moneyness(EXPIRY, [contract.payoff.strike for contract in book])
    vega = black.vega(EXPIRY, levels, vols) * curves.forward(EXPIRY) * curves.discount(EXPIRY)
    return 1e4 * (own - vols), 1e4 * reference.stderr / vega


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def _beside_paths(name, paths, limit_bp=None):
    """Yields the errors, and returns the market, the Americans and their prices by paths."""
    market = case(name)
    surface, curves = fit("surface", market), market.curves
    models = [fit(model, market, surface) for model in ("elv", "elv-moments")]
    sampler = Pricer(all_members(surface), curves, paths=paths, seed=1)
    label = "5 Heston members" if name == "heston" else f"{name} lognormal members"
    book = out_of_the_money(strip(surface, European), curves)
    reference = sampler.prices(book)
    for model, limit in zip(models, (limit_bp, None), strict=True):
        errors, noise = european_errors(model, reference, book)
        yield Figure(f"{label}: Europeans, {model.name}", max(abs(errors)), "bp", at_most=limit)
    yield Figure(f"{label}: Europeans, standard error", max(noise), "bp")
    book, unit = strip(surface, EarlyExercise), "bp of spot"
    reference, per_bp = sampler.prices(book), 1e-4 * curves.spot
    for model in models:
        errors = Pricer(model.engines(), curves).prices(book).value - reference.value
        yield Figure(f"{label}: Americans, {model.name}", max(abs(errors)) / per_bp, unit)
    yield Figure(f"{label}: Americans, standard error", max(reference.stderr) / per_bp, unit)
    return market, book, reference


def few_members(q):
    yield from _beside_paths("2", 1 << 18, 5.0)
    yield from _beside_paths("10", 1 << 18, 5.0)


def heston_members(q):
    yield from _beside_paths("heston", 1 << 16, 15.0)


def hundred_members(q):
    """`elv` from nothing, against the fewest paths that are as accurate.

    The error of `elv` is measured against paths and so holds their noise, which favours the paths.
    """
    market, book, reference = yield from _beside_paths("100", 1 << 17, 5.0)
    job, per_bp = "American puts on 100 members", 1e-4 * market.curves.spot

    def by_elv():
        model = fit("elv", market, fit("surface", market))
        return model.surface, Pricer(model.engines(), market.curves).prices(book).value

    seconds, (surface, values) = cpu_seconds(by_elv, repeats=3)
    error = _rms(values - reference.value) / per_bp
    yield Point(job, "elv", "fit and strip", seconds, error, "bp of spot")
    for paths in (1 << 12, 1 << 14, 1 << 16):
        sampler = Pricer(all_members(surface), market.curves, paths=paths, seed=2)
        cost, prices = cpu_seconds(partial(sampler.prices, book), warm=False)
        noise = _rms(prices.stderr) / per_bp
        yield Point(job, "Longstaff-Schwartz", f"{paths:,} paths", cost, noise, "bp of spot")
        if noise <= error:
            break
    # If even the most paths are less accurate than elv, this understates its lead.
    yield Figure(f"{job}: paths over elv, at equal error", cost / seconds, "times", at_least=50.0)


def _indexed(size, factors, folder):
    """Simulated members under a simulated index, correlated by one number or by a few factors."""
    generator = np.random.default_rng(0)
    members = lognormal(*generator.uniform([1.0, 0.2], [10.0, 0.4], (size, 2)).T)
    correlation = 0.5
    if factors > 1:
        loadings = np.c_[np.full(size, 0.7), generator.uniform(-0.3, 0.3, (size, factors - 1))]
        correlation = np.where(np.eye(size), 1.0, loadings @ loadings.T).tolist()
    index = {"v0": 0.045, "kappa": 1.5, "theta": 0.045, "xi": 0.2, "rho": -0.6}
    return with_index(folder, members, correlation, index, [0.25, 0.5, 1.0, 2.0, 3.0])


def _fitted(market):
    return fit("local-correlation", market, fit("surface", market))


def local_correlation(q):
    """Fits to three years. A fit includes that of the surface. Particles are as by default."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for size, factors in itertools.product((5, 50, 500), (1, 3)):
            market = _indexed(size, factors, Path(folder))
            seconds[size, factors], model = cpu_seconds(partial(_fitted, market), warm=size < 10)
            if size < 500 and factors == 1:
                errors = np.abs(reprice_jointly(model.simulator, 0, 1 << 15).errors)
                yield Figure(f"{size} members: index, worst", errors[0].max(), "bp", at_most=10.0)
                yield Figure(f"{size} members: members, worst", errors[1:].max(), "bp", at_most=3.0)
            if (size, factors) == (50, 1):
                job = Job(market, model.settings_type(), model.context.models)
                check = cpu_seconds(partial(model.check, job), warm=False)[0]
                yield Figure("50 members: fit", seconds[50, 1] / q, "Q", at_most=2.0)
                yield Figure("50 members: check", check / q, "Q")
                yield Figure("50 members: peak memory", peak_gigabytes(), "GB", at_most=2.0)
    for factors, matrix in ((1, "one number"), (3, "three factors")):
        for few, many in ((5, 50), (50, 500)):
            ratio = seconds[many, factors] / seconds[few, factors]
            yield Figure(f"{many} members over {few}, {matrix}: fit", ratio, "times", at_most=15.0)


def fx_triangle(q):
    """EURUSD, USDJPY and EURJPY of 10 February 2025, from the Open Source Risk Engine's example."""
    for file in DOWNLOADS.glob("fx-ore-*/broker_quotes.csv"):
        first, second, cross = (
            {"market": file, "underlying": pair} for pair in ("EURUSD", "USDJPY", "EURJPY")
        )
        for horizon in ("5Y", "10Y"):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "triangle.toml")).write_text("[basket]\n")
                keys = {"members": [first, second], "index": cross, "horizon": horizon}
                market = read_market(path, basket=keys)
            surface = fit("surface", market)
            seconds, model = cpu_seconds(
                partial(fit, "local-correlation", market, surface), 1, False
            )
            errors = np.abs(reprice_jointly(model.simulator, 0, 1 << 16).errors)
            name, limits = f"EURJPY to {horizon}", (10.0, 3.0) if horizon == "5Y" else (None, None)
            yield Figure(f"{name}: fit", seconds / q, "Q")
            yield Figure(f"{name}: cross, mean", errors[0].mean(), "bp")
            yield Figure(f"{name}: cross, worst", errors[0].max(), "bp", at_most=limits[0])
            yield Figure(f"{name}: pairs, mean", errors[1:].mean(), "bp")
            yield Figure(f"{name}: pairs, worst", errors[1:].max(), "bp", at_most=limits[1])


BENCHMARKS = [few_members, heston_members, hundred_members, local_correlation, fx_triangle]
