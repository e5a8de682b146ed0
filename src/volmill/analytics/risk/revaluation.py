"""A book valued again and again, on the grids and paths that first priced it.

Results are in money for each position's whole quantity. Their last two axes run over the positions
and over independent estimates, whose spread gives the standard error of any sum or difference.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volmill.analytics.risk.refit import Scenario
from volmill.analytics.risk.spot import spot_derivatives
from volmill.engines.mc.adjoint import GROUPS
from volmill.engines.pricer import Engine, Pricer, Prices
from volmill.errors import VolmillWarning
from volmill.kernels.jit import Floats, Ints
from volmill.market.curves import Curves
from volmill.models.base import Model
from volmill.models.fan_out import FanOut
from volmill.products.base import Contract
from volmill.products.payoff import Payoff

_FEWEST_LEVELS = 2


@dataclass(frozen=True, eq=False)
class Revaluation:
    model: Model
    options: Sequence[Contract]
    lines: Sequence[Payoff]
    """What `Contract.less_forward` split off each option."""
    quantities: Floats
    engine: Engine | None
    paths: int
    seed: int
    levels: Ints
    simulated: Sequence[bool]

    @classmethod
    def of(
        cls, model: Model, pricer: Pricer, contracts: Sequence[Contract], quantities: Floats
    ) -> tuple[Self, Prices]:
        """Also return the first prices of its options, per unit."""
        options, lines = zip(*(each.less_forward(pricer.curves) for each in contracts), strict=True)
        prices, simulated = pricer.prices(options), [pricer.engine_for(o) == "mc" for o in options]
        sampling = pricer.engine, prices.paths or pricer.paths, pricer.seed
        return cls(model, options, lines, quantities, *sampling, prices.level, simulated), prices

    def coarser(self) -> Self:
        """Return the book on grids half as fine, for figures that need fewer digits."""
        lower = (self.levels > _FEWEST_LEVELS) & ~np.array(self.simulated)
        return replace(self, levels=self.levels - lower)

    def only(self, positions: Sequence[int]) -> Self:
        """Return the part of the book that these positions make."""
        own = {
            name: [getattr(self, name)[n] for n in positions]
            for name in ("options", "lines", "simulated")
        }
        quantities, levels = self.quantities[[*positions]], self.levels[[*positions]]
        return replace(self, **own, quantities=quantities, levels=levels)  # type: ignore[arg-type]

    def change(self, before: Model, after: Model) -> Floats:
        """Return the change in value between two models, on one set of paths if clocks differ."""
        return np.asarray(self.values(after, like=before)[0] - self.values(before, like=after)[0])

    def values(
        self, model: Model, spots: Sequence[float] = (1.0,), like: Model | None = None
    ) -> Floats:
        """Return the values under a model, with a row for each factor on today's spot."""
        pricer = replace(self._pricer(model), like=self._pricer(like) if like else None)
        count, curves = len(self.options), model.context.curves
        repeated, levels = [*self.options] * len(spots), np.tile(self.levels, len(spots))
        replicates = pricer.prices(repeated, levels, np.repeat(spots, count)).replicates
        lines = np.array([self._line_values(curves.bumped(s)) for s in spots])
        return self._in_money(replicates.reshape(len(spots), count, -1) + lines[..., None])

    def spot_greeks(self, model: Model) -> Floats:
        """Return the values, deltas and gammas under a model. The smile moves with spot."""
        curves, expiries = self.model.context.curves, [option.expiry for option in self.options]
        vols = self.model.surface.implied_vol(expiries, curves.forward(expiries))
        greeks = spot_derivatives(self._pricer(model), self.options, self.levels, vols)
        own = model.context.curves
        lines, doubled = self._line_values(own), self._line_values(own.bumped(2.0))
        greeks[:2] += np.array([lines, (doubled - lines) / own.spot])[..., None]
        return self._in_money(greeks)

    def under(
        self, scenarios: Sequence[Scenario], fan_out: FanOut, spots: Sequence[float] | None = (1.0,)
    ) -> Floats:
        """Return `values` in each scenario, or `spot_greeks` if `spots` is None. Each is a task."""
        return np.array(fan_out(_revalue, scenarios, self, spots, kind="bumps"))

    def _pricer(self, model: Model) -> Pricer:
        return Pricer(model.engines(), model.context.curves, self.engine, self.paths, self.seed)

    def _line_values(self, curves: Curves) -> Floats:
        expiries = np.array([option.expiry for option in self.options])
        cash, units = np.array([(line.cash, line.units) for line in self.lines]).T
        return np.asarray(curves.discount(expiries) * (cash + units * curves.forward(expiries)))

    def _in_money(self, replicates: Floats) -> Floats:
        grouped = replicates.reshape(*replicates.shape[:-1], GROUPS, -1).mean(axis=-1)
        return np.asarray(self.quantities[:, None] * grouped)


def _revalue(scenario: Scenario, book: Revaluation, spots: Sequence[float] | None) -> Floats:
    with warnings.catch_warnings():  # The run has said what its fits warn of.
        warnings.simplefilter("ignore", VolmillWarning)
        model = scenario.applied(book.model)
    return book.spot_greeks(model) if spots is None else book.values(model, spots)


def with_errors(estimates: Floats) -> tuple[Floats, Floats]:
    """Return the means over the last axis, and their standard errors."""
    spread = (estimates - estimates[..., :1]).std(axis=-1, ddof=1)
    return estimates.mean(axis=-1), spread / np.sqrt(GROUPS)
