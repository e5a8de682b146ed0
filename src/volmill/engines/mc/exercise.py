"""Early exercise by regression (Longstaff and Schwartz 2001).

Rules are learnt on paths of their own, so prices carry no foresight. Each regression also fits a
hedge for the time to the next date, as in Potters, Bouchaud and Sestovic (2001). Its gains have a
mean of zero, so taking them off removes most noise from both the learning and the price. A holder
who paid those gains and could foresee the path would get an upper bound (Rogers 2002).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volmill.engines.grids import JUST_BEFORE, SAME_TIME, groups
from volmill.engines.mc.history import HEDGED_DRIVERS, History
from volmill.engines.mc.knock_outs import knock_outs
from volmill.engines.mc.leaders import directions
from volmill.engines.mc.mesh import Mesh
from volmill.engines.mc.sampling import Sampler
from volmill.engines.mc.scenarios import Block, Timeline
from volmill.errors import VolmillError
from volmill.kernels.jit import Floats, Ints
from volmill.kernels.math.single import Singles
from volmill.kernels.mc.exercise import ACCOUNT, BEST, PAID, WAITED, choose
from volmill.market.curves import Curves
from volmill.products.base import ExerciseRight

TRAINING_PATHS = 1 << 14
"""On which rules are learnt, unless the caller asks for another number."""

_AMERICAN_DATES = 48  # to twice as many
_FEWEST_PATHS, _MOST_PATHS = 1 << 12, 1 << 16
_TRAINING_NUMBERS = 1 << 23  # dates times hedged drivers times paths, held at once
_MOST_DRAWS = 8  # of training paths, roughly, for a book with too many dates to hold at once
# A path's value takes this share from its own payments, and the rest from the regression.
# Payments alone are noisy, and regressions alone pile up their errors.
_OWN_SHARE = 0.6


class Bermudan(NamedTuple):
    """A Bermudan that stands for `weight` of a right, when today's spot is `bump` times higher."""

    right: ExerciseRight
    dates: tuple[float, ...]
    """Those of exercise, and any between them on which only the hedge is adjusted."""
    weight: float
    bump: float

    def lines(self, curves: Curves) -> Floats:
        """Return, today and on each date, today's value of exercise as cash and units of the level.

        Plain spot is taken without the bump. On a date without exercise, both are 0.
        """
        right, dates = self.right, np.array([0.0, *self.dates])
        cash, units = np.outer([right.payoff.cash, right.payoff.units], curves.discount(dates))
        scale = 1.0 if right.underlying else curves.risky_factor(self.bump)
        lines = np.c_[cash + units * (1.0 - scale) * curves.escrow(dates), units * scale]
        lines[~np.isin(dates, self.dates if right.american else right.dates)] = 0.0
        return np.asarray(lines)


def schedules(
    right: ExerciseRight, curves: Curves, bump: float = 1.0, rehedged: bool = False
) -> list[Bermudan]:
    """Return the Bermudans, densest first, whose weighted sum stands for the right.

    An American is extrapolated from two, as in Geske and Johnson (1984): what a Bermudan lacks is
    proportional to the sum of its squared gaps. Gaps are powers of two, so expiries share dates.
    If `rehedged`, a Bermudan with long gaps gets dates between its own.
    """
    expiry, gap = right.expiry, american_gap(right.expiry)
    if not right.american:
        between = np.arange(2 * gap, expiry if rehedged else 0.0, 2 * gap)
        apart = np.abs(between[:, None] - right.dates).min(axis=1) > gap
        return [Bermudan(right, tuple(np.union1d(right.dates, between[apart]).tolist()), 1.0, bump)]
    dense, sparse = (
        np.r_[np.arange(0.0, expiry - SAME_TIME, step), expiry] for step in (gap, 2 * gap)
    )
    lacking = [np.sum(np.diff(dates) ** 2) for dates in (dense, sparse)]
    weight = float(lacking[0] / (lacking[1] - lacking[0]))
    # A call is best exercised just before a dividend, and a put just after.
    drops = curves.ex_times[curves.ex_times < expiry] - JUST_BEFORE * (right.payoff.units > 0.0)
    return [
        Bermudan(right, tuple(np.union1d(dates[1:], drops).tolist()), share, bump)
        for dates, share in ((dense, 1.0 + weight), (sparse, -weight))
    ]


def american_gap(expiry: float) -> float:
    """Return the years between the dates on which an American may be exercised on paths."""
    return float(2.0 ** np.floor(np.log2(expiry / _AMERICAN_DATES)))


@dataclass(frozen=True, eq=False)
class _TrainingPaths:
    """Paths on all the dates of some schedules."""

    history: History
    barrier: Sequence[Floats]
    """What `knock_outs` gives."""
    mixes: Floats
    """See `History.of`."""

    @classmethod
    def draw(
        cls, sharing: Sequence[Bermudan], timeline: Timeline, sampler: Sampler, paths: int
    ) -> Self:
        dates = sorted({date for schedule in sharing for date in schedule.dates})
        paths = int(np.clip(min(paths, _room(sampler, len(dates))), _FEWEST_PATHS, _MOST_PATHS))
        seen: list[tuple[History, tuple[Floats, Floats]]] = []
        mixes = np.empty(0)
        for normals in sampler.blocks(paths):
            block = timeline.block(normals)
            if sharing[0].right.underlying and not seen:
                mixes = directions(block)
            seen.append(_observe(block, sharing[0], dates, mixes))
        histories, barriers = zip(*seen, strict=True)
        barrier = [np.hstack(part) for part in zip(*barriers, strict=True)]
        history = History.joined(histories)
        if not np.isfinite(history.states).all():
            raise VolmillError("the model's paths left the range of floating point")
        return cls(history, barrier, mixes)


@dataclass(frozen=True, eq=False)
class _Rules:
    """The rules of schedules that differ only in payoff and bump, and so share their regressors."""

    alike: Sequence[Bermudan]
    lines: Floats
    """`Bermudan.lines` by date and schedule."""
    fits: Sequence[tuple[Mesh, Singles]]
    """Today and on each date but the last: the premium of waiting over exercise, and the hedge."""
    mixes: Floats
    """See `History.of`."""

    @classmethod
    def learn(cls, alike: Sequence[Bermudan], paths: _TrainingPaths, curves: Curves) -> Self:
        """Go back from expiry, with each path's value by schedule in today's money."""
        history = paths.history.on(alike[0].dates)
        lines = np.stack([schedule.lines(curves) for schedule in alike], axis=1)
        cash, units = lines[..., :1], lines[..., 1:]
        (survivals, touches), fits = paths.barrier, []
        values = np.maximum(cash[-1] + units[-1] * history.states[-1, 0], 0.0)
        for k in reversed(range(len(lines) - 1)):
            if survivals.size:
                values = touches[k] + survivals[k] * values
            mesh, gains = history.mesh(k), cash[k] + units[k] * history.states[k, 0]
            design = history.design(k, mesh)
            fit = design.fit(values - gains, np.maximum(-cash[k] - units[k] * mesh.first, 0.0))
            # Where no path pays there is nothing to hedge, and rounding must not pass for a price.
            worthless = ~values.any(axis=1)
            fit[worthless, design.known :] = 0.0
            premiums, hedges = design.fitted(fit)
            waiting = _OWN_SHARE * (values - hedges) + (1.0 - _OWN_SHARE) * (gains + premiums)
            waiting[worthless] = 0.0
            values = np.where((gains > 0.0) & (premiums <= 0.0), gains, waiting)
            fits.append((mesh, fit))
        return cls(alike, lines, fits[::-1], paths.mixes)

    def tally(self, block: Block) -> Floats:
        """Return the tally of `kernels.mc.exercise` at expiry, worked out once for a block."""
        if self not in block.answers:
            block.answers[self] = self._follow(block)
        return np.asarray(block.answers[self])

    def _follow(self, block: Block) -> Floats:
        first = self.alike[0]
        history, (survivals, touches) = _observe(block, first, first.dates, self.mixes)
        tally, alive = np.zeros((4, len(self.alike), block.size)), np.ones(block.size)
        tally[BEST], tally[WAITED] = -np.inf, np.inf
        for k, (mesh, fit) in enumerate(self.fits):
            premiums, hedges = history.design(k, mesh).fitted(fit)
            choose(k - 1, history.states[k, 0], self.lines[k], premiums, alive, tally)
            if survivals.size:
                hedges = alive * (hedges - touches[k])
                alive = alive * survivals[k]
            tally[ACCOUNT] -= hedges
        last, (cash, units) = len(self.fits) - 1, self.lines[-1].T[..., None]
        gains = np.maximum(cash + units * history.states[-1, 0], 0.0)
        final, held = tally[ACCOUNT] + alive * gains, np.isinf(tally[WAITED])
        tally[BEST] = np.maximum(tally[BEST], final)
        tally[PAID] = np.where(held, final, tally[PAID])
        tally[WAITED] = np.where(held, last + (gains == 0.0), tally[WAITED])
        return tally


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    """When to exercise one schedule, and how to hedge it until then."""

    rules: _Rules
    place: int

    @property
    def schedule(self) -> Bermudan:
        return self.rules.alike[self.place]

    def present_value(self, block: Block) -> Floats:
        """Return today's value of what each path is paid, less the hedge's gains until then."""
        return np.asarray(self.rules.tally(block)[PAID, self.place])

    def regret(self, block: Block) -> Floats:
        """Return what foresight adds to that. Its mean is at least what the best rule would add."""
        tally = self.rules.tally(block)
        return np.asarray(tally[BEST, self.place] - tally[PAID, self.place])

    def dates_waited(self, block: Block) -> Ints:
        """Return how many of its dates each path lets pass, if no barrier stops it first."""
        return np.asarray(self.rules.tally(block)[WAITED, self.place], np.int64)


def learn(
    wanted: Sequence[Bermudan], timeline: Timeline, sampler: Sampler, paths: int = TRAINING_PATHS
) -> list[ExerciseRule]:
    """Return a rule for each schedule, learnt on about so many paths."""
    distinct = [*dict.fromkeys(wanted)]
    found: dict[Bermudan, ExerciseRule] = {}
    for sharing in _sharing_paths(distinct, _room(sampler, min(paths, _MOST_PATHS))):
        training = _TrainingPaths.draw(sharing, timeline, sampler, paths)
        for places in groups(sharing, lambda schedule: schedule.dates):
            rules = _Rules.learn([sharing[n] for n in places], training, timeline.curves)
            found |= {each: ExerciseRule(rules, place) for place, each in enumerate(rules.alike)}
    return [found[schedule] for schedule in wanted]


def _room(sampler: Sampler, count: int) -> int:
    """Return how many paths can be held on `count` dates, or how many dates on `count` paths."""
    return _TRAINING_NUMBERS // (count * min(sampler.drivers, HEDGED_DRIVERS))


def _sharing_paths(wanted: Sequence[Bermudan], most_dates: int) -> Iterator[list[Bermudan]]:
    """Yield the schedules in batches that see the same thing, on few enough dates between them."""

    def seen(schedule: Bermudan) -> Any:
        underlying, bump = schedule.right.underlying, schedule.bump
        return schedule if schedule.right.corridor else (underlying, bump if underlying else 1.0)

    for group in groups(wanted, seen):
        alike = sorted((wanted[n] for n in group), key=lambda each: each.dates[::-1])
        room = max(most_dates, len({date for each in alike for date in each.dates}) // _MOST_DRAWS)
        batch: list[Bermudan] = []
        dates: set[float] = set()
        for schedule in alike:
            if batch and len(dates.union(schedule.dates)) > max(room, len(dates)):
                yield batch
                batch, dates = [], set()
            batch.append(schedule)
            dates.update(schedule.dates)
        yield batch


def _observe(
    block: Block, schedule: Bermudan, dates: Sequence[float], mixes: Floats
) -> tuple[History, tuple[Floats, Floats]]:
    """Return the paths' history on `dates`, and the `knock_outs` of the schedule."""
    right, bumped = schedule.right, block.bumped(schedule.bump)
    history = History.of(bumped if right.underlying else block, dates, right.underlying, mixes)
    return history, knock_outs(right, schedule.dates, bumped)
