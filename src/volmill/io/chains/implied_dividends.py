"""Estimates regular cash dividends from an American chain that comes without a table of them.

Forwards step down over an ex-date, which gives the amount and the expiries between which it falls.
Calls are exercised just before it, so their premiums say where between them it lies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import groupby

import numpy as np

from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.implied_curves import ImpliedCurves, KnownInputs, imply_american, yield_trend
from volmill.io.chains.parity import Parity, matched, pairs_of
from volmill.io.dividends import ex_time
from volmill.io.draft import Draft
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock
from volmill.market.dividends import Dividends

_PERIODS = {91: "quarter", 182: "half year", 364: "year"}
_FEWEST_EXPIRIES = 4
_SMALLEST, _LARGEST = 5e-4, 0.1  # of spot
_CONVINCING, _EXCUSED = 20.0, 6.0
"""Dividends must lower chi-squared by the first, or raise it by under the second if likely."""
_LIKELY_YIELD = 0.0075
"""A listed share that yields more than this most likely pays it in cash."""
_USUAL_BORROW = 0.004
_TRIED, _ROUNDS = 3, 12
_PAIRS_TRIED = 10  # of each expiry
_FORWARD_NOISE, _CARRY_NOISE, _CARRY_BEND = 2e-4, 1e-3, 5e-3
"""What else moves log forwards: at each expiry, as a random walk, and as a slope of the rates."""
_SPOT_NOISE = 1e-3
_NO_YIELD = 1e-3
_YEARS_BEYOND = 10.0
"""For so long after the last expiry the dividends go on, as proportions of spot."""


@dataclass(frozen=True, eq=False)
class _Schedule:
    """Equal dividends, one every `period` days, with the first in `first` days."""

    period: int
    first_days: list[int]
    """Days to the first ex-date, all of which put the same dividends before each expiry."""
    first: int
    share: float = 0.0
    """Each dividend's share of spot."""
    misfit: float = np.inf

    def days(self, years: float) -> Floats:
        return np.arange(self.first, 365.0 * years + 0.5, self.period)


def with_implied_dividends(
    draft: Draft, clock: Clock, chain: ChainQuotes, implied: ImpliedCurves, known: KnownInputs
) -> tuple[ImpliedCurves, KnownInputs]:
    """Return the fit under the dividends that the chain shows, if any, and warn of them."""
    if draft.keys.dividends:
        _check_table(draft, implied.parity, known)
        return implied, known
    search = _Search(clock, _thinned(chain), known)
    best = search.best(implied) if implied.parity.expiries.size >= _FEWEST_EXPIRIES else None
    if best is None:
        trend = yield_trend(implied.parity, known.dividends)
        if known.is_listed or (trend or 0.0) > _NO_YIELD:
            draft.warnings.append(
                "no dividends are stated and the chain does not show their dates, so any are taken"
                " as a yield, which biases the rate and early exercise; set dividends to a table"
                " ex_date,amount, with no rows if none are paid"
            )
        return implied, known
    known = replace(known, dividends=search.dividends(best, implied.parity, _YEARS_BEYOND))
    amount = best.share * implied.parity.forwards[0]
    first = clock.roll(clock.today + timedelta(best.first))
    estimate = f"{amount:.3g} each {_PERIODS[best.period]} from about {first}"
    draft.conventions["dividends"] = f"estimated from the chain: {estimate}"
    draft.warnings.append(
        f"no dividends are stated; the chain shows {estimate}, which is used; set dividends to a"
        " table ex_date,amount"
    )
    return imply_american(chain, implied, known), known


def _check_table(draft: Draft, parity: Parity, known: KnownInputs) -> None:
    times = known.dividends.times
    if times.size > 1 and parity.expiries[-1] - times[-1] > 1.5 * np.diff(times).max():
        draft.warnings.append(
            f"dividends ends after {times[-1]:.2f} years and the options after"
            f" {parity.expiries[-1]:.2f}; later dividends are taken as a yield, so extend the table"
        )


@dataclass(frozen=True, eq=False)
class _Search:
    """Looks for the schedule of dividends that best explains a chain."""

    clock: Clock
    chain: ChainQuotes
    known: KnownInputs

    def best(self, start: ImpliedCurves) -> _Schedule | None:
        """Return the likeliest schedule, or None if a smooth yield explains the chain as well."""
        smooth = _forward_fit(start.parity, None)[1]
        trend = yield_trend(start.parity, self.known.dividends) or 0.0
        margin = -_EXCUSED if self.known.is_listed and trend > _LIKELY_YIELD else _CONVINCING
        guesses = [_refitted(each, start.parity) for each in _schedules(start.parity.expiries)]
        guesses = [each for each in guesses if each.misfit < smooth - 0.3 * margin]
        if not guesses:
            return None
        guesses.sort(key=lambda each: each.misfit)
        tried = [self._tried(each, start) for each in guesses[:_TRIED]]
        best, fit = min(tried, key=lambda each: each[0].misfit)
        # Halve the stretch in which the first ex-date may lie, moving only on clear evidence.
        for share in (4, 8, 16) if np.isfinite(best.misfit) else ():
            step = round(len(best.first_days) / share)
            days = {best.first - step, best.first + step}.intersection(best.first_days)
            for day in sorted(days - {best.first}, reverse=True):
                other, other_fit = self._tried(replace(best, first=day), fit)
                if other.misfit < best.misfit - 2.0:
                    best, fit = other, other_fit
                    break
        plain = imply_american(self.chain, start, self.known)
        return best if best.misfit < smooth + self._parity_misfit(plain) - margin else None

    def dividends(self, schedule: _Schedule, parity: Parity, beyond: float = 0.0) -> Dividends:
        last, today = float(parity.expiries[-1]), self.clock.today
        days = schedule.days(last + beyond).tolist()
        times = np.array([ex_time(self.clock, today + timedelta(day)) for day in days])
        is_cash = times <= last
        cash = is_cash * schedule.share * parity.forwards[0]
        return Dividends(times, cash, np.where(is_cash, 0.0, schedule.share))

    def _tried(self, schedule: _Schedule, start: ImpliedCurves) -> tuple[_Schedule, ImpliedCurves]:
        """Return the schedule and the curves that bear each other out, with their misfit."""
        implied, known = start, self.known
        for _ in range(_ROUNDS):
            known = replace(known, dividends=self.dividends(schedule, implied.parity))
            share, rate = schedule.share, implied.parity.rate.rates[-1]
            implied = imply_american(self.chain, implied, known, rounds=1)
            schedule = _refitted(schedule, implied.parity, _USUAL_BORROW)
            is_steady = abs(implied.parity.rate.rates[-1] - rate) < 2e-4
            if is_steady and abs(schedule.share - share) < 0.005 * share:
                break
        misfit = schedule.misfit + self._parity_misfit(implied)
        if known.spot and (spot := implied.converter.exercise_spot):
            # Spot may be mistimed, so it only breaks ties over a dividend before the first expiry.
            misfit += min((np.log(known.spot / spot) / _SPOT_NOISE) ** 2, 3.0)
        return replace(schedule, misfit=misfit), implied

    def _parity_misfit(self, implied: ImpliedCurves) -> float:
        """Return -2 ln(likelihood) of the pairs' misses, with five independent ones an expiry."""
        misses = implied.misses() * implied.pairs.width / pairs_of(self.chain).width
        mean_square = np.mean(np.minimum(misses, 3.0) ** 2) + 0.01
        return float(5.0 * implied.parity.expiries.size * np.log(mean_square))


def _schedules(expiries: Floats) -> Iterator[_Schedule]:
    """Yield one schedule for each way in which regular ex-dates can fall between the expiries."""
    for period in _PERIODS:
        counts = (tuple(_counts(first, period, expiries)) for first in range(1, period + 1))
        for _, run in groupby(enumerate(counts, 1), key=lambda each: each[1]):
            days = [day for day, _ in run]
            yield _Schedule(period, days, days[len(days) // 2])


def _counts(first: int, period: int, expiries: Floats) -> Floats:
    """Return the number of ex-dates before each expiry."""
    days = np.ceil(365.0 * expiries - 0.5)
    return np.asarray(np.maximum((days - first) // period + 1.0, 0.0))


def _refitted(schedule: _Schedule, parity: Parity, borrow: float = np.inf) -> _Schedule:
    counts = _counts(schedule.first, schedule.period, parity.expiries)
    share, misfit = _forward_fit(parity, counts, borrow)
    if not _SMALLEST < share < _LARGEST:
        return replace(schedule, misfit=np.inf)
    return replace(schedule, share=share, misfit=misfit)


def _forward_fit(
    parity: Parity, counts: Floats | None, borrow: float = np.inf
) -> tuple[float, float]:
    """Return the drop at each dividend, and chi-squared, of log forwards about a steady carry.

    `borrow` is how far that carry is expected to be from the rate.
    """
    times = parity.expiries
    # The errors are doubled, as they leave out those of the premiums.
    covariance = (
        np.diag((2.0 * parity.errors) ** 2 + _FORWARD_NOISE**2)
        + _CARRY_NOISE**2 * np.minimum.outer(times, times)
        + _CARRY_BEND**2 * np.outer(times**2, times**2)
    )
    columns = [np.ones(times.size), times, *([] if counts is None else [-counts])]
    logs = np.log(parity.forwards / parity.forwards[0])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.column_stack([*columns, logs]))
    prior = np.zeros(len(columns) + 1)
    prior[[1, -1]] = 1.0 / borrow, parity.rate.rates.mean() / borrow
    whitened = np.vstack([whitened, prior])
    fitted = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0]
    misses = whitened[:, -1] - whitened[:, :-1] @ fitted
    return float(-np.expm1(-fitted[-1])), float(misses @ misses)


def _thinned(chain: ChainQuotes) -> ChainQuotes:
    """Return a few pairs of each expiry, spread over those in which both options have a bid."""
    calls, puts = matched(chain)
    kept = []
    for expiry in np.unique(chain.expiry[calls]):
        here = np.flatnonzero(chain.expiry[calls] == expiry)
        bid = here[np.minimum(chain.bid[calls[here]], chain.bid[puts[here]]) > 0.0]
        here = bid if bid.size else here
        kept.append(
            here[np.unique(np.linspace(0, here.size - 1, _PAIRS_TRIED).round().astype(int))]
        )
    chosen = np.concatenate(kept)
    return chain.select(np.sort(np.r_[calls[chosen], puts[chosen]]))
