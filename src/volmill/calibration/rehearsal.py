"""A tiny fit whose only use is the kernels that it compiles, ahead of the real one."""

from volmill.calibration.meter import metered
from volmill.models.analytic_market import black_market
from volmill.models.base import Job
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.heston import Slv, SlvSettings
from volmill.models.slv.leverage import LeverageScheme


def rehearse_slv() -> None:
    """Its kernels are half of what a default run compiles, and this needs no fitted surface."""
    market = black_market(0.2, expiries=[0.1])
    job = Job(market, SlvSettings(), {"surface": market.surface})
    factor = SquareRoot(v0=0.04, kappa=1.0, theta=0.04, xi=0.3, rho=-0.5)
    with metered():
        Slv.of(job.context, factor, 1.0, LeverageScheme("density", 0.1, fineness=0.25)).check(job)
