"""A book under one simulator: its time grids, what each contract pays, and the estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain

import numpy as np

from volmill.engines import grids
from volmill.engines.dynamics import Simulator
from volmill.engines.mc import exercise
from volmill.engines.mc.history import HEDGED_DRIVERS
from volmill.engines.mc.sampling import REPLICATES, Sampler, coarsened, standard_error
from volmill.engines.mc.scenarios import Block, Timeline
from volmill.errors import VolmillError
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.market.curves import Curves
from volmill.products.base import Contract

_STEPS = 8  # to each expiry at level 0
_LONGEST_STEP = 0.5  # years, at level 0
_FEWEST_STEPS, _MOST_STEPS = 64, 4096  # that a pilot tries: to the first expiry, and in all
_EXTRAPOLATION_ERROR = 1.0 / 3.0  # reached where spot is at the exercise boundary
_LOSS_PER_GAP = 0.05  # against grids, an exercise rule loses up to twice this share of its dual gap

Payer = Callable[[Block], Floats]


@dataclass(frozen=True, eq=False)
class Estimate:
    means: Floats
    """Today's value by contract and replicate. Combine these to get a combination's error."""
    coarse_means: Floats
    """The same with steps twice as long; equal to `means` where that was not measured."""
    exercise_error: Floats
    """What an exercise rule may lose, and what extrapolating an American may have left."""
    duality_gap: Floats
    """The best rule of exercise would add no more than this. It is 0 without early exercise."""
    grain: Floats
    """The range of one path's payments, over the number of paths."""
    paths: int
    level: int
    resolved: bool
    """False if even these steps were too long for the ripples in the model's vol."""

    @property
    def value(self) -> Floats:
        return np.asarray(self.means.mean(axis=1))

    @property
    def noise(self) -> Floats:
        """Sobol points can give every replicate of a digital the same count, by chance."""
        spread = standard_error(self.means)
        return np.where(spread > 1e-9 * self.grain, spread, self.grain)

    @property
    def stderr(self) -> Floats:
        """Sampling noise together with the measured effects of time steps and early exercise."""
        return np.asarray(
            np.sqrt(self.noise**2 + self.step_effect(1.0) ** 2 + self.exercise_error**2)
        )

    def step_effect(self, discount_noise: float) -> Floats:
        """Size of the change from halving the step, net of that many of its standard errors."""
        change = self.means - self.coarse_means
        excess = change.mean(axis=1) ** 2 - (discount_noise * standard_error(change)) ** 2
        return np.asarray(np.sqrt(np.maximum(excess, 0.0)))


@dataclass(frozen=True, eq=False)
class SimulatedBook:
    """Contracts' dates are calendar years; knots and grids are in variance time."""

    simulator: Simulator
    contracts: Sequence[Contract]
    curves: Curves
    seed: int
    bumps: Sequence[float]
    """What today's spot is multiplied by, for each contract."""
    like: "SimulatedBook | None" = None
    """The same contracts on another variance clock. Its times join the grid, to share paths."""
    training_paths: int = exercise.TRAINING_PATHS
    """On which the rules of early exercise are learnt."""
    _timelines: dict[int, Timeline] = field(default_factory=dict)

    @cached_property
    def schedules(self) -> list[list[exercise.Bermudan]]:
        """For each contract, the Bermudans that stand for its right to exercise early, if any."""
        rehedged = self.simulator.drivers <= HEDGED_DRIVERS
        rights = (contract.exercise_right for contract in self.contracts)
        return [
            exercise.schedules(right, self.curves, bump, rehedged) if right else []
            for right, bump in zip(rights, self.bumps, strict=True)
        ]

    @cached_property
    def dates(self) -> list[float]:
        own = {date for contract in self.contracts for date in contract.dates}
        return sorted(own.union(*(schedule.dates for schedule in chain(*self.schedules))))

    @cached_property
    def knots(self) -> Floats:
        curves, breaks = self.curves.on_variance_time, self.simulator.breaks
        if self.sensitive.size:
            kinks = curves.kinks if self._watched.any() else curves.own_time(curves.carry.expiries)
            breaks = np.r_[breaks, kinks]
        knots = grids.knots(curves.own_time(self.dates), breaks)
        return grids.knots(np.r_[knots, self.like.knots]) if self.like else knots

    @cached_property
    def sensitive(self) -> Floats:
        """The expiries of the contracts whose price depends on the time step."""
        own = np.unique(self._expiries[self._watched | (not self.simulator.exact)])
        return np.union1d(own, self.like.sensitive) if self.like else own

    @cached_property
    def _expiries(self) -> Floats:
        return self.curves.variance_time.of([contract.expiry for contract in self.contracts])

    @cached_property
    def _watched(self) -> Bools:
        """Whether each contract has a continuous barrier."""
        return np.array([any(each.continuous for each in c.corridors) for c in self.contracts])

    @cached_property
    def counts(self) -> Ints:
        """Steps between knots at level 0; 0 where one step is exact."""
        following = np.searchsorted(self.sensitive, self.knots[1:] - grids.SAME_TIME)
        longest = np.r_[np.minimum(self.sensitive / _STEPS, _LONGEST_STEP), np.inf][following]
        return np.asarray(np.ceil(np.diff(self.knots) / longest * (1.0 - 1e-9)), np.int64)

    def times(self, level: int) -> Floats:
        counts = np.maximum(self.counts, 1)
        return grids.subdivided(self.knots, counts << level)

    def levels(self) -> range:
        """Return the levels that are worth trying, each with a coarser one below it."""
        counts = np.maximum(self.counts, 1)
        to_first_expiry = counts[: grids.positions(self.knots, self.sensitive[0])].sum()
        finest = max(int(np.log2(_MOST_STEPS / counts.sum())), 1)
        return range(
            int(np.clip(np.ceil(np.log2(_FEWEST_STEPS / to_first_expiry)), 1, finest)), finest + 1
        )

    def timeline(self, level: int) -> Timeline:
        if level not in self._timelines:
            self._timelines.pop(level - 2, None)
            times = self.times(level)
            self._timelines[level] = Timeline(times, self.simulator.on(times), self.curves)
        return self._timelines[level]

    def sampler(self, times: Floats, seed: int) -> Sampler:
        expiries = np.r_[self._expiries, self.like._expiries if self.like else ()]
        key_steps = np.unique(grids.positions(times, expiries))
        return Sampler(times, self.simulator.drivers, seed, key_steps)

    @cached_property
    def payers(self) -> list[list[tuple[float, Payer]]]:
        """Each contract as a weighted sum of what gives today's value of payments on a block."""
        return [
            [(rule.schedule.weight, rule.present_value) for rule in rules]
            or [(1.0, partial(_bumped_value, contract, bump))]
            for contract, rules, bump in zip(self.contracts, self._rules, self.bumps, strict=True)
        ]

    @cached_property
    def _rules(self) -> list[list[exercise.ExerciseRule]]:
        """For each contract, the rule of each of its `schedules`."""
        if not (schedules := [*chain(*self.schedules)]):
            return [[] for _ in self.contracts]
        timeline = self.timeline(int(self.counts.any()))
        sampler = self.sampler(timeline.times, -1 - self.seed)  # a stream that no user can choose
        rules = iter(exercise.learn(schedules, timeline, sampler, self.training_paths))
        return [[next(rules) for _ in own] for own in self.schedules]

    def run(self, paths: int, level: int, with_coarse: bool) -> Estimate:
        """Price at this level, and `with_coarse` at the one below on the same paths."""
        sums, blocks = np.zeros((1 + with_coarse, sum(map(len, self.payers)), REPLICATES + 1)), 0
        regrets = np.zeros(len(self.contracts))
        for normals in self.sampler(self.times(level), self.seed).blocks(int(paths)):
            blocks += 1
            block = self.timeline(level).block(normals)
            sums[0] += self._totals(block)
            regrets += [rules[0].regret(block).sum() if rules else 0.0 for rules in self._rules]
            del block  # before the next is made
            if with_coarse:
                sums[1] += self._totals(self.timeline(level - 1).block(coarsened(normals)))
        each = -(-paths // REPLICATES)
        gaps = regrets / (each * REPLICATES)
        return self._estimate(sums[..., :-1] / each, sums[0, :, -1] / blocks, gaps, paths, level)

    def _totals(self, block: Block) -> Floats:
        """Return what a block pays, by payer and replicate, and then the range of its payments."""
        payments = (payer(block).reshape(REPLICATES, -1) for _, payer in chain(*self.payers))
        return np.array([np.append(each.sum(axis=1), np.ptp(each[0])) for each in payments])

    def _estimate(
        self, parts: Floats, ranges: Floats, gaps: Floats, paths: int, level: int
    ) -> Estimate:
        """Combine mean payments by grid, payer and replicate. A second grid has longer steps."""
        if not np.isfinite(parts).all():
            raise VolmillError("the model's paths left the range of floating point")
        weights = [weight for weight, _ in chain.from_iterable(self.payers)]
        firsts = np.cumsum([0, *map(len, self.payers[:-1])])
        means = np.add.reduceat(np.array(weights)[:, None] * parts, firsts, axis=1)
        extrapolation = _EXTRAPOLATION_ERROR * np.abs((means[0] - parts[0, firsts]).mean(axis=1))
        # An American that is worth more dead than alive is exercised today.
        spots = self.curves.spot * np.array(self.bumps)
        floors = np.array([c.floor(spot) for c, spot in zip(self.contracts, spots, strict=True)])
        shortfall = floors - means[0].mean(axis=1)
        dead, lifted = shortfall > 0.0, np.maximum(shortfall, 0.0)
        means[:, dead] = floors[dead, None]
        exercise_error = np.maximum(np.hypot(extrapolation, _LOSS_PER_GAP * gaps) - lifted, 0.0)
        gaps = np.maximum(gaps - lifted, 0.0)
        grain = np.where(dead, 0.0, ranges[firsts] / paths)
        resolved = self.timeline(level).resolved
        return Estimate(means[0], means[-1], exercise_error, gaps, grain, paths, level, resolved)


def present_value(contract: Contract, paths: Block) -> Floats:
    """Return today's value of each path's cash flows."""
    total = np.zeros(paths.size)
    for time, amount in contract.cash_flows(paths):
        total += paths.discount(time) * amount
    return total


def _bumped_value(contract: Contract, bump: float, block: Block) -> Floats:
    return present_value(contract, block.bumped(bump))
