"""Tridiagonal solves, time steps, and what happens between nodes."""

import numpy as np
import pytest
from scipy import integrate, linalg, special

from volmill.kernels.pde import cells, stepping, tridiagonal
from volmill.kernels.pde.hats import HatTable

NODES = np.sinh(np.linspace(-1.5, 1.5, 41))
VARIANCE = 0.2 + 0.1 * np.cos(3.0 * NODES)


def rates(drift=-0.5 * VARIANCE, variance=VARIANCE):
    return tuple(each[0] for each in stepping.jump_rates(NODES[None], drift[None], variance[None]))


def generator(down, up):
    return np.diag(down[1:], -1) + np.diag(up[:-1], 1) - np.diag(down + up)


def factored(down, up, dt, transposed=False):
    factors = np.empty((3, down.size))
    tridiagonal.factor(down, up, dt, transposed, factors)
    return factors


@pytest.mark.parametrize("columns", [1, 5])
@pytest.mark.parametrize("transposed", [False, True])
def test_solves_match_a_dense_solver(columns, transposed):
    matrix = np.eye(NODES.size) - 0.3 * generator(*rates())
    values = np.random.default_rng(0).normal(size=(NODES.size, columns))
    exact = np.linalg.solve(matrix.T if transposed else matrix, values)
    tridiagonal.solve(factored(*rates(), 0.3, transposed), values)
    np.testing.assert_allclose(values, exact, atol=1e-13)


@pytest.mark.parametrize("floor", [-NODES, NODES, 0.5 - NODES**2])
def test_a_solve_above_a_floor_is_complementary(floor):
    down, up = rates()
    values = np.full(NODES.size, 0.1)
    mirrored = factored(up[::-1].copy(), down[::-1].copy(), 0.3)
    tridiagonal.solve_above(factored(down, up, 0.3), mirrored, floor, values, np.empty((2, 41)))
    excess = values - 0.3 * generator(down, up) @ values - 0.1
    np.testing.assert_allclose(np.minimum(excess, values - floor), 0.0, atol=1e-13)


def test_rates_keep_spot_a_martingale_and_stay_positive_under_any_drift():
    np.testing.assert_allclose((generator(*rates()) @ np.exp(NODES))[1:-1], 0.0, atol=1e-12)
    down, up = rates(np.full(NODES.size, 5.0), 1e-9 * VARIANCE)
    assert min(down.min(), up.min()) >= -1e-12
    np.testing.assert_allclose((generator(down, up) @ NODES)[:-1], 5.0)


def marched(values, steps, forward):
    down, up = (np.tile(each, (steps, 1)) for each in rates())
    values = values[:, None].copy()
    stepping.march(down, up, np.full(steps, 1.0 / steps), forward, values)
    return values[:, 0]


def test_time_steps_are_of_second_order_even_from_a_jump():
    jump = 1.0 * (NODES > 0.0)
    exact = linalg.expm(generator(*rates())) @ jump
    coarse, fine = (np.abs(marched(jump, steps, False) - exact).max() for steps in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2.0, abs=0.1)


def test_the_forward_march_is_the_adjoint_and_keeps_its_mass():
    masses, values = np.eye(NODES.size)[17], np.cos(NODES)
    later = marched(masses, 5, True)
    assert later @ values == pytest.approx(masses @ marched(values, 5, False), abs=1e-14)
    assert later.sum() == pytest.approx(1.0, abs=1e-14)


def test_a_soft_step_integrates_to_fourth_order_wherever_it_falls():
    def worst(count):
        nodes, cuts = np.linspace(-8.0, 8.0, count + 1), np.linspace(0.3, 1.3, 23)
        masses = np.exp(-0.5 * nodes**2) * 16.0 / count / np.sqrt(2.0 * np.pi)
        return np.abs(masses @ cells.soft_steps(cuts - nodes[:, None]) - special.ndtr(cuts)).max()

    assert np.log2(worst(80) / worst(160)) == pytest.approx(4.0, abs=0.3)


def test_regridding_keeps_three_moments():
    points, masses = np.linspace(-1.9, 1.7, 9)[None], np.arange(9.0)[None]
    moved = cells.regrid(points, masses, NODES)
    np.testing.assert_allclose(moved @ np.vander(NODES, 4), masses @ np.vander(points[0], 4))


@pytest.mark.parametrize("columns", [3, 16, 35])
def test_columns_march_together_as_they_do_alone(columns):
    (down, up), dt = (np.tile(each, (2, 1)) for each in rates()), np.array([0.1, 0.3])
    lines = np.array([np.linspace(0.5, 2.0, columns), np.resize([-1.0, 0.3], columns)])
    levels = np.array([1.0, 0.95, 0.8]), np.exp(NODES) * np.array([[1.0], [1.1], [1.15]])

    def marched(which):
        masses, values = np.ones((2, 41, 1)) * lines[0, which]
        stepping.march(down, up, dt, True, masses)
        stepping.march_exercising(down, up, dt, *levels, lines[:, which].copy(), values)
        return np.vstack([masses, values])

    alone = np.hstack([marched(slice(n, n + 1)) for n in range(columns)])
    np.testing.assert_allclose(marched(slice(None)), alone, rtol=1e-13)


KNOTS = np.array([-0.5, -0.01, 0.02, 0.04, 1.0])
HEIGHTS = np.array([[1.0, 2.0, 30.0, 1.0, 3.0], [4.0, 1.0, 2.0, 9.0, 5.0]])


def test_hat_averages_match_quadrature():
    """Two steps share their nodes, and in the others the nodes jump over knots both ways."""
    nodes = np.array([-1.0, -0.2, 0.3, 0.5, 2.0]) + np.array([[0.0], [0.0], [-0.6], [0.7]])
    shares = np.array([0.0, 0.3, 0.5, 1.0])
    ours = HatTable.of(KNOTS, HEIGHTS).inverse_averages(np.zeros(4, np.int64), shares, nodes)
    for own, share, found in zip(nodes, shares, ours, strict=True):
        fine = np.linspace(own[0], own[-1], 30_001)
        hats = np.array([np.interp(fine, own, row) for row in np.eye(5)])
        table = np.interp(fine, KNOTS, [1.0 - share, share] @ HEIGHTS)
        exact = integrate.trapezoid(hats * table) / integrate.trapezoid(hats)
        np.testing.assert_allclose(1.0 / found, exact, rtol=1e-6)


@pytest.mark.parametrize("centre", [-0.3, 0.0, 0.5])
@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-7, 1e-12])
def test_narrow_hats_keep_their_digits(centre, width):
    nodes = centre + width * np.arange(-3.0, 4.0)
    found = HatTable.of(KNOTS, HEIGHTS).inverse_averages(
        np.ones(1, np.int64), np.zeros(1), nodes[None]
    )
    np.testing.assert_allclose(
        1.0 / found[0, 1:-1], np.interp(nodes[1:-1], KNOTS, HEIGHTS[1]), 1e-7
    )


@pytest.mark.parametrize("scale", [1e-12, 1e6, 1e60, 1e150])
def test_rates_of_any_size_conserve_probability(scale):
    masses = np.ones((NODES.size, 1))
    tridiagonal.solve(factored(*rates(), scale, True), masses)
    assert masses.sum() == pytest.approx(NODES.size, rel=1e-13)


def test_payoff_means_weigh_nodes_as_soft_steps_do():
    masses, log_units = np.random.default_rng(1).uniform(size=(41, 2)), np.array([0.0, 0.13])
    logs = NODES[:, None] - log_units
    weights = cells.soft_steps(logs + 0.31) - cells.soft_steps(logs - 0.77)
    found = cells.payoff_means(NODES, log_units, masses, np.array([[2.0, -0.5, -0.31, 0.77]]))
    assert found[0] == pytest.approx(np.sum(masses * weights * (2.0 - 0.5 * np.exp(logs))), 1e-12)
