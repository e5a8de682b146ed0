"""Risk to every vanilla at once: the engines' adjoints, chained through the surface's fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, cast

import numpy as np

from volmill.analytics.risk.refit import quoted_market
from volmill.analytics.risk.revaluation import Revaluation
from volmill.engines import grids
from volmill.engines.mc import adjoint as on_paths
from volmill.engines.mc.adjoint import GROUPS
from volmill.engines.pde import adjoint as on_grids
from volmill.engines.pde import leverage_adjoint
from volmill.engines.pde.adi import AdiSolver
from volmill.engines.pde.backward import BackwardProblem, as_knock_out
from volmill.engines.pde.solver import DiffusionSolver
from volmill.engines.refinement import solver_legs
from volmill.engines.variance_grid import VarianceGrid
from volmill.kernels.jit import Bools, Floats
from volmill.market.market import Market
from volmill.models.local_vol import LocalVol
from volmill.models.slv.model import StochasticLocal
from volmill.models.surface_fit.model import FittedSurface
from volmill.products.asian import Asian
from volmill.products.base import Form
from volmill.products.forward_start import ForwardStart
from volmill.products.knock_out import KnockOut

_LEVEL = 2  # of the grids
_AT_ONCE = 64  # rows of weights
_SLOPE_STEP = 1e-3  # in standard deviations


@dataclass(frozen=True, eq=False)
class VanillaGradient:
    market: Market
    surface: FittedSurface
    vegas: Floats
    """The change in value for a unit of each of `market.model_quotes`, by position and estimate."""
    found: Bools
    """False for a position that no adjoint can take; its vegas are zeros."""

    @classmethod
    def of(cls, book: Revaluation) -> Self | None:
        """Return None unless the model is `lv`, on a surface that can differentiate its fit."""
        model, market = book.model, quoted_market(book.model)
        if not isinstance(model, LocalVol) or market is None:
            return None
        surface, curves = cast(FittedSurface, model.surface), model.context.curves
        horizon = curves.variance_time.of(max(option.expiry for option in book.options))
        grid = VarianceGrid.over(model.diffusion, float(horizon))
        chain: Any = partial(surface.quote_gradient, market, grid.times, grid.levels)
        if not _has_gradient(surface, market, grid):
            return None
        vegas = np.zeros((len(market.vanillas), len(book.options), GROUPS))
        found = np.ones(len(book.options), bool)
        legs = [_grid_legs(book, position) for position in range(found.size)]
        by_expiry = sorted(range(found.size), key=lambda position: book.options[position].expiry)
        solved = [position for position in by_expiry if legs[position] is not None]
        for first in range(0, len(solved), _AT_ONCE):
            part = solved[first : first + _AT_ONCE]
            weights = _on_grids(model, [legs[position] or [] for position in part], grid)
            vegas[:, part] = chain(weights).T[:, :, None]
        simulated = [position for position in by_expiry if legs[position] is None]
        for first in range(0, len(simulated), _AT_ONCE // 2):
            part = simulated[first : first + _AT_ONCE // 2]
            contracts, sampling = [book.options[n] for n in part], (book.paths, book.seed)
            each = on_paths.variance_gradients(model.diffusion, contracts, curves, grid, *sampling)
            for position, groups in zip(part, each, strict=True):
                found[position] = groups is not None
                vegas[:, position] = 0.0 if groups is None else chain(groups).T
        return cls(market, surface, vegas * book.quantities[:, None], found)

    @classmethod
    def under_leverage(cls, book: Revaluation) -> Self | None:
        """Return the gradient under a stochastic-local model, with its own parameters held.

        That takes a book which grids price, without early exercise; any other gives None.
        """
        model, market = book.model, quoted_market(book.model)
        if not isinstance(model, StochasticLocal) or market is None:
            return None
        legs = [_grid_legs(book, position) for position in range(len(book.options))]
        forms = [form for own in legs for _, form in own or ()]
        if None in legs or any(not isinstance(f, KnockOut) or f.exercise_right for f in forms):
            return None
        solver, surface = model.engines().solvers[0], cast(FittedSurface, model.surface)
        horizon = max((form.expiry for form in forms), default=1.0)
        grid = VarianceGrid.over(model.dynamics.local, horizon)
        if not isinstance(solver, AdiSolver) or not _has_gradient(surface, market, grid):
            return None
        vegas = np.zeros((len(market.vanillas), len(legs), GROUPS))
        for position, own in enumerate(legs):
            for weight, form in own or ():
                weights = leverage_adjoint.variance_gradient(solver, cast(KnockOut, form), grid)
                found = surface.quote_gradient(market, grid.times, grid.levels, weights[None])
                vegas[:, position] += weight * cast(Floats, found).T
        return cls(market, surface, vegas * book.quantities[:, None], np.ones(len(legs), bool))

    def vol_changes(self, moved: Market) -> Floats:
        """Return how far each quote's vol is higher in a market near by, at the same moneyness."""
        before, after = (market.model_quotes for market in (self.market, moved))
        levels, new_levels = (
            market.curves.log_moneyness(market.vanillas.expiry, market.vanillas.strike)
            for market in (self.market, moved)
        )
        changes = after.vol - before.vol
        for expiry in np.unique(before.expiry[new_levels != levels]).tolist():
            own, smile = before.expiry == expiry, self.surface.smile(expiry)
            step = _SLOPE_STEP * before.vol[own] * np.sqrt(expiry)
            rise = smile.implied_vol(levels[own] + step) - smile.implied_vol(levels[own] - step)
            changes[own] -= 0.5 * rise / step * (new_levels - levels)[own]
        return np.nan_to_num(changes)

    def change(self, vol_changes: Floats) -> Floats:
        """Return the change in value, to first order, for each row of changes in the vols."""
        return np.tensordot(vol_changes, self.vegas, 1)


def _has_gradient(surface: FittedSurface, market: Market, grid: VarianceGrid) -> bool:
    nothing = np.zeros((1, *grid.levels.shape))
    return surface.quote_gradient(market, grid.times, grid.levels, nothing) is not None


def _grid_legs(book: Revaluation, position: int) -> list[tuple[float, Form]] | None:
    """Return a position as forms in variance time, or None if it is left to paths."""
    option = book.options[position]
    legs = solver_legs(position, option, book.model.context.curves, 1.0)
    if legs is None or (book.simulated[position] and not option.exercise_right):
        return None
    return [(leg.weight, as_knock_out(leg.form) or leg.form) for leg in legs]


def _on_grids(
    model: LocalVol, positions: Sequence[Sequence[tuple[float, Form]]], grid: VarianceGrid
) -> Floats:
    curves = model.context.curves.on_variance_time
    legs = [(row, weight, form) for row, own in enumerate(positions) for weight, form in own]
    weights = np.zeros((len(positions), *grid.levels.shape))
    for row, weight, form in legs:
        if isinstance(form, Asian | ForwardStart):
            solver = DiffusionSolver(model.diffusion, curves)
            weights[row] += weight * on_grids.remembering_gradient(solver, form, grid, _LEVEL - 1)
    legs = [leg for leg in legs if isinstance(leg[2], KnockOut)]
    forms = [cast(KnockOut, form) for _, _, form in legs]
    for alike in grids.groups(forms, lambda f: f if f.exercise_right else grids.all_but_payoff(f)):
        problem = BackwardProblem(forms[alike[0]], model.diffusion, curves)
        each = on_grids.variance_gradients(problem, [forms[n].payoff for n in alike], grid, _LEVEL)
        for (row, weight, _), own in zip((legs[n] for n in alike), each, strict=True):
            weights[row] += weight * own
    return weights
