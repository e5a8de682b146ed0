"""Van der Stoep, Grzelak and Oosterlee's section 3.2.1: eight nodes need a nearly straight map.

    python examples/clv_linearisation.py [PICTURE]

The market is Andersen's second Heston case, at four years. With a CIR kernel of vol 1.5 the map
bends sharply near zero, and eight nodes miss the low strikes. Halving that vol mends most of it.
volmill's own maps, which add nodes until a tolerance is met, fit under either kernel.
Vols are those of out-of-the-money options, so a map that loses the forward makes them jump at 1.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import ncx2

import volmill

EXPIRY, KAPPA, THETA, GAMMAS = 4.0, 0.5, 0.5, (1.5, 0.75)
MARKET = volmill.heston_market(
    v0=0.04, kappa=0.3, theta=0.04, xi=0.9, rho=-0.5, spot=1.0, expiries=[EXPIRY]
)
MAPS = {"8 nodes": {"nodes": 8, "stretch": 0.999}, "default": {}}
STRIKES = np.linspace(0.3, 1.8, 31)


def kernel_law(gamma):
    """Return the law of the CIR kernel at expiry, from 1 today: the paper's equation 3.7."""
    decay = np.exp(-KAPPA * EXPIRY)
    scale = gamma**2 * (1.0 - decay) / (4.0 * KAPPA)
    return ncx2(4.0 * KAPPA * THETA / gamma**2, decay / scale, scale=scale)


def cdf_and_vols(model):
    cdf, calls = (
        volmill.price([{"product": kind, "expiry": EXPIRY, "strike": k} for k in STRIKES], model)
        for kind in ("digital-put", "call")
    )
    return cdf["price"].values, calls["implied_vol"].values


def main(picture="clv_linearisation.png"):
    """Return the errors in vol at `STRIKES`, by the kernel's vol and the kind of map."""
    figure, errors = Figure(figsize=(12, 7), layout="constrained"), {}
    market = cdf_and_vols(MARKET.surface)
    for (maps, cdfs, smiles), gamma in zip(figure.subplots(2, 3), GAMMAS, strict=True):
        kernel, curves = {"kappa": KAPPA, "theta": THETA, "gamma": gamma}, {"market": market}
        for label, rule in MAPS.items():
            model = volmill.build_model("clv-cir", MARKET, **kernel, collocation=rule)
            curves[label] = cdf_and_vols(model)
            errors[gamma, label] = curves[label][1] - market[1]
        for (label, (cdf, vols)), style in zip(curves.items(), ("ko", "r-", "b-"), strict=True):
            # The map takes each of the kernel's quantiles to the same quantile of spot.
            maps.plot(kernel_law(gamma).ppf(cdf), STRIKES, style, markersize=3, label=label)
            cdfs.plot(STRIKES, cdf, style, markersize=3)
            smiles.plot(STRIKES, 100.0 * vols, style, markersize=3)
        maps.set(title=f"Map, gamma = {gamma:g}", xlabel="Kernel", ylabel="Spot")
        cdfs.set(title="Distribution function", xlabel="Spot")
        smiles.set(title="Implied vol, %", xlabel="Strike")
    figure.axes[0].legend()
    figure.savefig(picture)
    return errors


if __name__ == "__main__":
    for (gamma, label), errors in main(*sys.argv[1:2]).items():
        print(f"gamma {gamma:g}, {label}: the worst error is {1e4 * np.abs(errors).max():.1f} bp")
