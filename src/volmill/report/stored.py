"""The report of a stored run, which lies beside it as ID.html."""

from volmill.report.page import render
from volmill.storage.run import Run
from volmill.storage.serving import day_before
from volmill.storage.store import Entry, Store


def stored_page(store: Store, entry: Entry) -> bytes:
    manifest = store.manifest(entry)
    run = Run(manifest, store.read(entry, manifest), store.path(entry))
    before = day_before(store, entry.underlying, entry.id.asof.date(), "surface")
    return render(run, before).encode()


def write_report(store: Store, entry: Entry) -> str:
    """Write the page, and return where it is."""
    store.folder.write(entry.file("html"), stored_page(store, entry))
    return store.folder.locate(entry.file("html"))
