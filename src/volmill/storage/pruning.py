"""Which runs and leftovers a store can do without."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

from volmill.storage.age import is_future
from volmill.storage.folders import PARTIAL
from volmill.storage.manifest import RUN_ID, Manifest
from volmill.storage.store import STAGES, Entry, Store, folder_name
from volmill.storage.upkeep import run_faults

_ABANDONED_AFTER = timedelta(days=1)
# The backslash escapes the dot with which the suffix starts.
_PARTIAL = rf".*\{PARTIAL}"
_RUN_FILE = re.compile(
    rf"(?P<id>{RUN_ID.pattern})\.(zarr|html|results|withdrawn|{_PARTIAL})|SERVED\.{_PARTIAL}"
)
_STAGE_FILE = re.compile(rf"[0-9a-f]{{64}}(\.{_PARTIAL})?")


@dataclass
class Pruning:
    """A run expires only in favour of one whose every file has just been verified."""

    store: Store
    underlying: str
    damaged: dict[Entry, str] = field(default_factory=dict)
    """The first fault of each run that would have replaced others."""
    _sound: set[Entry] = field(default_factory=set)

    def expired(self, *, keep_days: int | None = None, superseded: bool = False) -> list[Entry]:
        """Return the runs before the last `keep_days` days, and those that no reader would get.

        The latest run, and the last good run of each model, never expire.
        """
        if not (keep_days or superseded):
            return []
        # A run that is dated in the future is a mistake, and displaces nothing.
        entries = [e for e in self.store.entries(self.underlying) if not is_future(e.day)]
        current = [entry for entry in entries if not entry.withdrawn]
        manifests = dict(self.store.readable(current))
        kept = self._holders(current, manifests)
        days = sorted({e.day for e, m in manifests.items() if not m.withheld}, reverse=True)
        first_kept = days[:keep_days][-1] if keep_days and days else date.min
        recent = [entry for entry in entries if entry.day >= first_kept]
        if not superseded:
            kept.update(recent)
        else:
            for _, runs in groupby(recent, lambda entry: entry.day):
                kept |= self._needed_on_its_day(list(runs), manifests)
        if self.damaged or not self._sound:
            kept.update(entry for entry in entries if entry.withdrawn)
        return [entry for entry in entries if entry not in kept]

    def _needed_on_its_day(self, runs: list[Entry], manifests: dict[Entry, Manifest]) -> set[Entry]:
        current = [entry for entry in runs if not entry.withdrawn]
        if len(runs) == 1:
            return set(current)
        holders = self._holders(current, manifests)
        readable = [entry for entry in current if entry in manifests]
        if readable:
            # A correction that lost to a later time of day was not replaced by it.
            last_written = max(readable, key=lambda entry: manifests[entry].created)
            if last_written.id.asof != readable[0].id.asof:
                holders.add(last_written)
        return holders

    def _holders(self, entries: list[Entry], manifests: dict[Entry, Manifest]) -> set[Entry]:
        """Return the first sound run, the first for each model, and the damaged ones before."""
        holders, held = set(), set[str]()
        for entry in entries:
            # The name "" stands for the run as a whole.
            offers = {"", *manifests[entry].served} if entry in manifests else {""}
            if offers - held:
                holders.add(entry)
                if self._is_sound(entry):
                    held |= offers
        return holders

    def _is_sound(self, entry: Entry) -> bool:
        if entry not in self._sound and entry not in self.damaged:
            if faults := run_faults(self.store, entry):
                self.damaged[entry] = faults[0]
            else:
                self._sound.add(entry)
        return entry in self._sound


def remove(store: Store, entry: Entry) -> None:
    """Delete a run's files, the manifest first, so that no new reader finds part of it."""
    for suffix in ("json", "zarr", "html", "results", "withdrawn"):
        store.folder.remove(entry.file(suffix))


def unpublished(store: Store, underlying: str) -> list[str]:
    """Return the files of runs without a manifest: being written, interrupted, or half deleted."""
    folder = folder_name(underlying)
    names = set(store.folder.names(folder))
    return [
        f"{folder}/{name}"
        for name in sorted(names)
        if (match := _RUN_FILE.fullmatch(name))
        if name.endswith(PARTIAL) or f"{match['id']}.json" not in names
    ]


def abandoned(store: Store, underlying: str) -> Iterator[str]:
    """Yield what interrupted writers left behind, once it is too old to be anyone's work."""
    stages = f"{folder_name(underlying)}/{STAGES}"
    fits = [
        f"{stages}/{name}" for name in store.folder.names(stages) if _STAGE_FILE.fullmatch(name)
    ]
    for name in (*unpublished(store, underlying), *fits):
        written = store.folder.last_written(name)
        if written is not None and datetime.now(UTC) - written > _ABANDONED_AFTER:
            yield name
