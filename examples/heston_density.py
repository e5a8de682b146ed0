"""Spanderen's contour plots of the joint density of log-spot and variance under Heston's model.

    python examples/heston_density.py [PICTURE]

His four parameter sets differ in vol-of-vol and correlation. He gives no expiry; it is a year.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import volmill

EXPIRY, TERMS = 1.0, {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.025, "expiries": [1.0]}
SHARED = {"v0": 0.4, "kappa": 1.0, "theta": 0.4}
CASES = {"a": (0.8, -0.75), "b": (0.8, 0.75), "c": (0.4, -0.75), "d": (0.4, 0.0)}  # xi, rho
LOG_SPOTS, VARIANCES = np.linspace(2.5, 6.5, 101), np.linspace(0.005, 1.2, 80)


def density(case, log_spots=LOG_SPOTS, variances=VARIANCES):
    """Return the density with a row for each log-spot and a column for each variance."""
    xi, rho = CASES[case]
    market = volmill.heston_market(**SHARED, xi=xi, rho=rho, **TERMS)
    model = volmill.build_model("heston", market, **SHARED, xi=xi, rho=rho)
    return model.joint_density(EXPIRY, log_spots, variances)


def main(picture="heston_density.png", log_spots=LOG_SPOTS, variances=VARIANCES):
    figure, densities = Figure(figsize=(10, 7), layout="constrained"), {}
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for axes, (case, (xi, rho)) in zip(panels, CASES.items(), strict=True):
        densities[case] = density(case, log_spots, variances)
        figure.colorbar(axes.contourf(log_spots, variances, densities[case].T, 12, cmap="Blues"))
        axes.set_title(f"({case}) xi = {xi:g}, rho = {rho:g}")
    figure.supxlabel("ln(spot)")
    figure.supylabel("Variance")
    figure.savefig(picture)
    return densities


if __name__ == "__main__":
    main(*sys.argv[1:2])
