"""For each underlying, whether a day's run is there, and if not, why."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cache
from pathlib import PurePath
from typing import Literal

from volmill.errors import StoreError
from volmill.market.clock import calendar_named
from volmill.storage.age import is_future
from volmill.storage.attempts import Attempt, attempts_of
from volmill.storage.manifest import Manifest
from volmill.storage.store import Entry, Store
from volmill.storage.upkeep import run_faults

State = Literal["failed", "withheld", "late", "ok", "retired"]

RETIRED_AFTER = timedelta(days=30)
"""An underlying whose last run is so much older than the store's latest is no longer expected."""

_WORST_FIRST = ("failed", "withheld", "late", "ok", "retired")


@dataclass(frozen=True)
class Status:
    """How one underlying stands on one day: a row of `volmill status`."""

    underlying: str
    """Its name, or the path of input whose underlying is not known."""
    day: date
    """The day asked for, or the last before it on which the market was open."""
    state: State
    why: tuple[str, ...] = ()
    entry: Entry | None = None
    """The day's latest run."""
    served: Entry | None = None
    """The run that readers get in its place, or the same."""
    moves: dict[str, float] = field(default_factory=dict)
    report: str | None = None
    """The report's name in the store."""

    @property
    def is_alarm(self) -> bool:
        return self.state not in ("ok", "retired")


def is_closed(manifest: Manifest, day: date) -> bool:
    """Return whether the calendar of the run's market is known, and shut on that day."""
    calendar = calendar_named(manifest.calendar)
    return calendar is not None and not calendar.is_open(day)


def statuses(
    store: Store, day: date, expected: Iterable[str] = (), *, verify: bool = True
) -> list[Status]:
    """Return the worst first. Without `expected`, all that the store has seen by then are."""
    survey, named = _Survey(store, day, verify), list(dict.fromkeys(expected))
    if named:
        rows = [survey.status(name, store.entries(name)) for name in named]
    else:
        rows = list(survey.everything())
    return sorted(rows, key=lambda row: (_WORST_FIRST.index(row.state), row.underlying))


class _Survey:
    def __init__(self, store: Store, day: date, verify: bool) -> None:
        self._store, self._day, self._verify = store, day, verify
        self._attempts = cache(lambda day: attempts_of(store, day))

    def everything(self) -> Iterator[Status]:
        runs = {name: self._store.entries(name) for name in self._store.folders()}
        last = {name: next((e for e in runs[name] if e.day <= self._day), None) for name in runs}
        latest = max((entry.day for entry in last.values() if entry), default=date.min)
        tried = {name for attempt in self._attempts(self._day) for name in attempt.underlyings}
        rows = []
        for name in sorted({*runs, *tried}):
            entries, entry = runs.get(name, []), last.get(name)
            if entry and latest - entry.day > RETIRED_AFTER and name not in tried:
                yield Status(name, self._day, "retired", (f"its last run is of {entry.day}",))
            elif entry or name in tried or (entries and is_future(entries[0].day)):
                rows.append(self.status(name, entries))
        yield from rows
        yield from self._unnamed([row.entry for row in rows if row.entry])

    def _unnamed(self, runs: list[Entry]) -> Iterator[Status]:
        """Yield the input of no known underlying that has not been published since."""
        for attempt in (each for each in self._attempts(self._day) if not each.underlyings):
            if not any(
                PurePath(manifest.source).is_relative_to(attempt.source)
                for _, manifest in self._store.readable(runs)
                if manifest.created > attempt.created
            ):
                yield Status(attempt.source, self._day, _state_of(attempt), (attempt.cause,))

    def status(self, name: str, entries: list[Entry]) -> Status:
        current = [entry for entry in entries if not entry.withdrawn]
        so_far = [entry for entry in current if entry.day <= self._day]
        day = self._due(so_far)
        tried = [each for each in self._attempts(day) if name in each.underlyings]
        served = next((e for e, m in self._store.readable(so_far) if m.served), None)
        row = Status(name, day, "late", served=served)
        if so_far and so_far[0].day == day:
            row = self._of_run(replace(row, entry=so_far[0]), so_far[0], tried)
        elif any(entry.day == day for entry in entries):
            row = replace(row, state="failed", why=("the day's run has been rolled back",))
        elif tried:
            row = replace(row, state=_state_of(tried[-1]), why=(tried[-1].cause,))
        else:
            row = replace(row, why=(f"there is no run of {day}",))
        if current and is_future(current[0].day) and current[0].day > self._day:
            why = f"run {current[0].id} is dated in the future, and is served as the latest"
            row = replace(row, state="failed", why=(why, *row.why), served=current[0])
        return row

    def _due(self, entries: list[Entry]) -> date:
        """Return the last day by which a run is due: one that is open, or that has a run."""
        manifest = next((manifest for _, manifest in self._store.readable(entries)), None)
        weekends = len({entry.day for entry in entries[:14] if entry.day.weekday() >= 5}) > 1

        def is_shut(day: date) -> bool:
            if manifest is not None and manifest.calendar:
                return is_closed(manifest, day)
            return day.weekday() >= 5 and not weekends

        day = self._day
        while not (entries and entries[0].day == day) and is_shut(day):
            day -= timedelta(days=1)
        return day

    def _of_run(self, row: Status, entry: Entry, tried: list[Attempt]) -> Status:
        try:
            manifest = self._store.manifest(entry)
        except StoreError as error:
            return replace(row, state="failed", why=(str(error),), served=None)
        page, records = entry.file("html"), manifest.models
        report = page if self._store.folder.exists(page) else None
        row = replace(row, moves=manifest.moves, report=report)
        if self._verify and (faults := run_faults(self._store, entry)):
            return replace(row, state="failed", why=(faults[0],), served=None)
        failed = [f"{n} failed: {'; '.join(r.failures)}" for n, r in records.items() if r.failures]
        failed += [a.cause for a in tried if a.created > manifest.created and a.fault != "missing"]
        withheld = manifest.withheld or [
            f"{name}: {cause}" for name, record in records.items() for cause in record.withheld
        ]
        released = [str(manifest.release)] if manifest.release else []
        released += manifest.release.causes if manifest.release else ()
        why = tuple(dict.fromkeys([*withheld, *failed, *released, *manifest.alerts]))
        return replace(row, state="withheld" if withheld else "failed" if failed else "ok", why=why)


def _state_of(attempt: Attempt) -> State:
    return "late" if attempt.fault == "missing" else "failed"
