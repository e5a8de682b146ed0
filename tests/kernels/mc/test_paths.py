"""Bridge probabilities and regressions."""

import numpy as np
import pytest

from volmill.kernels.mc import paths


def one_step(start, end, variance):
    return np.array([[start]]), np.array([[end]]), np.array([[2.0 / variance]])


def line(start, end):
    return np.array([[start], [end]])


@pytest.mark.parametrize("variance", [0.05, 0.4, 3.0])
def test_a_bridge_between_two_barriers_survives_as_the_sine_series_says(variance):
    start, end, modes = 0.3, 0.8, np.pi * np.arange(1, 60)
    killed = 2.0 * np.sin(modes * start) * np.sin(modes * end) @ np.exp(-0.5 * variance * modes**2)
    free = np.exp(-0.5 * (end - start) ** 2 / variance) / np.sqrt(2.0 * np.pi * variance)
    ours = paths.double_survival(*one_step(start, end, variance), line(0.0, 0.0), line(1.0, 1.0))
    assert ours[0] == pytest.approx(killed / free, abs=1e-8)


@pytest.mark.parametrize("double", [False, True])
def test_a_step_under_moving_barriers_is_the_mean_of_its_two_halves(double):
    lower, upper = np.array([-0.5, -0.4, -0.3]), np.array([0.4, 0.65, 0.9])

    def survival(levels, rows, variance):
        steps = levels[:-1], levels[1:], np.full(levels[1:].shape, 2.0 / variance)
        below, above = (np.array([each[rows][:-1], each[rows][1:]]) for each in (lower, upper))
        if double:
            return paths.double_survival(*steps, below, above)
        return paths.single_survival(*steps, above, 1.0)

    middles = np.linspace(-3.0, 3.0, 60_001)
    weights = np.exp(-0.5 * (middles - 0.1) ** 2 / 0.15)
    levels = np.array([0.0 * middles, middles, 0.0 * middles + 0.2])
    halves = np.average(survival(levels, [0, 1, 2], 0.3), weights=weights)
    assert survival(np.array([[0.0], [0.2]]), [0, 2], 0.6)[0] == pytest.approx(halves, abs=1e-8)
