import numpy as np
import pytest
from scipy.stats import ncx2

from tests.support.slv import SPANDEREN, density_misses
from volmill import InputError
from volmill.models.heston_density import joint_density
from volmill.models.surfaces.heston import HestonParameters


@pytest.mark.parametrize("parameters", SPANDEREN.values(), ids=SPANDEREN)
def test_it_integrates_to_one_and_to_both_marginals(parameters):
    assert max(density_misses(parameters)) < 1e-8


@pytest.mark.parametrize(
    ("parameters", "expiry"),
    [
        (HestonParameters(0.04, 0.5, 0.04, 1.0, -0.9), 2.0),
        (HestonParameters(0.04, 1.5, 0.04, 0.3, -0.7), 1.0 / 365.0),
        (HestonParameters(0.04, 5.0, 0.04, 0.005, 0.5), 1.0),
    ],
    ids=["Feller fails", "one day", "almost no vol-of-vol"],
)
def test_the_variance_marginal_holds_at_the_extremes(parameters, expiry):
    v0, kappa, theta, xi, _ = parameters.values
    scale = xi**2 * -np.expm1(-kappa * expiry) / (4.0 * kappa)
    law = ncx2(4.0 * kappa * theta / xi**2, v0 * np.exp(-kappa * expiry) / scale, scale=scale)
    variances = law.ppf([0.8, 0.9, 0.99])
    levels = np.sqrt(v0 * expiry) * np.linspace(-50.0, 12.0, 1200)
    marginal = np.trapezoid(joint_density(parameters, expiry, levels, variances), levels, axis=0)
    assert marginal == pytest.approx(law.pdf(variances), rel=1e-5)


@pytest.mark.parametrize(
    ("expiry", "level", "variance", "cause"),
    [(0.0, 0.0, 0.1, "expiry"), (1.0, np.nan, 0.1, "log-spots"), (1.0, 0.0, 0.0, "variances")],
)
def test_bad_arguments_are_named(expiry, level, variance, cause):
    with pytest.raises(InputError, match=cause):
        joint_density(SPANDEREN["a"], expiry, np.array([level]), np.array([variance]))
