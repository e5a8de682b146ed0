"""What a CLV model needs to know of its kernel process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from volmill.engines.base import Solver
from volmill.engines.dynamics import Diffusion
from volmill.engines.pde.solver import DiffusionSolver
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.models.clv.cubic import Cubic
from volmill.products.base import Contract


@dataclass(frozen=True, eq=False)
class Walk:
    """One block of a process's paths, laid out as in `engines.dynamics.Paths`."""

    state: Floats
    step_variance: Floats
    """The variance of the bridge coordinate over each step."""
    factors: Mapping[str, Floats] = field(default_factory=dict)
    factor_units: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Process(ABC):
    """A kernel process, seen through a state that starts at 0. Its fields are its parameters."""

    exact: ClassVar[bool] = True
    """Whether a step of any length has the right law."""

    @property
    @abstractmethod
    def drivers(self) -> int:
        """The number of normals in a step."""

    @abstractmethod
    def walker(self, times: Floats) -> Callable[[Floats], Walk]:
        """Return what turns normals of shape (drivers, steps, paths) into paths on `times`."""

    @abstractmethod
    def quantiles(self, time: float, tolerance: float) -> Cubic:
        """Return the curve from normal score to state."""

    @abstractmethod
    def density(self, time: float, states: Floats) -> Floats:
        """Return the probability density of the state."""

    @abstractmethod
    def transition(self, start: float, end: float, state: float, tolerance: float) -> Cubic:
        """Return `quantiles` at `end`, given the state at `start`."""

    @abstractmethod
    def gauss_points(self, time: float, count: int) -> Floats:
        """Return the states at the nodes of Gauss quadrature."""

    @abstractmethod
    def grid(self, expiry: float, scores: Floats) -> Floats:
        """Return the states on which a PDE's nodes go, as `Diffusion.quantiles` does."""

    @abstractmethod
    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        """Return the drift and variance of the state, with any second factor at its mean."""

    def solvers(self, diffusion: Diffusion, curves: Curves) -> tuple[Solver, ...]:
        """Return the PDEs that suit `diffusion`, which is this process with its maps."""
        return (DiffusionSolver(diffusion, curves),)

    def variable(self, states: Floats) -> Floats:
        """Return the process itself, up to scale and shift, in which few nodes interpolate."""
        return states

    def bridge_coordinate(self, states: Floats) -> Floats:
        """Return the coordinate in which a step is nearest to a Brownian bridge."""
        return states

    def refusal(self, contract: Contract) -> str | None:
        """Say why no price of this contract would be sound, if none would."""
        return None
