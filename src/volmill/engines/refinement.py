"""Runs deterministic solvers on ever finer grids, and extrapolates (Richardson and Gaunt 1927)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from volmill.engines.base import Engines, Solver
from volmill.engines.grids import groups
from volmill.errors import UnsupportedContractError
from volmill.kernels.jit import Floats, Ints
from volmill.market.curves import Curves
from volmill.products.base import Contract, Form
from volmill.products.european import European

Values = TypeVar("Values", float, Floats)

_OPTION_TOLERANCE = 3e-6  # of spot, per root year: 0.3 bp of vol at 5 delta
_PAYOUT_TOLERANCE = 1e-5
_EXERCISE_TOLERANCE = 1e-3  # of the value: where carry outruns vol, that is tiny and slow to settle
_LEAST_LEFT_OVER = 0.02  # of the correction, in case two extrapolations agree by chance
_LEAST_CLAIM = 0.5  # of the tolerance: one smaller estimate in twelve is below the true error


@dataclass(frozen=True, eq=False)
class Solution:
    value: Floats
    error: Floats
    """The change between the last two extrapolations, which usually overstates what is left.

    With default settings it is at least half the tolerance, unless the solver is exact.
    """
    level: Ints


class SolverLeg(NamedTuple):
    owner: int
    weight: float
    form: Form
    """In variance time, and under any bump that can be written into its levels."""
    bump: float
    """What is left of the bump, for the solver's own curves."""


def richardson(fine: Values, coarse: Values, order: int = 2) -> Values:
    """Return the limit of a scheme of this order, from its results with a step and twice that."""
    return fine + (fine - coarse) / (2.0**order - 1.0)


def can_solve(engines: Engines, contract: Contract, curves: Curves) -> bool:
    legs = solver_legs(0, contract, curves, 1.0)
    return legs is not None and all(engines.solver_for(leg.form) for leg in legs)


def tolerance(contract: Contract, spot: float) -> float:
    """Return the error in price at which refinement stops by default."""
    if isinstance(contract, Form) and contract.payoff.units and contract.payoff.cash:
        return _OPTION_TOLERANCE * contract.notional(spot) * sqrt(min(contract.expiry, 1.0))
    return _PAYOUT_TOLERANCE * contract.notional(spot)


def solve(
    engines: Engines,
    contracts: Sequence[Contract],
    curves: Curves,
    levels: Ints | None = None,
    bumps: Sequence[float] | None = None,
    errors: Floats | None = None,
) -> Solution:
    """Value each contract on its own merits: the rest of the book does not change its price.

    Given `levels` are used as they are, which keeps the grid still under `bumps`, the factors on
    each contract's spot. `errors` are those allowed in each price, in place of `tolerance`.
    """
    bumps = bumps or [1.0] * len(contracts)
    legs: list[SolverLeg] = []
    for owner, (contract, bump) in enumerate(zip(contracts, bumps, strict=True)):
        if (own := solver_legs(owner, contract, curves, bump)) is None:
            raise UnsupportedContractError(f"no solver can price {contract}")
        legs += own
    solvers = [engines.solver_for(leg.form) for leg in legs]
    value, error, level = (np.zeros(len(contracts), kind) for kind in (float, float, np.int64))
    for group in groups(range(len(legs)), lambda n: (id(solvers[n]), legs[n].bump)):
        owners, weights, forms, (bump, *_) = map(list, zip(*(legs[n] for n in group), strict=True))
        if (solver := solvers[group[0]]) is None:
            raise UnsupportedContractError(f"no solver can price {forms[0]}")
        if bump != 1.0:
            solver = replace(cast(Any, solver), curves=cast(Any, solver).curves.bumped(bump))
        if errors is None:
            allowed = np.array([tolerance(form, curves.spot) for form in forms])
        else:
            sizes = np.bincount([leg.owner for leg in legs], [abs(leg.weight) for leg in legs])
            allowed = errors[owners] / sizes[owners]
        fixed = None if levels is None else levels[owners]
        refined = _refine(solver, forms, allowed, fixed, hasty=errors is not None)
        np.add.at(value, owners, weights * refined.value)
        np.add.at(error, owners, np.abs(weights) * refined.error)
        np.maximum.at(level, owners, refined.level)
    # Extrapolation can overshoot a bound, by no more than its error.
    floors = np.array([c.floor(curves.spot * b) for c, b in zip(contracts, bumps, strict=True)])
    return Solution(np.maximum(value, floors), np.maximum(error, floors - value), level)


def solver_legs(
    owner: int, contract: Contract, curves: Curves, bump: float
) -> list[SolverLeg] | None:
    """Return a contract's forms as solvers meet them, or None if it has none."""
    if (forms := contract.forms(curves.bumped(bump))) is None:
        return None
    legs, clock = [], curves.variance_time
    for weight, form in forms:
        form, left = _bumped(form, curves, bump)
        if not clock.is_calendar:
            form = form.retimed(lambda years: float(clock.of(years)))
        legs.append(SolverLeg(owner, weight, form, left))
    return legs


def _bumped(form: Form, curves: Curves, bump: float) -> tuple[Form, float]:
    """Write a bump into a form's levels where that can be done, so that bumps share solves."""
    if bump == 1.0 or not curves.dividends.cash.any():
        return form if bump == 1.0 else form.scaled(bump), 1.0
    if not isinstance(form, European):
        return form, bump
    escrow = float(curves.escrow(form.expiry))
    payoff = form.payoff.shifted(escrow).scaled(curves.risky_factor(bump)).shifted(-escrow)
    return replace(form, payoff=payoff if form.payoff.low else replace(payoff, low=0.0)), 1.0


def _refine(
    solver: Solver, forms: list[Form], allowed: Floats, levels: Ints | None, hasty: bool
) -> Solution:
    """If `hasty`, two grids are enough where they themselves agree to what is allowed."""
    last = np.array([solver.finest(form) for form in forms])
    first = np.zeros_like(last)
    if levels is not None:
        last = np.minimum(last, levels)
        first = np.maximum(last - 1, 0)
    raw, value, error = np.zeros((3, len(forms)))
    tightest = np.where([bool(form.exercise_right) and not hasty for form in forms], 0.01, 1.0)
    for level in range(first.min(), last.max() + 1):
        due = np.flatnonzero((first <= level) & (level <= last))
        if not due.size:
            continue
        finer = solver.values([forms[position] for position in due], level)
        depth = level - first[due]
        limit = np.where(depth > 0, richardson(finer, raw[due]), finer)
        change = np.where(depth > 1, limit - value[due], hasty * (limit - finer))
        raw[due], value[due] = finer, limit
        error[due] = np.maximum(np.abs(change), _LEAST_LEFT_OVER * np.abs(limit - finer))
        wanted = np.clip(_EXERCISE_TOLERANCE * limit, tightest[due] * allowed[due], allowed[due])
        last[due[(depth > 1 - hasty) & (error[due] <= wanted)]] = level
    if levels is None and not hasty:
        error = np.maximum(error, _LEAST_CLAIM * allowed * (last > 0))
    return Solution(value, error, last)
