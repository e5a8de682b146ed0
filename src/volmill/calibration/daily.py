"""A scheduled run: it catches up, and then takes up the day's input until its deadline."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from volmill.calibration.batch import Batch, Outcome
from volmill.calibration.origins import Origins, absolute
from volmill.calibration.plan import Plan, read_plan, record_attempts, update_page
from volmill.calibration.progress import Progress, days_before, is_settled
from volmill.calibration.request import Request, dated, has_pattern
from volmill.calibration.timetable import Timetable
from volmill.storage.attempts import Attempt
from volmill.storage.manifest import Manifest
from volmill.storage.status import is_closed

log = logging.getLogger(__name__)

_AWAITED = ("missing", "stale", "unreadable")


@dataclass
class DailyRun:
    """It knows neither engine: whoever runs it says how to calibrate, to alert and to wait."""

    request: Request
    day: date
    timetable: Timetable
    calibrate: Callable[[Plan], Batch]
    alert: Callable[[Sequence[str]], None]
    """Gets each failure once: at once, or at the deadline if new input could still mend it."""
    sleep: Callable[[float], None] = time.sleep
    then: Callable[[set[str]], list[str]] = lambda closed: []
    """Follows each look at the day, with the underlyings that are shut. Returns its failures."""
    published: list[Outcome] = field(default_factory=list, init=False)
    _told: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        self._progress = Progress(self.request)
        self._origins = Origins(self._progress.store)

    def run(self) -> list[str]:
        """Return the failures that stand at the end."""
        earlier = self._catch_up()
        self._tell(earlier)
        if self.timetable.is_holiday(self.day):
            log.info("%s is a holiday", self.day)
            return earlier
        while True:
            signature = self._progress.signature(self.day)
            is_last = self.timetable.seconds_left() <= 0.0
            failures, is_over = self._look(signature, is_last)
            if is_over:
                self._tell(failures)
                return [*earlier, *failures]
            self._await_change(signature)

    def _catch_up(self) -> list[str]:
        days = days_before(self.day, self.timetable.catch_up)
        pending = self._progress.pending(d for d in days if not self.timetable.is_holiday(d))
        if not pending:
            return []
        is_dated = any(map(has_pattern, self.request.markets))
        span = min(pending), max(pending)
        plan = read_plan(
            replace(self.request, day=None, span=span, warm_start=None), warn_of_gaps=False
        )
        specs = self._progress.missed(
            [s for s in plan.specs if s.day in pending], [*days, self.day]
        )
        attempts = [
            attempt
            for attempt in plan.attempts
            # A file without a date in its path is today's, and so is any problem with it.
            if attempt.day in pending and attempt.fault != "missing" and is_dated
            if not self._is_excused(attempt)
        ]
        if specs:
            log.info("Catching up on %s", ", ".join(dict.fromkeys(str(s.day) for s in specs)))
        outcomes = self._work(replace(plan, specs=specs, attempts=attempts))
        unsettled = {outcome.spec.day for outcome in outcomes if not is_settled(outcome)}
        for day in pending.keys() - unsettled:
            self._progress.mark(day, pending[day])
        return [attempt.cause for attempt in attempts] + _failures(outcomes)

    def _look(self, signature: bytes, is_last: bool) -> tuple[list[str], bool]:
        """Calibrate what is new. Return the day's failures, and whether to stop watching."""
        plan = read_plan(replace(self.request, day=self.day))
        attempts = [attempt for attempt in plan.attempts if not self._is_excused(attempt)]
        attempts += self._absent(plan)
        done = {spec: self._progress.outcome(spec) for spec in plan.specs}
        new = [spec for spec, outcome in done.items() if outcome is None]
        outcomes = self._work(replace(plan, specs=new, attempts=attempts))
        outcomes += filter(None, done.values())
        self._tell(_failures(outcomes) + [a.cause for a in attempts if a.fault not in _AWAITED])
        if all(map(is_settled, outcomes)):
            self._progress.mark(self.day, signature)
        if not (plan.specs or attempts):
            log.info("%s is a holiday of every market", self.day)
            return [], True
        closed = {name for name, run in self._origins.latest.items() if is_closed(run, self.day)}
        failures = [attempt.cause for attempt in attempts] + _failures(outcomes) + self.then(closed)
        if not is_last:
            awaited = "".join(f"; {a.cause}" for a in attempts if a.fault in _AWAITED)
            log.info("Watching the input until %s%s", self.timetable.deadline, awaited)
        return failures, is_last

    def _work(self, plan: Plan) -> list[Outcome]:
        record_attempts(plan)
        if not plan.specs:
            if plan.attempts:
                update_page(plan)
            return []
        outcomes = self.calibrate(replace(plan, problems=[])).outcomes
        self.published += outcomes
        return [*outcomes]

    def _await_change(self, handled: bytes) -> None:
        """Return at the deadline, or once the files have changed and then stopped changing."""
        last = handled
        while (left := self.timetable.seconds_left()) > 0.0:
            self.sleep(min(self.timetable.poll_seconds, left))
            previous, last = last, self._progress.signature(self.day)
            if last == previous != handled:
                return

    def _is_excused(self, attempt: Attempt) -> bool:
        """Return whether there is no new input because its markets were shut."""
        runs = [self._origins.latest.get(name) for name in attempt.underlyings]
        shut = [run is not None and is_closed(run, attempt.day) for run in runs]
        return attempt.fault in ("missing", "stale") and bool(shut) and all(shut)

    def _absent(self, plan: Plan) -> list[Attempt]:
        """Return a record for each market that a folder held on its last open day, and lacks."""
        accounted = {spec.market.underlying for spec in plan.specs}
        accounted |= {name for attempt in plan.attempts for name in attempt.underlyings}
        return [
            Attempt(
                day=self.day,
                fault="missing",
                cause=f"{named}: the input of {run.underlying} for {self.day} is missing",
                source=absolute(named),
                underlyings=(run.underlying,),
            )
            for argument in self.request.markets
            for named in [dated(argument, self.day)]
            for run in self._origins.held_by(named, argument, self.day)
            if run.underlying not in accounted and self._is_next_due(run)
        ]

    def _is_next_due(self, run: Manifest) -> bool:
        between = days_before(self.day, (self.day - run.asof.date()).days - 1)
        skipped = [day for day in between if day.weekday() < 5 and not is_closed(run, day)]
        return run.asof.date() < self.day and not skipped and not is_closed(run, self.day)

    def _tell(self, failures: Sequence[str]) -> None:
        if new := [line for line in dict.fromkeys(failures) if line not in self._told]:
            self._told.update(new)
            self.alert(new)


def _failures(outcomes: Sequence[Outcome]) -> list[str]:
    return [line for outcome in outcomes for line in outcome.failures]
