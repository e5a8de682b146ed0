"""A kernel process and its maps, in the forms that the engines take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.models.clv.maps import Maps
from volmill.models.clv.process import Walk
from volmill.models.clv.quadrature import MappedLaw, QuadratureSolver
from volmill.pricing.dynamics import Paths
from volmill.pricing.engines import Engines

_PANEL_SCORES = np.linspace(-8.0, 8.0, 65)


def clv_engines(maps: Maps, curves: Curves) -> Engines:
    process = maps.process
    quadrature = QuadratureSolver(partial(_law, maps), curves)
    solvers = quadrature, *process.solvers(ClvDiffusion(maps), curves)
    return Engines(solvers, ClvSimulator(maps), refusal=process.refusal)


def _law(maps: Maps, expiry: float) -> MappedLaw:
    panels = maps.process.quantiles(expiry, maps.rule.tolerance)(_PANEL_SCORES)
    return MappedLaw(maps.at(expiry), partial(maps.process.density, expiry), panels)


@dataclass(frozen=True, eq=False)
class ClvDiffusion:
    maps: Maps
    start: float = 0.0

    @property
    def breaks(self) -> Floats:
        """The state's coefficients are smooth, but a barrier's path in it has kinks there."""
        return self.maps.marginals.surface.breaks

    def quantiles(self, expiry: float, scores: Floats) -> Floats:
        return self.maps.process.grid(expiry, scores)

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        return self.maps.process.coefficients(times, states)

    def log_moneyness(self, times: Floats, states: Floats) -> Floats:
        return self.maps.log_moneyness(times, states)

    def state(self, times: Floats, log_moneyness: Floats) -> Floats:
        return self.maps.state(times, log_moneyness)


@dataclass(frozen=True, eq=False)
class ClvSimulator:
    maps: Maps

    @property
    def drivers(self) -> int:
        return self.maps.process.drivers

    @property
    def breaks(self) -> Floats:
        return np.empty(0)

    @property
    def exact(self) -> bool:
        return self.maps.process.exact

    def on(self, times: Floats) -> "_ClvStepper":
        return _ClvStepper(self.maps, times, self.maps.process.walker(times))


@dataclass(frozen=True, eq=False)
class _ClvStepper:
    maps: Maps
    times: Floats
    walker: Callable[[Floats], Walk]

    def paths(self, normals: Floats) -> Paths:
        walk = self.walker(normals)
        levels = np.zeros(walk.state.shape)
        for time, states, out in zip(self.times[1:], walk.state[1:], levels[1:], strict=True):
            self.maps.at(time)(states, out)
        bridged = self.maps.process.bridge_coordinate(walk.state)
        return Paths(levels, bridged, walk.step_variance, walk.factors)

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        states = self.maps.state(self.times, log_moneyness[:, None])[:, 0]
        bridged = self.maps.process.bridge_coordinate(states)
        return bridged[:-1], bridged[1:]
