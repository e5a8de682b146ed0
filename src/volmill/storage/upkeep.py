"""Verifying, rolling back and pruning a store."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

from volmill.errors import StoreError
from volmill.storage.folders import PARTIAL
from volmill.storage.manifest import RUN_ID
from volmill.storage.store import STAGES, Entry, Store, folder_name

_ABANDONED_AFTER = timedelta(days=1)
_RUN_FILE = re.compile(rf"(?P<id>{RUN_ID.pattern})\.(zarr|html|results|withdrawn|.*\{PARTIAL})")
_STAGE_FILE = re.compile(rf"[0-9a-f]{{64}}(\..*\{PARTIAL})?")


def faults(store: Store, entry: Entry) -> list[str]:
    """Every file of the run that is missing, altered or does not belong."""
    try:
        manifest = store.manifest(entry)
        _, found = store.inspect(entry, manifest, list(manifest.checksums))
        strangers = set(store.folder.files_under(entry.file("zarr"))) - set(manifest.checksums)
    except StoreError as error:
        return [str(error)]
    return found + [f"{store.path(entry)}/{name} is not of the run" for name in sorted(strangers)]


def roll_back(store: Store, target: Entry, *, same_day: bool = False) -> list[Entry]:
    """Make `target` the latest run, or the latest of its day. Return the runs withdrawn."""
    store.read(target, store.manifest(target))
    later = [
        entry
        for entry in store.entries(target.underlying)
        if entry.id > target.id and not entry.withdrawn
        if not same_day or entry.id.asof.date() == target.id.asof.date()
    ]
    store.folder.remove(target.file("withdrawn"))
    # The latest goes last, so that readers pass from it straight to the target.
    for entry in reversed(later):
        note = f"rolled back to {target.id} at {datetime.now(UTC).isoformat()}\n"
        store.folder.write(entry.file("withdrawn"), note.encode())
    return later


def expired(
    store: Store, underlying: str, *, keep_days: int | None = None, superseded: bool = False
) -> list[Entry]:
    """The runs older than the last `keep_days` as-of days, and those that no reader would get.

    The latest run, and the last good run of each model, never expire.
    """
    entries = store.entries(underlying)
    current = [entry for entry in entries if not entry.withdrawn]
    days = sorted({entry.id.asof.date() for entry in current}, reverse=True)
    first_kept = days[:keep_days][-1] if keep_days and days else date.min
    # Model "" stands for the run as a whole.
    last_good: dict[str, Entry] = {}
    last_of_day: dict[tuple[str, date], Entry] = {}
    served = {entry: manifest.served for entry, manifest in store.readable(current)}
    for entry in current:
        for model in ("", *served.get(entry, ())):
            last_good.setdefault(model, entry)
            last_of_day.setdefault((model, entry.id.asof.date()), entry)
    needed, reachable = set(last_good.values()), set(last_of_day.values())
    return [
        entry
        for entry in entries
        if entry not in needed
        if entry.id.asof.date() < first_kept or (superseded and entry not in reachable)
    ]


def remove(store: Store, entry: Entry) -> None:
    """The manifest goes first, so that no new reader finds part of a run."""
    for suffix in ("json", "zarr", "html", "results", "withdrawn"):
        store.folder.remove(entry.file(suffix))


def unpublished(store: Store, underlying: str) -> list[str]:
    """The files of runs without a manifest: being written, interrupted, or half deleted."""
    folder = folder_name(underlying)
    names = set(store.folder.names(folder))
    return [
        f"{folder}/{name}"
        for name in sorted(names)
        if (match := _RUN_FILE.fullmatch(name))
        if name.endswith(PARTIAL) or f"{match['id']}.json" not in names
    ]


def abandoned(store: Store, underlying: str) -> Iterator[str]:
    """What interrupted writers left behind, once it is too old to be anyone's work in hand."""
    stages = f"{folder_name(underlying)}/{STAGES}"
    fits = [
        f"{stages}/{name}" for name in store.folder.names(stages) if _STAGE_FILE.fullmatch(name)
    ]
    for name in (*unpublished(store, underlying), *fits):
        written = store.folder.last_written(name)
        if written is not None and datetime.now(UTC) - written > _ABANDONED_AFTER:
            yield name
