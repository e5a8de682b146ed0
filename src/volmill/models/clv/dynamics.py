"""A kernel process and its maps, in the forms that the engines take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.models.clv.maps import Maps
from volmill.models.clv.process import OneFactorProcess, Walk
from volmill.pricing.contracts import Contract, European, Payoff
from volmill.pricing.dynamics import Paths
from volmill.pricing.engines import Engines, Solver
from volmill.pricing.grids import groups
from volmill.pricing.pde import DiffusionSolver

_PANEL_SCORES = np.linspace(-8.0, 8.0, 65)
_LEGENDRE = np.polynomial.legendre.leggauss(4)


def clv_engines(maps: Maps, curves: Curves) -> Engines:
    process = maps.process
    solvers: list[Solver] = [QuadratureSolver(maps, curves)]
    if isinstance(process, OneFactorProcess) and process.fits_a_grid:
        solvers.append(DiffusionSolver(ClvDiffusion(maps, process), curves))
    return Engines(tuple(solvers), ClvSimulator(maps), refusal=process.refusal)


@dataclass(frozen=True, eq=False)
class QuadratureSolver:
    """Europeans, by integrating the mapped payoff against the kernel's own density.

    Panels end at the map's nodes and at the strikes, so a spiky smile costs no accuracy.
    """

    maps: Maps
    curves: Curves

    def can_price(self, contract: Contract) -> bool:
        return type(contract) is European

    def finest(self, contract: Contract) -> int:
        return 0

    def values(self, contracts: Sequence[Contract], level: int) -> Floats:
        result = np.empty(len(contracts))
        for group in groups(contracts, lambda contract: contract.expiry):
            expiry = contracts[group[0]].expiry
            means = self._means(expiry, [contracts[position].payoff for position in group])
            result[group] = self.curves.discount(expiry) * means
        return result

    def _means(self, expiry: float, payoffs: list[Payoff]) -> Floats:
        process, to_spot = self.maps.process, self.maps.at(expiry)
        panels = process.quantiles(expiry, self.maps.rule.tolerance)(_PANEL_SCORES)
        bounds = np.array([(payoff.low, payoff.high) for payoff in payoffs]).clip(1e-200, 1e200)
        cuts = to_spot.inverse(self.curves.log_moneyness(expiry, bounds)).clip(*panels[[0, -1]])
        edges = np.unique(np.r_[panels, to_spot.x.clip(*panels[[0, -1]]), cuts.ravel()])
        halves = 0.5 * np.diff(edges)[:, None]
        states = edges[:-1, None] + halves * (1.0 + _LEGENDRE[0])
        density = process.density(expiry, states.ravel()).reshape(states.shape)
        weights = halves * _LEGENDRE[1] * density
        masses = weights.sum(axis=1)
        spots = self.curves.forward(expiry) * (weights * np.exp(to_spot(states))).sum(axis=1)
        return np.array(
            [
                payoff.cash * masses[low:high].sum() + payoff.units * spots[low:high].sum()
                for payoff, (low, high) in zip(payoffs, np.searchsorted(edges, cuts), strict=True)
            ]
        )


@dataclass(frozen=True, eq=False)
class ClvDiffusion:
    maps: Maps
    process: OneFactorProcess
    start: float = 0.0

    @property
    def breaks(self) -> Floats:
        """The state's coefficients are smooth, but a barrier's path in it has kinks there."""
        return self.maps.marginals.surface.breaks

    def quantiles(self, expiry: float, scores: Floats) -> Floats:
        return self.process.grid(expiry, scores)

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        return self.process.coefficients(times, states)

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
