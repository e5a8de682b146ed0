"""The report of a stored run, which lies beside it as ID.html."""

from contextlib import suppress

from volmill.errors import StoreError
from volmill.report.page import render
from volmill.storage.run import Run
from volmill.storage.store import Entry, Store


def stored_page(store: Store, entry: Entry) -> bytes:
    manifest = store.manifest(entry)
    run = Run(manifest, store.read(entry, manifest), store.path(entry))
    return render(run, _day_before(store, entry)).encode()


def write_report(store: Store, entry: Entry) -> str:
    """Write the page, and return where it is."""
    store.folder.write(entry.file("html"), stored_page(store, entry))
    return store.folder.locate(entry.file("html"))


def _day_before(store: Store, entry: Entry) -> Run | None:
    earlier = store.entries_before(entry.underlying, entry.id.asof.date())
    for candidate, manifest in store.readable(earlier):
        if "surface" in manifest.served:
            with suppress(StoreError):  # The page names the run that it compares with.
                return Run(manifest, store.read(candidate, manifest, ["market", "surface"]))
    return None
