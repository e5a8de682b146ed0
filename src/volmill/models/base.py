"""What every model is: immutable data that is fitted, checked, stored and priced with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import xarray as xr

from volmill.engines.base import Engines
from volmill.market.clock import Clock
from volmill.market.curves import Curves
from volmill.market.market import Basket, Market
from volmill.market.strikes import DeltaConvention
from volmill.models.check import Check
from volmill.models.fan_out import FanOut, in_process
from volmill.models.repricing import reprice
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.schema import Schema

OwnSettings = TypeVar("OwnSettings", bound=Settings)


@dataclass(frozen=True, eq=False)
class Context:
    """What a model rests on and does not store itself."""

    clock: Clock
    curves: Curves
    models: Mapping[str, Any]
    """The models named in `needs`. Experiments may put an analytic surface under "surface"."""
    basket: Basket | None = None
    deltas: DeltaConvention = field(default_factory=DeltaConvention)
    """What delta and ATM mean in this market."""
    market: Market | None = None
    """The quotes, for risk to them. A model with given parameters has none."""
    run_id: str = ""
    """The run that it was read from, if any."""

    @property
    def underlying(self) -> str:
        return self.market.underlying if self.market else ""

    @property
    def surface(self) -> Surface:
        return cast(Surface, self.models["surface"])


@dataclass(frozen=True, eq=False)
class Job(Generic[OwnSettings]):
    market: Market
    settings: OwnSettings
    models: Mapping[str, Any] = field(default_factory=dict)
    fan_out: FanOut = in_process
    previous: Any = None
    """This model from an earlier run, as a first guess: see `warm_starts` and `refits_intraday`."""

    @property
    def context(self) -> Context:
        market = self.market
        deltas = DeltaConvention.of(market.underlying, market.conventions)
        return Context(market.clock, market.curves, self.models, market.basket, deltas, market)


class Model(ABC):
    """A calibrated model, such as `run["lv"]`: what `price`, `risk` and `simulate` take."""

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ("surface",)
    settings_type: ClassVar[type[Settings]] = Settings
    schema: ClassVar[Schema]
    warm_starts: ClassVar[bool] = False
    """Whether `fit` always gets the day before as `Job.previous`. Its days are fitted in turn."""
    refits_intraday: ClassVar[bool] = False
    """Whether it gets that of a run which the user names. It may raise `UnusableStart`."""

    context: Context

    @classmethod
    @abstractmethod
    def fit(cls, job: Job[Any]) -> Self:
        """Calibrate, or raise `FitError`. The same job gives the same numbers."""

    @abstractmethod
    def to_dataset(self) -> xr.Dataset: ...

    @classmethod
    @abstractmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        """Inverse of `to_dataset`. Arrays and attributes that it does not know are ignored."""

    @abstractmethod
    def engines(self) -> Engines:
        """Return the model's dynamics, in the hands of the engines that can work with them."""

    @abstractmethod
    def on_surface(self, surface: Surface) -> Self:
        """Return this model refitted to other vanillas, with its own parameters and seed held."""

    @property
    def surface(self) -> Surface:
        """The surface to which the model was fitted."""
        return self.context.surface

    def check(self, job: Job[Any]) -> Check:
        """Reprice the surface and the exotics with the pricing engines."""
        return reprice(self.engines(), self.surface, job.market, job.settings)
