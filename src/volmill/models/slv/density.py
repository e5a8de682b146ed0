"""The leverage from the joint density on a grid, as in Ren, Madan and Qian (2007).

It has no noise, so it takes over from particles where the factor's tail is heavy.
"""

from dataclasses import replace

import numpy as np

from volmill.engines.dynamics import Diffusion
from volmill.engines.pde.adi import FactorLattice
from volmill.engines.pde.lattice import REACH
from volmill.engines.two_factor import Field, TwoFactor
from volmill.errors import FitError
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.models.fan_out import FanOut, in_process
from volmill.models.slv import mean_factor
from volmill.models.slv.cloud import expiry_slices
from volmill.models.slv.mean_factor import MeanFactor

_BACK = 4
_SPACING = 0.035  # of the distance from the forward
_FACTOR_CELLS = 96
_KNOTS = 49
_WORTH = 3e6  # the density counts as this many particles against the estimator's penalty

State = tuple[Floats, Floats]
"""The probability of each node of spot and factor, and the estimate of E[U | x] at each time."""


def calibrate(
    dynamics: TwoFactor, times: Floats, fineness: float = 1.0, fan_out: FanOut = in_process
) -> MeanFactor:
    """Return E[U | x] at `times`, under the leverage that it defines.

    The mean that `dynamics` holds is ignored.
    """
    lattice = lattice_for(dynamics, times, fineness)
    today = lattice.start_masses(), mean_factor.first_slice(_KNOTS)[None]
    parts = expiry_slices(times, dynamics.local.breaks)
    ((_, estimates),) = fan_out.chains(_advance, [today], parts, lattice, kind="leverage")
    return MeanFactor(times, estimates)


def lattice_for(dynamics: TwoFactor, times: Floats, fineness: float) -> FactorLattice:
    nodes = _nodes(dynamics.local, times, _SPACING / fineness)
    factors = dynamics.factor.nodes(float(times[-1]), round(_FACTOR_CELLS * fineness))
    return FactorLattice(
        dynamics.local, Curves.flat(1.0), times, nodes, dynamics=dynamics, factors=factors
    )


def take_step(
    lattice: FactorLattice, masses: Floats, step: int, midway: Floats, guess: Floats
) -> Floats:
    """Move `masses` under the slice `midway`, and return the slice that they then give."""
    nodes, current = lattice.nodes, replace(lattice.dynamics, mean_factor=_field(midway))
    replace(lattice, dynamics=current).forward(masses, step, step + 1)
    bins = _WORTH * np.column_stack([masses.sum(axis=1), masses @ lattice.factors])
    if not np.isfinite(bins).all():
        raise FitError(f"the joint density broke down at {lattice.times[step + 1]:.3g} years")
    # The mixed derivative leaves specks of negative mass in the far tails; they say nothing.
    bins[(bins <= 0.0).any(axis=1)] = 0.0
    edges = np.concatenate([nodes[:1], 0.5 * (nodes[1:] + nodes[:-1]), nodes[-1:]])
    return mean_factor.from_bins(edges, nodes, bins, guess)


def _advance(state: State, steps: slice, lattice: FactorLattice) -> State:
    masses, estimates = np.array(state[0]), list(state[1])
    leads = mean_factor.leads(lattice.times, _BACK).tolist()
    for step in range(steps.start, steps.stop):
        midway = mean_factor.ahead(estimates, leads[step], _BACK)
        estimates.append(take_step(lattice, masses, step, midway, estimates[-1]))
    return masses, np.array(estimates)


def _field(one: Floats) -> Field:
    return lambda _, log_moneyness: mean_factor.read(one, log_moneyness)


def _nodes(local: Diffusion, times: Floats, spacing: float) -> Floats:
    """Geometric beyond the first expiry's spread, so that they suit every later time alike."""
    first = min([*local.breaks[:1], times[-1] / 16.0])
    core = 0.5 * np.ptp(local.quantiles(float(first), np.array([-1.0, 1.0])))
    ends = np.arcsinh(local.quantiles(float(times[-1]), np.array([-REACH, REACH])) / core)
    counts = np.ceil(np.abs(ends) / spacing)
    return np.asarray(core * np.sinh(spacing * np.arange(-counts[0], counts[1] + 1.0)))
