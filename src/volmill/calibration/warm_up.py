"""What a process can do for a fit before the fit reaches it: import, and compile kernels."""

from collections.abc import Collection

from volmill.calibration.meter import metered
from volmill.models.analytic_market import black_market
from volmill.models.base import Job
from volmill.models.registry import model_class


def load(models: Collection[str]) -> None:
    """Import these models."""
    for name in models:
        model_class(name)


def rehearse_slv() -> None:
    """Fit and check `slv` on a tiny formula market, for the sake of the kernels that this compiles.

    They are half of what a default run compiles, and the real fit must wait for the surface.
    """
    from volmill.models.slv.factors import SquareRoot
    from volmill.models.slv.heston import Slv, SlvSettings
    from volmill.models.slv.leverage import LeverageScheme

    market = black_market(0.2, expiries=[0.1])
    job = Job(market, SlvSettings(), {"surface": market.surface})
    factor = SquareRoot(v0=0.04, kappa=1.0, theta=0.04, xi=0.3, rho=-0.5)
    with metered():
        Slv.of(job.context, factor, 1.0, LeverageScheme("density", 0.1, fineness=0.25)).check(job)
