"""Serving a run that a gate against the day before has withheld."""

from datetime import UTC, datetime

from volmill.errors import InputError, StoreError
from volmill.storage import pointer, zarr_files
from volmill.storage.manifest import Manifest, Release
from volmill.storage.serving import choose_underlying
from volmill.storage.store import Entry, Store


def last_withheld(store: Store, underlying: str | None) -> Entry:
    """Return the underlying's latest run, which must be a withheld one."""
    name = choose_underlying(store, underlying)
    entry = next((entry for entry in store.entries(name) if not entry.withdrawn), None)
    if entry is None or not _causes(store.manifest(entry)):
        raise StoreError(f"the latest run of {name} is not withheld; name the run to release")
    return entry


def release(store: Store, entry: Entry, reason: str = "") -> tuple[Entry, Manifest]:
    """Publish the run's arrays again as a new revision, whose manifest records the release.

    A model that failed its own check stays failed.
    """
    old = store.manifest(entry)
    if not (causes := _causes(old)):
        raise InputError(f"run {entry.id} is not withheld, so there is nothing to release")
    models = {name: r.model_copy(update={"withheld": ()}) for name, r in old.models.items()}
    if all(record.failures for record in models.values()):
        name, record = next(iter(models.items()))
        raise StoreError(f"run {entry.id} has nothing to serve: {name} failed: {record.causes[0]}")
    released = Entry(entry.underlying, store.next_id(entry.underlying, entry.id.asof))
    changes = {
        "id": str(released.id),
        "created": datetime.now(UTC),
        "withheld": (),
        "release": Release.now(old.id, causes, reason),
    }
    manifest = old.model_copy(update=changes | {"models": models})
    files = _relabelled(store.read(entry, old), manifest, set(changes))
    manifest = manifest.with_checksums(files)
    store.publish(released, manifest, files)
    pointer.refresh(store, entry.underlying)
    return released, manifest


def _causes(manifest: Manifest) -> tuple[str, ...]:
    return tuple(dict.fromkeys(c for record in manifest.models.values() for c in record.withheld))


def _relabelled(files: zarr_files.Files, manifest: Manifest, changed: set[str]) -> zarr_files.Files:
    """Return the files with the attributes that repeat the manifest brought up to date."""
    names = dict.fromkeys(name.partition("/")[0] for name in files if "/" in name)
    groups = {name: zarr_files.group_of(files, name) for name in names}
    for name, record in manifest.models.items():
        groups[name] = zarr_files.with_attributes(groups[name], record.attributes())
    attributes = zarr_files.attributes(files) | manifest.model_dump(mode="json", include=changed)
    return zarr_files.join(groups, attributes)
