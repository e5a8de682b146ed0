"""Monte Carlo: prices and adjoint risk beside dal-python, and early exercise beside the grids.

The races are under `lv` on the simulated `simfx`. The peer is in the dependency group `peers`. Both
get the same local vols and flat rates, and times are CPU seconds of all threads. A method's error
is its root mean square miss of a long run of ours.
"""

from dataclasses import replace
from datetime import timedelta
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import volmill
from benchmarks.harness import Figure, Point, cpu_seconds
from tests.support import exercise
from tests.support.exercise import at_flat_rates
from tests.support.slv import fit
from volmill.analytics.risk import buckets
from volmill.analytics.risk.adjoint import VanillaGradient
from volmill.analytics.risk.live_book import LiveBook

RATE, YIELD = 0.01, 0.005
DAYS = np.round(365 * np.arange(1, 37) / 12).astype(int)
PEER_SPOTS = 61


@cache
def _model():
    market = at_flat_rates(volmill.read_market("example:simfx"), RATE, YIELD)
    return volmill.calibrate(market, ["lv"])["lv"]


def _dates():
    return [_model().context.clock.asof.date() + timedelta(int(day)) for day in DAYS]


def _trade(product):
    """Return our row, and the peer's script for each date."""
    spot, dates = _model().context.curves.spot, _dates()
    row = {"product": product, "expiry": dates[-1], "dates": " ".join(map(str, dates))}
    if product == "asian-call":
        scripts = ["total = total + spot()"] * len(dates)
        scripts[-1] += f" asian pays MAX(total / {len(dates)} - {spot}, 0.0)"
        return [row | {"strike": spot}], scripts
    upper, level, lower = 1.08 * spot, 0.97 * spot, 0.88 * spot
    row |= {"strike": spot, "upper": upper, "lower": lower, "coupon": 0.005, "coupon_level": level}
    each = f"IF spot() >= {level} THEN note pays 0.005 * (1 - ended) END "
    called = f"IF spot() >= {upper} THEN note pays 1 - ended ended = 1 END"
    final = f"IF spot() < {lower} THEN note pays (1 - ended) * spot() / {spot} "
    final += "ELSE note pays 1 - ended END"
    # The peer reports the variable that it met last.
    return [row], ["ended = 0 " + each + called, *[each + called] * (len(dates) - 2), each + final]


@cache
def _peer_grid():
    """Its table is bilinear in time and log spot, so each break gets a time on either side."""
    model = _model()
    breaks = model.surface.breaks[model.surface.breaks < 3.0]
    times = np.union1d(3.0 * np.linspace(0.03, 1.0, 25) ** 2, np.r_[breaks - 1e-4, breaks + 1e-4])
    return times, model.context.curves.spot * np.exp(
        0.25 * np.sinh(np.linspace(-1.8, 1.8, PEER_SPOTS))
    )


def _peer(scripts, steps_a_year, paths, adjoint=False):
    import dal

    model, (times, spots) = _model(), _peer_grid()
    today = model.context.clock.asof.date()
    dal.EvaluationDate_Set(dal.Date_(today.year, today.month, today.day))
    vols = dal.DoubleMatrix_(model.surface.local_vol(times, spots[:, None]).tolist())
    surface = dal.LocalVolSurfaceData_New("vols", spots.tolist(), times.tolist(), vols)
    base = dal.BSModelData_New(model.context.curves.spot, 0.1, RATE, YIELD)
    data = dal.BSLocalVolModelData_New("lv", "EQ[A]", "USD", "W", base, surface, 1 / steps_a_year)
    product = dal.Product_New(
        [dal.Cell_(dal.Date_(d.year, d.month, d.day)) for d in _dates()], scripts
    )
    return dal.MonteCarlo_Value(product, data, paths, "sobol", True, adjoint, 0.01)


def _cost_at(error, points):
    """Return the least time in which a method reaches an error; infinite if it never does."""
    return min((point.cpu_seconds for point in points if point.error <= error), default=np.inf)


def _race(job, ours, theirs, target):
    """Compare at the second least of the peer's errors, so that no lucky run sets the bar."""
    yield from (*ours, *theirs)
    error = max(sorted(point.error for point in theirs)[1], min(point.error for point in ours))
    yield Figure(f"{job}: the error compared at", error, theirs[0].error_unit)
    ratio = _cost_at(error, theirs) / _cost_at(error, ours)
    yield Figure(f"{job}: dal-python's time over ours", ratio, "times", at_least=target)


def autocall(q):
    (rows, scripts), model, job = _trade("autocall"), _model(), "Three-year monthly autocall"
    exact = volmill.price(rows, model, paths=1 << 22).iloc[0]
    yield Figure("Standard error of the reference", exact["stderr"], "of notional")
    ours = []
    for tolerance in (1e-3, 5e-4, 2.5e-4, 1.2e-4, 6e-5):
        runs = [
            cpu_seconds(
                lambda s=seed, t=tolerance: volmill.price(rows, model, tolerance=t, seed=s),
                warm=seed == 1,
            )
            for seed in range(1, 9)
        ]
        error = np.sqrt(np.mean([(table["price"][0] - exact["price"]) ** 2 for _, table in runs]))
        seconds = np.mean([seconds for seconds, _ in runs])
        ours.append(
            Point(job, "volmill", f"tolerance {tolerance:g}", seconds, error, "of notional")
        )
    if not find_spec("dal"):
        yield from ours
        return
    theirs = []
    for steps, paths in (
        (12, 1 << 14),
        (52, 1 << 14),
        (52, 1 << 16),
        (156, 1 << 16),
        (156, 1 << 18),
    ):
        # Its Sobol points take no seed, so other numbers of paths stand in for other seeds.
        counts = [int(paths * share) for share in (0.8, 0.9, 1.0, 1.1, 1.2)]
        runs = [cpu_seconds(lambda n=n, s=steps: _peer(scripts, s, n), warm=False) for n in counts]
        error = np.sqrt(np.mean([(result["PV"] - exact["price"]) ** 2 for _, result in runs]))
        seconds, setting = np.mean([each for each, _ in runs]), f"{steps} steps a year, {paths:,}"
        theirs.append(Point(job, "dal-python", setting, seconds, error, "of notional"))
    yield from _race(job, ours, theirs, 3.0)


def _our_buckets(book, paths, seed):
    gradient = VanillaGradient.of(replace(book, paths=paths, seed=seed))
    return buckets.by_adjoint(gradient)[:, 0].mean(axis=-1)


def _peer_buckets(result):
    """Chain its derivatives in the table of local vols through our fit, at no cost to it."""
    model, (times, spots) = _model(), _peer_grid()
    by_vol = np.array(
        [[result[f"d_lvol:EQ[A]:{i}:{j}"] for i in range(spots.size)] for j in range(times.size)]
    )
    by_variance = by_vol / (2.0 * model.surface.local_vol(times[:, None], spots))
    levels = model.context.curves.log_moneyness(times[:, None], spots)
    market = model.context.market
    return buckets.POINT * model.surface.quote_gradient(market, times, levels, by_variance[None])[0]


def quote_risk(q):
    for product, name in (("asian-call", "Monthly Asian"), ("autocall", "Monthly autocall")):
        (rows, scripts), job = _trade(product), f"{name}, all buckets"
        book = LiveBook.of(rows, _model(), None, "mc", None, 0).revaluation
        exact, unit = _our_buckets(book, 1 << 21, 0), "of the largest bucket"

        def point(method, setting, runs, exact=exact, job=job, unit=unit):
            misses = [np.abs(found - exact).max() / np.abs(exact).max() for _, found in runs]
            seconds, error = (
                np.mean([each for each, _ in runs]),
                np.sqrt(np.mean(np.square(misses))),
            )
            return Point(job, method, setting, seconds, error, unit)

        def ours_with(paths, seed, book=book):
            return cpu_seconds(lambda: _our_buckets(book, paths, seed), warm=False)

        def theirs_with(steps, paths, scripts=scripts):
            seconds, result = cpu_seconds(lambda: _peer(scripts, steps, paths, True), warm=False)
            return seconds, _peer_buckets(result)

        ours = [
            point("volmill", f"{paths:,} paths", [ours_with(paths, seed) for seed in (1, 2, 3)])
            for paths in (1 << 12, 1 << 14, 1 << 16, 1 << 18)
        ]
        price = cpu_seconds(lambda rows=rows: volmill.price(rows, _model(), engine="mc"))[0]
        yield Figure(f"{job}: at 65,536 paths", ours[2].cpu_seconds / price, "prices", at_most=5.0)
        if not find_spec("dal"):
            yield from ours
            continue
        theirs = [
            point(
                "dal-python",
                f"{steps} steps a year, {paths:,}",
                [theirs_with(steps, n) for n in (paths, paths + paths // 4)],
            )
            for steps, paths in ((12, 1 << 14), (52, 1 << 14), (52, 1 << 16), (52, 1 << 18))
        ]
        yield from _race(job, ours, theirs, 2.0)


def early_exercise(q):
    """The worst of 24 Americans and Bermudans at the default paths, against the grid."""
    simfx = volmill.read_market("example:simfx")
    for label, market, last in (
        ("simfx", simfx, 3.0),
        ("sx5e-2010", volmill.read_market("example:sx5e-2010"), 2.0),
        ("simfx at 8% and 2%", at_flat_rates(simfx, 0.08, 0.02), 3.0),
    ):
        surface = fit("surface", market, None)
        for name in ("lv", "slv", "heston", "clv-ou", "clv-cir", "clv-heston", "bass"):
            model = fit(name, market, surface)
            table = exercise.against_the_grid(model, exercise.options(model, (0.25, last)))
            worst, gap = 100 * table["miss"].abs().max(), 100 * table["gap"].max()
            yield Figure(f"{label}, {name}: worst miss", worst, "%", at_most=0.3)
            yield Figure(f"{label}, {name}: widest duality gap", gap, "%")


def max_calls(q):
    """Bermudan calls on the best of several assets, against the middle of the published bounds."""
    for members, (low, high) in exercise.MAX_CALL_BOUNDS.items():
        with TemporaryDirectory() as folder:
            estimate = exercise.max_call(Path(folder), members)
        miss = 100 * abs(2 * estimate.value[0] / (low + high) - 1)
        gap = 100 * estimate.duality_gap[0] / estimate.value[0]
        yield Figure(f"best of {members}: miss", miss, "%", at_most=0.3)
        yield Figure(f"best of {members}: duality gap", gap, "%")


BENCHMARKS = [autocall, quote_risk, early_exercise, max_calls]
