"""The report of a stored run, which lies beside it as ID.html."""

from collections.abc import Callable

from volmill.storage.run import Run
from volmill.storage.serving import day_before
from volmill.storage.store import Entry, Store

Render = Callable[[Run, Run | None], bytes]
"""From a run, and that of an earlier day, to the page."""


def render_here(run: Run, before: Run | None) -> bytes:
    from volmill.report.page import render

    return render(run, before).encode()


def stored_page(store: Store, entry: Entry, render: Render = render_here) -> bytes:
    manifest = store.manifest(entry)
    run = Run(manifest, store.read(entry, manifest), store.path(entry))
    return render(run, day_before(store, entry.underlying, entry.id.asof.date(), "surface"))


def write_report(store: Store, entry: Entry, render: Render = render_here) -> str:
    """Write the page, and return where it is."""
    store.folder.write(entry.file("html"), stored_page(store, entry, render))
    return store.folder.locate(entry.file("html"))
