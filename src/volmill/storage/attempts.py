"""Records of input that never became a run, in STORE/.attempts/DAY/."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from volmill.storage.manifest import checksum
from volmill.storage.store import Store

Fault = Literal["missing", "stale", "unreadable", "future", "unpublished"]

_FOLDER = ".attempts"


class Attempt(BaseModel):
    """Why one source gave no run on one day."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    day: date
    fault: Fault
    cause: str
    source: str
    """The absolute path of the file or folder."""
    underlyings: tuple[str, ...] = ()
    """Those that the source is known to hold, or has held on earlier days."""
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))


def day_file(day: date, name: str) -> str:
    """Return the name in the store of a note that is pruned with the day's attempts."""
    return f"{_FOLDER}/{day}/{name}"


def record(store: Store, attempt: Attempt) -> None:
    """Store the attempt, in the place of any earlier one on the same source that day."""
    key = checksum(repr((attempt.source, attempt.underlyings)).encode())[:16]
    store.folder.write(day_file(attempt.day, f"{key}.json"), attempt.model_dump_json().encode())


def attempts_of(store: Store, day: date) -> list[Attempt]:
    """Return the day's records that can be read, earliest first."""
    names = [name for name in store.folder.names(f"{_FOLDER}/{day}") if name.endswith(".json")]
    found = []
    for content in store.folder.read_all(day_file(day, name) for name in names):
        with suppress(ValueError):
            found.append(Attempt.model_validate_json(content or b""))
    return sorted(found, key=lambda attempt: attempt.created)


def expired_days(store: Store, keep_days: int) -> list[str]:
    """Return the folders of all but the last days, and never of the last month."""
    keep_days = max(keep_days, 31)  # Or a schedule would catch up on days that were pruned.
    return [f"{_FOLDER}/{name}" for name in store.folder.names(_FOLDER)[:-keep_days]]
