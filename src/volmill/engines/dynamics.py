"""What a model tells the engines.

Everything is in log-moneyness, ln X, and in variance time, so neither rates nor dividends nor the
calendar enter. `market/curves.py` maps both to spot and dates.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from volmill.kernels.jit import Floats


class Diffusion(Protocol):
    """A state z with dz = drift(t, z) dt + sqrt(variance(t, z)) dW, in which spot rises.

    Methods take `times` of shape (n,) and states or levels of shape (n, m), rising along each row.
    """

    @property
    def start(self) -> float: ...

    @property
    def breaks(self) -> Floats:
        """Times at which the coefficients jump. Engines step to them and never across."""

    def quantiles(self, expiry: float, scores: Floats) -> Floats:
        """The state at these standard normal scores, roughly: these are the grid's nodes.

        It must be smooth and strictly rising, and from -6.5 to 6.5 span `start` and wherever the
        state may go before `expiry`.
        """

    def coefficients(self, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        """Drift and variance. `states` are grid nodes: a model may average over their cells."""

    def log_moneyness(self, times: Floats, states: Floats) -> Floats: ...

    def state(self, times: Floats, log_moneyness: Floats) -> Floats:
        """Inverse of `log_moneyness`."""


@dataclass(frozen=True, eq=False)
class Paths:
    """One block of paths. Arrays have a row per time, today included, and a column per path."""

    log_moneyness: Floats
    state: Floats
    """The coordinate, rising in spot, in which a step is closest to a Brownian bridge."""
    step_variance: Floats
    """Variance of `state` over each step, so one row fewer. May be a broadcast view."""
    factors: Mapping[str, Floats] = field(default_factory=dict)
    """Whatever else the future depends on, such as "variance"; regressions use it."""
    step_states: Callable[[], tuple[Floats, Floats]] | None = None
    """Gives the coordinate at the start and at the end of each step, in place of `state`, where
    it changes from step to step. Called only for continuous barriers."""
    log_maximum: Floats | None = None
    """ln(running maximum / today's spot), if it is sampled: upper barriers then read it."""
    log_minimum: Floats | None = None
    """The same for the running minimum and lower barriers."""
    factor_units: Mapping[str, Floats] = field(default_factory=dict)
    """By time, what 1 stands for in a factor that is held relative to its mean."""
    assets: Callable[[], Floats] | None = None
    """Gives the spots of a basket's members by time, member and path. Called only on demand."""
    asset_powers: Floats | None = None
    """The power of a bump in spot by which each member moves, if not all move in proportion."""

    def __post_init__(self) -> None:
        if not isinstance(self.factors, Mapping):  # Simulators for release 0.1.0 give a tuple.
            named = {f"factor_{n}": each for n, each in enumerate(self.factors, 1)}
            object.__setattr__(self, "factors", named)


class Stepper(Protocol):
    """A simulator bound to one time grid, with its tables built once for all blocks.

    It may also have `resolved = False`, to say that its steps jump over ripples in the vol.
    Halving such steps can leave a wrong price unchanged, so the engine does not rely on that test.
    """

    def paths(self, normals: Floats) -> Paths:
        """Paths from independent standard normals of shape (drivers, steps, paths).

        It leaves them as they are, because other steppers may share them.
        """

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """A level given at every time, as `state` at the start and at the end of each step."""


class Simulator(Protocol):
    """One whose paths have `assets` also has `members`, a tuple of their names."""

    @property
    def drivers(self) -> int:
        """Normals per step, the most important first."""

    @property
    def breaks(self) -> Floats:
        """Times that the grid must hold."""

    @property
    def exact(self) -> bool:
        """Whether a step of any length has the right law."""

    def on(self, times: Floats) -> Stepper:
        """Bind to rising `times` that start at 0."""


def members_of(simulator: Simulator | None) -> tuple[str, ...]:
    """Return the names of the members that have paths of their own; none for a single asset."""
    members = getattr(simulator, "members", ())
    return members if isinstance(members, tuple) else ()
