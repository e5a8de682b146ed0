import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from volmill.kernels.fit.chain import advance
from volmill.models.surfaces.triangles import TriangleSmile


@pytest.mark.parametrize("size", [3, 15, 16, 17, 32, 203])
@pytest.mark.parametrize("dt", [1e-6, 1.0, 1e6])
def test_implicit_steps_are_those_of_a_dense_solve_in_every_state(size, dt):
    up, down, masses = np.exp(np.random.default_rng(size).normal(size=(3, size)))
    up[[0, -1]] = down[[0, -1]] = 0.0
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    step = np.linalg.inv(np.eye(size) - dt * generator.T)
    three, four = (np.linalg.matrix_power(step, count) @ masses for count in (3, 4))
    np.testing.assert_allclose(advance(masses, up, down, dt, 3.0), three, rtol=1e-8)
    between = advance(masses, up, down, dt, 3.25)
    np.testing.assert_allclose(between, 0.75 * three + 0.25 * four, rtol=1e-8)
    assert between.sum() == pytest.approx(masses.sum(), rel=1e-14)


def test_prices_and_quantiles_integrate_the_density_in_any_order_and_beyond_the_grid():
    corners = np.exp(np.linspace(-1.0, 1.0, 13))
    masses = np.exp(-10.0 * np.log(corners[1:-1]) ** 2)
    smile = TriangleSmile(1.0, corners, masses / masses.sum())

    def expected(payoff):
        def weighted(k):
            return payoff(k) * smile.density(np.array([k]))[0]

        return quad(weighted, -1.0, 1.0, points=[*np.log(corners[1:-1]), *levels[:4]])[0]

    levels = np.array([0.3, -0.7, 0.0, -0.1, 5.0, -5.0])
    prices = [
        expected(lambda x, k=k: max((-1 if k < 0 else 1) * (np.exp(x) - np.exp(k)), 0.0))
        for k in levels
    ]
    np.testing.assert_allclose(smile.otm_price(levels), prices, atol=1e-12)
    assert np.isnan(smile.otm_price(np.array([np.nan, 0.1]))).tolist() == [True, False]
    scores = np.array([[2.0, -6.0], [0.0, -0.5]])
    below = smile.tails(smile.quantiles(scores).ravel())[0]
    np.testing.assert_allclose(below, ndtr(scores).ravel(), rtol=1e-9)
