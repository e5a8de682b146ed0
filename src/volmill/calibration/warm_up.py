"""What a process can do for a fit before the fit reaches it: import, and compile kernels."""

from collections.abc import Collection

from volmill.calibration.meter import metered
from volmill.models.analytic_market import black_market, heston_market
from volmill.models.base import Job
from volmill.models.registry import model_class


def load(models: Collection[str]) -> None:
    """Import these models, and make numba ready to load their kernels."""
    for name in models:
        model_class(name)
    black_market(0.2, expiries=[1.0])


def rehearse_slv() -> None:
    """Fit and check `slv` on a tiny formula market, for the sake of the kernels that this compiles.

    They are most of what a first run compiles, and the real fit must wait for the surface's.
    """
    market = heston_market(v0=0.04, kappa=1.0, theta=0.04, xi=0.3, rho=-0.5, expiries=[0.1])
    slv = model_class("slv")
    settings = slv.settings_type.model_validate({"method": "density", "fineness": 0.25})
    job = Job(market, settings, {"surface": market.surface})
    with metered():
        slv.fit(job).check(job)
