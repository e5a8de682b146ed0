"""`slv`: Heston's variance under a leverage, as in Bain, Mariapragassam and Reisinger (2019)."""

from typing import ClassVar

from pydantic import Field

from volmill.models.base import Job
from volmill.models.heston_fit import HeldHeston
from volmill.models.settings import Settings
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.model import LeverageSettings, StochasticLocal
from volmill.models.surfaces.heston import HestonParameters


class SlvSettings(LeverageSettings):
    heston: HeldHeston = Field(HeldHeston(), description="Heston's parameters to hold fixed")


class Slv(StochasticLocal):
    name: ClassVar[str] = "slv"
    settings_type: ClassVar[type[Settings]] = SlvSettings
    factor_type: ClassVar[type[SquareRoot]] = SquareRoot

    @classmethod
    def choose_factor(cls, job: Job[SlvSettings]) -> SquareRoot:
        starts = [HestonParameters(**job.previous.parameters)] if job.previous else []
        fit = job.settings.heston.fit_to(job, job.settings.heston.held, starts)
        return SquareRoot(*fit.parameters.values)
