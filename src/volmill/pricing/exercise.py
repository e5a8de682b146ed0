"""Early exercise by regression (Longstaff and Schwartz 2001).

Rules are learnt on paths of their own, so prices carry no foresight. Each regression also fits a
hedge in the step's Brownian increments and takes it out of the payments, as in Potters, Bouchaud
and Sestovic (2001); that leaves little noise for the earlier dates to learn from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.kernels import regression
from volmill.kernels.jit import Floats, Ints
from volmill.pricing.contracts import EarlyExercise, Payoff
from volmill.pricing.grids import SAME_TIME
from volmill.pricing.sampling import Sampler
from volmill.pricing.scenarios import Block, Timeline

_AMERICAN_DATES = 48  # to twice as many
_KNOTS = 48
_KNOT_REACH = 3.5  # standard deviations
_TRAINING_PATHS = (2048, 32768)
_TRAINING_NUMBERS = 1 << 23


def schedules(contract: EarlyExercise) -> list[tuple[float, tuple[float, ...]]]:
    """Weights and Bermudan schedules whose sum stands for the contract.

    An American is extrapolated from two, as in Geske and Johnson (1984): what a Bermudan lacks is
    proportional to the sum of its squared gaps. Gaps are powers of two, so expiries share dates.
    """
    if not contract.american:
        return [(1.0, contract.exercise)]
    expiry = contract.expiry
    gap = 2.0 ** np.floor(np.log2(expiry / _AMERICAN_DATES))
    dense, sparse = (
        np.r_[np.arange(0.0, expiry - SAME_TIME, step), expiry] for step in (gap, 2 * gap)
    )
    lacking = [np.sum(np.diff(dates) ** 2) for dates in (dense, sparse)]
    weight = float(lacking[0] / (lacking[1] - lacking[0]))
    return [(1.0 + weight, tuple(dense[1:].tolist())), (-weight, tuple(sparse[1:].tolist()))]


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    dates: tuple[float, ...]
    lines: Floats
    """At each date, today's value of exercise as cash and units of moneyness."""
    spans: Floats
    premiums: Floats
    """At each date, the fitted value of waiting less that of exercise."""

    def follow(self, block: Block) -> tuple[Floats, Ints]:
        """Today's value of each path's payment, and its date's index (past the last if none)."""
        steps, _ = block.timeline.dates(self.dates)
        return regression.exercise(
            block.log_moneyness,
            steps,
            _features(block, steps),
            self.lines,
            self.spans,
            self.premiums,
        )


@dataclass(frozen=True, eq=False)
class TrainingPaths:
    """Paths kept at the exercise dates. Their number does not depend on the paths priced."""

    timeline: Timeline
    steps: Ints
    log_moneyness: Floats
    features: Floats
    motion: Floats
    """The drivers' Brownian motions, as (date, driver, path)."""

    @classmethod
    def draw(cls, timeline: Timeline, sampler: Sampler, dates: Sequence[float]) -> Self:
        steps = np.unique(timeline.dates(tuple(dates))[0])
        paths = np.clip(_TRAINING_NUMBERS // (steps.size * sampler.drivers), *_TRAINING_PATHS)
        roots = np.sqrt(np.diff(timeline.times))[:, None]
        parts = []
        for normals in sampler.blocks(int(paths)):
            motion = np.cumsum(roots * normals, axis=1)[:, steps - 1].swapaxes(0, 1)
            block = timeline.block(normals)
            parts.append((block.log_moneyness[steps], _features(block, steps), motion))
        return cls(
            timeline, steps, *(np.concatenate(part, -1) for part in zip(*parts, strict=True))
        )

    def rule(self, payoff: Payoff, dates: tuple[float, ...]) -> ExerciseRule:
        steps, forwards = self.timeline.dates(dates)
        rows = np.searchsorted(self.steps, steps)
        discount = self.timeline.curves.discount(dates)
        lines = np.column_stack([discount * payoff.cash, discount * payoff.units * forwards])
        known = self.features.shape[1]
        spans, premiums = np.ones((len(dates), 2)), np.zeros((len(dates), _KNOTS, known))
        offers = (
            cash + units * np.exp(self.log_moneyness[row])
            for row, (cash, units) in zip(rows[::-1], lines[::-1], strict=True)
        )
        paid = np.maximum(next(offers), 0.0)
        for date, offer in zip(range(len(dates) - 2, -1, -1), offers, strict=True):
            levels, features = self.log_moneyness[rows[date]], self.features[rows[date]]
            moves = self.motion[rows[date + 1]] - self.motion[rows[date]]
            spans[date], fit = _regress(levels, np.vstack([features, moves]), paid - offer)
            premiums[date] = fit[:, :known]
            premium = regression.fitted_values(levels, spans[date], premiums[date], features)
            hedge = regression.fitted_values(levels, spans[date], fit[:, known:].copy(), moves)
            paid = np.where((offer > 0.0) & (premium <= 0.0), offer, paid - hedge)
        return ExerciseRule(dates, lines, spans, premiums)


def _features(block: Block, steps: Ints) -> Floats:
    """(date, feature, path): 1, and each of the model's factors and its square."""
    factors = [factor[steps] for factor in block.paths.factors]
    ones = np.ones((steps.size, block.log_moneyness.shape[1]))
    return np.stack([ones, *factors, *(factor**2 for factor in factors)], axis=1)


def _regress(levels: Floats, features: Floats, targets: Floats) -> tuple[Floats, Floats]:
    reach = _KNOT_REACH * levels.std() + 1e-12
    span = np.array([levels.mean() - reach, 2.0 * reach / (_KNOTS - 1)])
    lower, moments = regression.normal_equations(levels, span, _KNOTS, features, targets)
    # A tenth of a path's worth of pull between neighbouring knots settles those that no path meets.
    steps = np.diff(np.eye(_KNOTS), axis=0)
    pull = np.kron(0.1 * steps.T @ steps, np.diag(np.mean(features**2, axis=1)))
    gram = lower + np.tril(lower, -1).T + pull
    gram[np.diag_indices_from(gram)] = gram.diagonal() * (1.0 + 1e-10) + 1e-300
    return span, np.linalg.solve(gram, moments).reshape(_KNOTS, -1)
