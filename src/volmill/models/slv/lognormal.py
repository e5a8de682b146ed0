"""`slv-lognormal`: an exponential Ornstein-Uhlenbeck vol under a leverage, as in Maaraf's text."""

import math
from typing import ClassVar

from pydantic import Field

from volmill.models.base import Job, Settings
from volmill.models.heston_fit import fit_heston
from volmill.models.slv.factors import Lognormal
from volmill.models.slv.model import LeverageSettings, StochasticLocal


class SlvLognormalSettings(LeverageSettings):
    kappa: float | None = Field(None, gt=0.0, le=1000.0, description="Speed of mean reversion")
    gamma: float | None = Field(None, gt=0.0, le=100.0, description="Vol of the log of vol")
    rho: float | None = Field(None, gt=-1.0, lt=1.0, description="Correlation of spot and vol")


class SlvLognormal(StochasticLocal):
    name: ClassVar[str] = "slv-lognormal"
    settings_type: ClassVar[type[Settings]] = SlvLognormalSettings
    factor_type: ClassVar[type[Lognormal]] = Lognormal

    @classmethod
    def choose_factor(cls, job: Job[SlvLognormalSettings]) -> Lognormal:
        """What is not given comes from Heston's fit.

        Gamma gives V the relative variance that Heston's has halfway to the last expiry. The
        leverage absorbs sigma0, which is the first at-the-money vol.
        """
        surface, expiries = job.context.surface, job.market.vanillas.expiries
        sigma0 = float(surface.implied_vol(expiries[0], surface.curves.forward(expiries[0])))
        held = job.settings.model_dump(include={"kappa", "gamma", "rho"}, exclude_none=True)
        if len(held) == 3:
            return Lognormal(sigma0, **held)
        gamma = held.pop("gamma", None)
        heston = fit_heston(surface, job.market.vanillas, held).parameters
        if gamma is None:
            v0, kappa, theta, xi, _ = heston.values
            lost = -math.expm1(-0.5 * kappa * expiries[-1])
            mean = v0 + (theta - v0) * lost
            variance = xi**2 * lost * (mean - 0.5 * theta * lost) / kappa
            gamma = math.sqrt(0.5 * kappa * math.log1p(variance / mean**2) / (lost * (2.0 - lost)))
        return Lognormal(sigma0, heston.kappa, gamma, heston.rho)
