"""The pricing engines: accuracy, and error against CPU time beside QuantLib."""

import tempfile
from functools import partial
from itertools import pairwise
from math import sqrt

import numpy as np
import QuantLib as ql

import volmill
from benchmarks.harness import DOWNLOADS, Figure, Point, cpu_seconds
from benchmarks.spectral import foreign_no_touch
from examples import quantlib_slv
from tests.support import quantlib
from tests.support.black_scholes import BlackScholes, barrier_rows, notional
from tests.support.dated_markets import dated_run
from tests.support.desk_book import ANY_DAY, LISTED_DAYS, desk_book
from tests.support.products import compare_engines, every_product
from tests.support.slv import TRUE_HESTON
from volmill.analytics.positions import positions
from volmill.engines.refinement import richardson, solve
from volmill.io.contracts import read_contracts
from volmill.market import black
from volmill.products.early_exercise import EarlyExercise
from volmill.products.payoff import Payoff
from volmill.products.rows import contract_from

CHAINS = {f"SPX {year}": f"cboe-spx-{year}-*/*.[cd][sa][vt]" for year in (2011, 2020, 2026)}
BARRIER_MARKETS = [
    (BlackScholes(), 1.0 / 8760.0),
    (BlackScholes(), 1.0),
    (BlackScholes(), 30.0),
    (BlackScholes(100.0, 0.05, 0.0, 0.003), 1.0),
    (BlackScholes(100.0, 0.37, 0.02, 0.3), 1.0),
    (BlackScholes(100.0, 0.03, 0.0, 1.5), 5.0),
]
QUANTLIB_SCHEMES = {  # the number of damping steps, and the scheme
    "QuantLib": (0, ql.FdmSchemeDesc.Douglas()),
    "QuantLib damped": (2, ql.FdmSchemeDesc.Douglas()),
    "QuantLib TR-BDF2": (0, ql.FdmSchemeDesc.TrBDF2()),
}
QUANTLIB_GRIDS = ((50, 100), (200, 400), (800, 400), (800, 1600))  # steps and nodes


def local_vol(source):
    market = volmill.read_market(source)
    return market, volmill.calibrate(market, ["lv"])


def repricing(q):
    sources = {name: f"example:{name}" for name in ("simfx", "sx5e-2010")}
    sources |= {name: path for name, pattern in CHAINS.items() for path in DOWNLOADS.glob(pattern)}
    for name, source in sources.items():
        metrics = local_vol(source)[1].models["lv"].metrics
        yield Figure(f"lv on {name}, mean error", metrics["mean_error_bp"], "bp", at_most=1.0)
        yield Figure(f"lv on {name}, worst error", metrics["worst_error_bp"], "bp", at_most=3.0)


def closed_forms(q):
    errors = []
    for market, expiry in BARRIER_MARKETS:
        distances = (0.002, 0.05, 0.8, 2.0, 5.0, 17.0)
        rows = barrier_rows(market.spot, market.vol * sqrt(expiry), expiry, distances)
        misses = volmill.price(rows, market.model)["price"] - [*map(market.value, rows)]
        errors += [*np.abs(misses) / [notional(row, market.spot) for row in rows]]
    name = f"{len(errors):,} barriers and touches against closed forms, worst"
    yield Figure(name, max(errors), "of spot or payout", at_most=1e-5)


def agreement(q):
    for name in ("simfx", "sx5e-2010"):
        model = local_vol(f"example:{name}")[1]["lv"]
        scores = compare_engines(model, every_product(model, 1.0), paths=1 << 18)["score"]
        title = f"lv on {name}, Monte Carlo against PDE on {scores.size} products, worst"
        yield Figure(title, scores.abs().max(), "standard errors", at_most=3.0)


def at_level(model, contracts, level):
    """Extrapolated from that grid and the one below; with None, as `volmill.price` chooses."""
    levels = None if level is None else np.full(len(contracts), level)
    return solve(model.engines(), contracts, model.context.curves, levels).value


def ours(model, contracts, levels):
    for level in (*levels, None):
        setting = "default" if level is None else f"level {level}"
        yield "volmill", setting, partial(at_level, model, contracts, level)


def curve(job, unit, exact, runs, scale=1.0):
    for method, setting, work in runs:
        seconds, values = cpu_seconds(work, warm=method == "volmill")
        error = float(np.abs(np.asarray(values) - exact).max() / scale)
        yield Point(job, method, setting, seconds, error, unit)


def same_local_vol(model, today):
    """QuantLib's process with the model's own local vol, so that only the engines differ."""
    curves, table, basis = model.context.curves, model.table, ql.Actual365Fixed()
    near = np.abs(table.log_moneyness) < 2.5
    periods = pairwise([0.0, *table.expiries])
    times = np.concatenate([np.linspace(start + 1e-7, end - 1e-7, 12) for start, end in periods])
    strikes = curves.forward(times)[:, None] * np.exp(table.log_moneyness[near])
    levels = np.tile(table.log_moneyness[near], (times.size, 1))
    vols = ql.Matrix(np.sqrt(model.surface.local_variance(times, levels)).T.tolist())
    surface = ql.FixedLocalVolSurface(today, times.tolist(), strikes.tolist(), vols, basis)
    surface.enableExtrapolation()
    rate, carry = (float(each.integral(1.0)) for each in (curves.rate, curves.carry))
    flat = quantlib.process(BlackScholes(curves.spot, rate, rate - carry, 0.12))
    handles = flat.stateVariable(), flat.dividendYield(), flat.riskFreeRate()
    local = ql.LocalVolTermStructureHandle(surface)
    return ql.GeneralizedBlackScholesProcess(*handles, flat.blackVolatility(), local)


def quantlib_no_touches(contracts, engine):
    """Each pays one foreign unit, which is a call with no strike."""
    underlying, values = ql.PlainVanillaPayoff(ql.Option.Call, 1e-12), []
    for each in contracts:
        exercise = ql.EuropeanExercise(quantlib.TODAY + round(365.0 * each.expiry))
        option = ql.BarrierOption(ql.Barrier.UpOut, each.corridor.upper, 0.0, underlying, exercise)
        values.append(quantlib.value(option, engine))
    return np.array(values)


def simfx_no_touches():
    """The model, the contracts, a flat market with the same curves, and a spectral solver."""
    market, run = local_vol("example:simfx")
    contracts = [contract_from(quote.terms, market.clock) for quote in market.exotics]
    curves = market.curves
    rate, carry = (float(each.integral(1.0)) for each in (curves.rate, curves.carry))

    def independent(surface, kinks, chosen=contracts):
        model = surface.local_variance, kinks, curves.spot, rate, carry
        return np.array([foreign_no_touch(*model, c.expiry, c.corridor.upper) for c in chosen])

    return run["lv"], contracts, BlackScholes(curves.spot, rate, rate - carry, 0.1), independent


def no_touches(q):
    """Both libraries get the same local vol, and a third solver judges them."""
    model, contracts, flat, independent = simfx_no_touches()
    surface, process = model.surface, same_local_vol(model, quantlib.TODAY)
    exact = independent(surface, surface.ramps.times if surface.ramps else surface.breaks)
    finest = np.abs(at_level(model, contracts, 5) - exact).max() / flat.spot
    yield Figure("volmill's finest grid against the spectral solver", finest, "of spot", 1e-7)
    runs = [*ours(model, contracts, (1, 2, 3))]
    for method, (damping, scheme) in QUANTLIB_SCHEMES.items():
        for grid in QUANTLIB_GRIDS:
            engine = ql.FdBlackScholesBarrierEngine(process, *grid, damping, scheme, True)
            work = partial(quantlib_no_touches, contracts, engine)
            runs.append((method, "{} x {}".format(*grid), work))
    job = f"{len(contracts)} no-touches under local vol"
    points = [*curve(job, "worst error, of spot", exact, runs, flat.spot)]
    yield from points
    yield from at_equal_error(points, 2e-4, "of spot")


def at_equal_error(points, error, unit):
    """Each library's fastest setting that is within the error."""
    within = [point for point in points if point.error <= error]
    own, theirs = (
        min((p.cpu_seconds for p in within if p.method.startswith(library)), default=np.nan)
        for library in ("volmill", "QuantLib")
    )
    yield Figure(f"volmill, to within {error:g} {unit}", own, "s")
    yield Figure(f"QuantLib, to within {error:g} {unit}", theirs, "s")
    yield Figure("times faster at that error", theirs / own, "times")


def no_touches_under_flat_vol(q):
    """The same contracts where QuantLib has a closed form, so that no table of vols is to blame."""
    _, contracts, flat, independent = simfx_no_touches()
    process = quantlib.process(flat)
    exact = quantlib_no_touches(contracts, ql.AnalyticBarrierEngine(process))

    def miss(name, values, chosen=slice(None), at_most=None):
        error = np.abs(values - exact[chosen]).max() / flat.spot
        return Figure(f"{name} against QuantLib's closed form", error, "of spot", at_most)

    some = slice(None, None, 4)
    spectral = independent(flat.model.surface, (), contracts[some])
    yield miss("the spectral solver", spectral, some, at_most=1e-8)
    yield miss("volmill by default", at_level(flat.model, contracts, None), at_most=1e-6)
    for method, (damping, scheme) in QUANTLIB_SCHEMES.items():
        engine = ql.FdBlackScholesBarrierEngine(process, *QUANTLIB_GRIDS[-1], damping, scheme)
        name = "{}, {} x {},".format(method, *QUANTLIB_GRIDS[-1])
        yield miss(name, quantlib_no_touches(contracts, engine))


def double_no_touch(q):
    """Simfx's one-year double no-touch under `slv`. Both libraries get volmill's leverage.

    volmill prices as its command does, on a run that it has just opened. The kernels are loaded.
    """
    days, barriers, error = 369, (1.1236, 1.4369), 4e-4
    row = {"product": "no-touch", "expiry": days / 365.0, "pays": "domestic"}
    rows = read_contracts([row | dict(zip(("lower", "upper"), barriers, strict=True))])
    settings = {"slv": {"heston": TRUE_HESTON, "mixing": 1.0}}
    market = volmill.read_market("example:simfx", models=settings)
    with tempfile.TemporaryDirectory() as store:
        volmill.calibrate(market, ["slv"], store)
        run, *fresh = (volmill.open_run(store) for _ in range(5))
        model, *others = (each["slv"] for each in (run, *fresh))
        heston, leverage = quantlib_slv.to_quantlib(run.dataset("market"), run.dataset("slv"))
    contract = contract_from(rows[0], model.context.clock)
    exact = richardson(*(model.engines().solvers[0].values([contract], n)[0] for n in (4, 3)))

    def as_the_command():
        return volmill.price(rows, {"slv": [others.pop()]}, tolerance=error)["price"][0]

    job = "SLV double no-touch, simfx"
    seconds, value = cpu_seconds(as_the_command, repeats=3)
    points = [
        Point(job, "volmill", f"--tolerance {error:g}", seconds, abs(value - exact), "of payout")
    ]
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)
    payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 1.0)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *barriers, 0.0, payoff, expiry)
    for grid in ((200, 101, 21), (800, 101, 21), (800, 101, 41), (1600, 101, 41), (3200, 301, 41)):
        scheme = ql.FdmSchemeDesc.Hundsdorfer()
        engine = ql.FdHestonDoubleBarrierEngine(heston, *grid, 0, scheme, leverage)
        theirs, value = cpu_seconds(partial(quantlib.value, option, engine), warm=False)
        setting = " x ".join(map(str, grid))
        points.append(Point(job, "QuantLib", setting, theirs, abs(value - exact), "of payout"))
    yield from points
    yield Figure("volmill's error", points[0].error, "of payout", at_most=error)
    yield Figure(
        "times faster than QuantLib's finest grid", theirs / seconds, "times", at_least=100.0
    )
    yield from at_equal_error(points, error, "of payout")


def books(q):
    """Simulated books in which no two contracts have the same strike or barrier.

    A sample is priced again one by one, on grids four times finer than each contract took.
    """
    simfx, sx5e = (local_vol(f"example:{name}")[1]["lv"] for name in ("simfx", "sx5e-2010"))
    for name, model, days, target in (
        ("simfx", simfx, LISTED_DAYS, 0.85),
        ("simfx", simfx, ANY_DAY, 0.85),
        ("sx5e-2010", sx5e, LISTED_DAYS, 0.85),
        ("sx5e-2010", sx5e, ANY_DAY, None),
        ("simulated dividends and weekends", dated_run()["lv"], LISTED_DAYS, None),
    ):
        curves, label = model.context.curves, f"{name}, {len(days)} expiries"
        rows = desk_book(10_000, curves.spot, model.surface.implied_vol(1.0, curves.spot), days)
        volmill.price(rows[:50], model)
        seconds, table = cpu_seconds(partial(volmill.price, rows, model), warm=False)
        yield Figure(f"{len(rows):,} mixed contracts under lv: {label}", seconds / q, "Q", target)
        sample = [position.contract for position in positions(rows[:100], model)]
        stated = solve(model.engines(), sample, curves)
        levels = stated.level + 2
        finer = [at_level(model, [each], n)[0] for each, n in zip(sample, levels, strict=True)]
        errors = np.abs(table["price"][: len(sample)] - finer)
        worst = np.max(errors / [each.notional(curves.spot) for each in sample])
        yield Figure(f"worst of {len(sample)}: {label}", worst, "of spot or payout", 1e-5)
        within = 100.0 * np.mean(errors <= stated.error)
        yield Figure(f"within the engine's estimate: {label}", within, "%", at_least=98.0)


def americans(q):
    market, days = BlackScholes(), (91, 365, 1095)
    book = [("put", strike, day) for day in days for strike in np.linspace(80.0, 120.0, 9).tolist()]
    contracts = [EarlyExercise(day / 365.0, Payoff.put(strike)) for _, strike, day in book]
    process = quantlib.process(market)

    def theirs(engine):
        return [quantlib.value(quantlib.american_option(*terms), engine) for terms in book]

    runs = [*ours(market.model, contracts, (1, 2, 3, 4))]
    for steps, nodes in ((50, 100), (200, 400), (800, 800), (3200, 800)):
        engine = ql.FdBlackScholesVanillaEngine(process, steps, nodes)
        runs.append(("QuantLib PDE", f"{steps} x {nodes}", partial(theirs, engine)))
    for name in ("fast", "accurate"):
        engine = ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{name}Scheme")())
        runs.append(("QuantLib QD-FP (flat vol only)", name, partial(theirs, engine)))
    exact = [quantlib.american(market, *terms) for terms in book]
    yield from curve(f"{len(book)} American puts", "worst error, of spot", exact, runs, market.spot)


def implied_vols(q):
    random, count = np.random.default_rng(0), 100_000
    vols = np.exp(random.uniform(np.log(0.01), np.log(1.5), count))
    levels = vols * random.uniform(-4.0, 4.0, count)
    prices = black.otm_price(1.0, levels, vols)
    kinds = [ql.Option.Put if level < 0.0 else ql.Option.Call for level in levels]
    quotes = [*zip(kinds, np.exp(levels).tolist(), prices.tolist(), strict=True)]

    def theirs(accuracy):
        settings = 1.0, 0.0, ql.nullDouble(), accuracy, 1000
        invert = ql.blackFormulaImpliedStdDev
        return [invert(kind, strike, 1.0, price, *settings) for kind, strike, price in quotes]

    runs = [("volmill", "default", partial(black.implied_vol, 1.0, levels, prices))]
    for accuracy in (1e-3, 1e-6, 1e-12):
        runs.append(("QuantLib, called from Python", f"{accuracy:g}", partial(theirs, accuracy)))
    yield from curve(f"{count:,} implied vols", "worst error in vol", vols, runs)


BENCHMARKS = [
    repricing,
    closed_forms,
    agreement,
    books,
    no_touches,
    no_touches_under_flat_vol,
    double_no_touch,
    americans,
    implied_vols,
]
