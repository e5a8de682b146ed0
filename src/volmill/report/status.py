"""The state of a whole store on one day, as one HTML page without scripts."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from urllib.parse import quote

from volmill.report.parts import template
from volmill.storage.folders import LocalFolder
from volmill.storage.status import Status
from volmill.storage.store import Store

MOVES = {
    "spot": ("Spot", "+.2%"),
    "atm_vol_bp": ("3M vol, bp", "+.0f"),
    "skew_bp": ("3M skew, bp", "+.0f"),
    "quotes": ("Quotes", "+.0%"),
}
"""The title and the format of each of a manifest's `moves`."""


def render_status(store: Store, day: date, rows: Sequence[Status], *, in_store: bool) -> bytes:
    """Return the page.

    A page that lies `in_store` has relative links, which a web server or a copy keeps whole.
    """

    def link(name: str) -> str:
        if in_store:
            return quote(name)
        location = store.folder.locate(name)
        return Path(location).as_uri() if isinstance(store.folder, LocalFolder) else location

    page = template("status.html").render(
        store=str(store),
        day=day,
        rows=rows,
        counts=Counter(row.state for row in rows),
        moves=MOVES,
        link=link,
        format=format,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    return page.encode()
