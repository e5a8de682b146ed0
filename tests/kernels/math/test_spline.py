import numpy as np
from scipy.interpolate import CubicSpline

from volmill.kernels.math.spline import spline_at


def test_the_spline_is_scipys():
    random = np.random.default_rng(0)
    nodes, values = np.cumsum(random.uniform(0.2, 1.0, 12)), random.normal(size=(12, 3))
    points = np.r_[random.uniform(nodes[0], nodes[-1], 60), nodes]
    exact = CubicSpline(nodes, values)(points)
    np.testing.assert_allclose(spline_at(nodes, values, points), exact, atol=1e-12)
