"""What an exercise rule sees of some paths: their states, and martingales to hedge in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.engines.mc.leaders import leaders, own_normals
from volmill.engines.mc.mesh import Design, Mesh
from volmill.engines.mc.scenarios import Block
from volmill.kernels.jit import Floats
from volmill.kernels.mc.exercise import motions
from volmill.products.view import Underlying

HEDGED_DRIVERS = 3
"""The most important ones; a basket has a driver for each member."""
_KNOTS_ALONE, _KNOTS_OF_TWO = 80, (32, 7)
_PATHS_FOR_THOSE_KNOTS = 1 << 15
_LEAST_VARIANCE = 0.02  # of its mean: one that starts a step at zero does not stay there


@dataclass(frozen=True, eq=False)
class History:
    dates: Floats
    """Calendar years, today first."""
    states: Floats
    """By date, state and path: the underlying, and then whatever else the future depends on."""
    motions: Floats
    """By date, row and path: a clock, and each driver's Brownian motion on that clock."""

    @classmethod
    def of(
        cls, block: Block, dates: Sequence[float], underlying: Underlying | None, mixes: Floats
    ) -> Self:
        """Return the history of plain spot or of a level made of members, today and on `dates`.

        Such a level needs the `mixes` of `leaders.directions`, from other paths than those priced.
        """
        assert block.normals is not None
        timeline, factors, times = block.timeline, dict(block.factors), (0.0, *dates)
        steps = timeline.dates(times)[0]
        states, normals = [block.spots(times, underlying)], block.normals[:HEDGED_DRIVERS]
        if underlying:
            if found := leaders(underlying, block.all_members()):
                normals = own_normals(block.normals, found[0], mixes)
                states.append(found[1][steps])
            states.append(block.log_moneyness[steps])
        if (variance := factors.pop("variance", None)) is not None:
            states.append(np.sqrt(variance[steps]))
            speeds = variance[: steps[-1]] + _LEAST_VARIANCE
        else:
            speeds = np.ones((steps[-1], block.size))
        states += [factor[steps] for factor in factors.values()]
        moved = motions(np.ascontiguousarray(normals), speeds, np.diff(timeline.times), steps)
        return cls(np.array(times), np.stack(states, axis=1), moved)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        states = np.concatenate([part.states for part in parts], axis=-1)
        return cls(parts[0].dates, states, np.concatenate([p.motions for p in parts], axis=-1))

    def on(self, dates: Sequence[float]) -> Self:
        """Return the history today and on these of its dates."""
        rows = np.r_[0, 1 + np.searchsorted(self.dates[1:], dates)]
        return type(self)(self.dates[rows], self.states[rows], self.motions[rows])

    def mesh(self, date: int) -> Mesh:
        """Return knots for the first two states on the date of this number."""
        _, count, paths = self.states.shape
        scale = (paths / _PATHS_FOR_THOSE_KNOTS) ** 0.25
        counts = _KNOTS_OF_TWO if count > 1 else [_KNOTS_ALONE]
        return Mesh.at_quantiles(self.states[date], *(round(scale * each) for each in counts))

    def design(self, date: int, mesh: Mesh) -> Design:
        """Return the regressors of what happens after this date.

        The features known then are 1 and any states beyond the mesh's two. The others have a mean
        of zero whatever the state: each driver's move to the next date, and the squares and
        product of the first two. With a random variance they hedge to second order in both.
        """
        states = self.states[date]
        clock, *moves = self.motions[date + 1] - self.motions[date]
        products = [move * move - clock for move in moves[:2]]
        products += [moves[0] * second for second in moves[1:2]]
        known = [np.ones(clock.size), *states[2:]]
        return mesh.design(states, np.array([*known, *moves, *products]), len(known))
