import numpy as np
import pytest
from scipy import stats

from tests.support.products import assert_engines_agree, compare_engines, every_product
from tests.support.slv import double_no_touch, fit, on_surface, vol_errors
from volmill.engines.mc.two_factor_paths import CENTRES
from volmill.engines.pricer import Pricer
from volmill.kernels.fit.conditional_mean import bin_particles
from volmill.kernels.fit.particles import GRAIN, POINTS, move_cloud
from volmill.kernels.mc import slv_steps
from volmill.kernels.mc.slv_tables import CELLS, step_table
from volmill.models.slv import cloud, mean_factor
from volmill.models.slv.factors import Lognormal, SquareRoot

ONES = np.ones(CELLS)
SIZE = 1 << 15


def table_of(vols, dt):
    return step_table(np.array([CENTRES, vols**2, ONES, ONES]), 1.0, dt)


def increments(seed=0, number=0, steps=12):
    """Each particle's own normals, recovered from steps under a flat unit vol."""
    dt, particles, result = 0.01, cloud.today(SIZE), []
    (move,) = SquareRoot(1.0, 1.0, 1.0, 0.01, 0.0).moves(np.array([0.0, dt]))
    for step in range(steps):
        before, key = particles.copy(), (seed, number, step)
        move_cloud(particles, 1.0, table_of(ONES, dt), move, cloud.noise_points(), (52, 26), key)
        result.append((particles - before + [[0.5 * dt], [0.0]]) / [[dt**0.5], [0.01 * dt**0.5]])
    return np.array(result)


def test_the_clouds_noise_is_normal_and_independent_across_steps_drivers_seeds_and_clouds():
    noise = increments()
    assert min(stats.kstest(row, "norm").pvalue for row in noise[:, 0]) > 0.01
    assert stats.kstest(noise[:, 0].sum(axis=0) / 12**0.5, "norm").pvalue > 0.01
    assert stats.kurtosis(noise[:, 0].ravel()) == pytest.approx(0.0, abs=0.02)
    # The first step starts in one stratum, where clouds differ only by a shift of the sequence.
    others = [each[1:, 0] for each in (increments(seed=1), increments(number=1))]
    for rows in (np.vstack([noise[:, 0], noise[:1, 1]]), np.vstack([noise[1:, 0], *others])):
        for values in (rows, rows**2):
            correlations = np.corrcoef(values) - np.eye(len(rows))
            assert np.abs(correlations).max() < 0.05


def test_stratified_noise_beats_independent_noise():
    ends = [0.1 * increments(seed, steps=8)[:, 0].sum(axis=0) for seed in range(8)]
    calls = np.maximum(ends, 0.0)
    assert calls.mean(axis=1).std() < 0.3 * calls.std() / SIZE**0.5


@pytest.mark.parametrize(
    "factor",
    [
        SquareRoot(0.04, 1.0, 0.04, 0.2, -0.7),
        SquareRoot(0.04, 1.0, 0.04, 0.9, -0.7),
        Lognormal(0.2, 1.0, 0.8, -0.7),
    ],
)
def test_a_cloud_steps_as_paths_do_and_bins_itself(factor):
    """Every particle takes the same noise here, so that paths can be given it too."""
    generator, size = np.random.default_rng(0), 1000
    start = np.array([generator.normal(0.0, 0.3, size), generator.gamma(0.5, 2.0, size)], "f4")
    (move,), (own, shock) = factor.moves(np.array([0.5, 0.52])), (0.75, 0.5)
    table, particles = table_of(0.2 * np.exp(-np.tanh(CENTRES)), 0.02), start.copy()
    normals = np.tile(np.array([own, shock]) / GRAIN, POINTS).astype(np.int16)
    points = normals, np.full(POINTS, -stats.norm.logsf(shock), np.float32)
    bins = move_cloud(particles, 1.0, table, move, points, (8, 4), (0, 0, 0))

    paths, apart = np.zeros((3, 2, size)), (1.0 - factor.rho**2) ** 0.5
    paths[:2, 0] = start
    drivers = [apart * own + factor.rho * shock, apart * shock - factor.rho * own]
    slv_steps.step_paths(paths, np.multiply.outer(drivers, np.ones((1, size))), 0, 1.0, table, move)
    np.testing.assert_allclose(particles, paths[:2, 1], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(bins, bin_particles(*particles.astype(float), 1.0), atol=1e-4)


def test_the_estimate_is_unbiased_where_the_density_is_steep():
    generator = np.random.default_rng(0)
    levels = generator.standard_normal(1 << 18)
    values = (1.0 + 0.3 * (levels - 0.5) ** 2) * generator.gamma(4.0, 0.25, levels.size)
    probes = np.linspace(-2.5, 2.5, 11)
    found = mean_factor.read(mean_factor.estimate(levels, values, 2.0), probes)
    assert found == pytest.approx(1.0 + 0.3 * (probes - 0.5) ** 2, rel=0.02)


@pytest.mark.parametrize(
    "factor", [SquareRoot(0.04, 1.0, 0.04, 0.65, -0.7), Lognormal(0.2, 1.0, 0.8, -0.7)]
)
@pytest.mark.parametrize("start", [0.02, 1.0, 4.0])
def test_a_step_keeps_the_forward_and_the_factors_variance(factor, start):
    """By quadrature over both normals, on a skewed vol."""
    dt, scores = 0.004, np.linspace(-7.0, 7.0, 301)
    weights = np.outer(*[stats.norm.pdf(scores) * (scores[1] - scores[0])] * 2).ravel()
    paths = np.zeros((3, 2, weights.size))
    paths[1, 0] = start
    normals, times = np.reshape(np.meshgrid(scores, scores), (2, 1, -1)), np.array([0.0, dt])
    table = table_of(0.2 * np.exp(-np.tanh(CENTRES)), dt)
    slv_steps.step_paths(paths, normals, 0, 1.0, table, factor.moves(times)[0])
    assert abs(weights @ np.exp(paths[0, 1]) - 1.0) / dt < 2e-5
    drift, variance = (each.item() for each in factor.coefficients(times[:1], np.array([start])))
    assert weights @ paths[1, 1] == pytest.approx(start + drift * dt, rel=2e-3)
    assert np.cov(paths[1, 1], aweights=weights) == pytest.approx(variance * dt, rel=0.1)


@pytest.mark.parametrize("method", ["particles", "density"])
def test_where_tasks_hand_over_changes_no_number(fitted_surface, monkeypatch, method):
    surface, factor = fitted_surface("simfx"), SquareRoot(0.01, 1.0, 0.015, 0.15, -0.5)
    options = {"method": method, "horizon": 2.5, "particles": 1 << 13, "fineness": 0.5}
    sliced = on_surface(surface, factor, **options).mean_factor
    assert len(cloud.expiry_slices(sliced.times, surface.breaks)) > 1
    monkeypatch.setattr(cloud, "_FEWEST_STEPS", 10_000)
    whole = on_surface(surface, factor, **options).mean_factor
    np.testing.assert_array_equal(sliced.slices, whole.slices)


@pytest.mark.parametrize("name", ["slv", "slv-lognormal"])
def test_paths_agree_with_the_grid_on_every_product(bundled_market, fitted_surface, name):
    table = assert_engines_agree(
        fit(name, bundled_market("simfx"), fitted_surface("simfx"), mixing=1, method="density")
    )
    assert table["pde"].notna().sum() == 14


@pytest.mark.parametrize("name", ["slv", "slv-lognormal"])
def test_they_agree_under_a_heavy_tail(bundled_market, fitted_surface, name):
    model = fit(name, bundled_market("eurusd-2008"), fitted_surface("eurusd-2008"))
    table = compare_engines(model, every_product(model)).dropna()
    assert table["score"].abs().max() < 3.0
    assert table["price"]["american put"] == pytest.approx(table["pde"]["american put"], rel=0.005)


@pytest.mark.parametrize(
    "factor", [SquareRoot(0.01, 0.6, 0.018, 0.15, -0.5), Lognormal(0.1, 0.6, 0.5, -0.5)]
)
def test_sixteen_steps_price_a_continuous_barrier(fitted_surface, factor):
    """A plain Brownian bridge would miss by 0.006."""
    model = on_surface(fitted_surface("simfx"), factor, method="density")
    book, curves = (
        [double_no_touch(0.0, 1.32), double_no_touch(1.245, np.inf)],
        model.context.curves,
    )
    by_grid, by_paths = (
        Pricer(model.engines(), curves, engine, 1 << 17).prices(book, np.ones(2, int)).value
        for engine in ("pde", "mc")
    )
    assert by_paths == pytest.approx(by_grid, abs=0.002)


def test_paths_stay_true_over_ripples(bundled_market):
    """With every quote met, DAX's local vol swings many times over within one step.

    The last expiry's vols are about 28%, and their standard errors here 2 to 3 bp.
    """
    market = bundled_market("dax-2002")
    model = fit("slv", market, fit("surface", market, None, smoothing_bp=0))
    last = market.vanillas.expiries[-1:]
    assert np.abs(vol_errors(model, last, 5, engine="mc", paths=1 << 17)).mean() < 12.0
    assert not model.engines().simulator.on(np.linspace(0.0, last[0], 64)).resolved
