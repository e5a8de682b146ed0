import numpy as np
import pytest
import QuantLib as ql

from examples import heston_density


def test_spanderens_densities_have_quantlibs_marginal_and_the_right_tilt(tmp_path):
    log_spots = np.log(100.0) + 0.025 + np.linspace(-0.9, 0.9, 7)  # round the forward
    roots, step = np.linspace(0.02, 1.98, 50, retstep=True)
    densities = heston_density.main(tmp_path / "density.png", log_spots, roots**2)
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.05, 0.025)]
    for case, (xi, rho) in heston_density.CASES.items():
        process = ql.HestonProcess(*curves, ql.makeQuoteHandle(100.0), 0.4, 1.0, 0.4, xi, rho)
        expected = [ql.HestonRNDCalculator(process).pdf(x, 1.0) for x in log_spots]
        masses = densities[case] * 2.0 * roots * step
        assert masses.sum(axis=1) == pytest.approx(expected, abs=2e-4)
        mean_variances = masses @ roots**2 / masses.sum(axis=1)
        tilt = mean_variances[-1] - mean_variances[0]
        assert tilt * rho > 0.15 if rho else abs(tilt) < 1e-6
    assert (tmp_path / "density.png").stat().st_size > 0
