"""Prices and exposures of books, kept beside the run that they were computed from.

    STORE/UNDERLYING/ID.results/KIND-MODEL-CREATED-TOKEN.parquet

A result is a table, so it is one file that appears whole and that pandas opens without volmill.
"""

import secrets
from datetime import UTC, datetime

import pandas as pd

from volmill.storage.store import Entry, Store
from volmill.storage.zarr_files import plain


def save_result(store: Store, entry: Entry, kind: str, model: str, table: pd.DataFrame) -> str:
    """Write the table with its `attrs` and the run's identity, and return where it is."""
    created, stored = datetime.now(UTC), table.copy(deep=False)
    identity = {
        "kind": kind,
        "model": model,
        "run": str(entry.id),
        "underlying": entry.underlying,
        "asof": entry.id.asof.isoformat(),
        "created": created.isoformat(),
    }
    stored.attrs = plain(identity | table.attrs)
    stem = f"{kind}-{model}-{created:%Y%m%dT%H%M%S}-{secrets.token_hex(4)}"
    name = f"{entry.file('results')}/{stem}.parquet"
    store.folder.write(name, stored.to_parquet(index=False, write_page_checksum=True))
    return store.folder.locate(name)
