"""The report of a stored run, which lies beside it as ID.html, and the store's index.html."""

import warnings
from collections.abc import Callable
from datetime import date

from volmill.errors import VolmillError, VolmillWarning
from volmill.report.status import render_status
from volmill.storage.age import is_future
from volmill.storage.run import Run
from volmill.storage.serving import day_before
from volmill.storage.status import statuses
from volmill.storage.store import STATUS_PAGE, Entry, Store

Render = Callable[[Run, Run | None], bytes]
"""A function from a run, and that of an earlier day, to the page."""


def render_here(run: Run, before: Run | None) -> bytes:
    """Return the page, made in this process."""
    from volmill.report.page import render

    return render(run, before).encode()


def stored_page(store: Store, entry: Entry, render: Render = render_here) -> bytes:
    """Return the report of a stored run, against the last earlier day that has a surface."""
    manifest = store.manifest(entry)
    run = Run(manifest, store.read(entry, manifest), store.path(entry))
    return render(run, day_before(store, entry.underlying, entry.day, "surface"))


def write_report(store: Store, entry: Entry, render: Render = render_here) -> str:
    """Write the page, and return where it is."""
    store.folder.write(entry.file("html"), stored_page(store, entry, render))
    return store.folder.locate(entry.file("html"))


def write_status_page(store: Store, day: date | None = None) -> str:
    """Write the store's page for the last day with a run, or for `day` if that is later."""
    days = [entry.day for entry in store.all_entries() if not entry.withdrawn]
    days += [day] if day else []
    day = max((each for each in days if not is_future(each)), default=date.today())
    page = render_status(store, day, statuses(store, day, verify=False), in_store=True)
    store.folder.write(STATUS_PAGE, page)
    return store.folder.locate(STATUS_PAGE)


def follow_change(store: Store, entry: Entry | None = None) -> None:
    """Write the report of a new run, and the store's page if it has one. A failure is a warning."""
    try:
        if entry is not None:
            write_report(store, entry)
        if store.folder.exists(STATUS_PAGE):
            write_status_page(store)
    except VolmillError as error:
        warnings.warn(f"a page is out of date: {error}", VolmillWarning, stacklevel=2)
