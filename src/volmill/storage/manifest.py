"""The manifest: the one small file whose appearance publishes a run."""

import getpass
import hashlib
import json
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from volmill.errors import StoreError
from volmill.storage.snapshot import Snapshot
from volmill.storage.zarr_files import Files, plain

FORMAT = 2
RUN_ID = re.compile(r"(\d{8}T\d{6})-([1-9]\d*)-([0-9a-f]{8})")
_STAMP = "%Y%m%dT%H%M%S"


@dataclass(frozen=True, order=True)
class RunId:
    """Ids sort by the market's time and then by revision, so that no writer's clock counts."""

    asof: datetime
    revision: int
    token: str
    """It is random, so that writers who race for a revision write to different places."""

    def __str__(self) -> str:
        return f"{self.asof:{_STAMP}}-{self.revision}-{self.token}"

    @classmethod
    def new(cls, asof: datetime, revision: int) -> Self:
        return cls(asof.replace(microsecond=0), revision, secrets.token_hex(4))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Return the id that a text spells; None if it is not one."""
        match = RUN_ID.fullmatch(text)
        return cls(datetime.fromisoformat(match[1]), int(match[2]), match[3]) if match else None


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class ModelRecord(_Record):
    """How one model's fit went."""

    key: str = Field("", description="Hash of all that the fit depends on; empty if it broke off")
    fitted: bool = Field(False, description="Whether the group holds a model, good or not")
    settings: dict[str, Any] = Field(description="Every setting, defaults and seed included")
    metrics: dict[str, float | None] = Field({}, description="What the check and gates measured")
    warnings: tuple[str, ...] = Field((), description="What to know about the model")
    failures: tuple[str, ...] = Field((), description="Why the fit or its check failed")
    withheld: tuple[str, ...] = Field((), description="Gates missed against an earlier day")
    cpu_seconds: float = Field(
        0.0, description="CPU time of the fit and its tasks, less compiling and loading kernels"
    )
    check_cpu_seconds: float = Field(0.0, description="The same for the check")
    tasks: int = Field(0, description="Ray tasks that the fit and the check took")
    fan_out: dict[str, int] = Field(
        {}, description="Those that they fanned out, by kind of work: all of `tasks` but the first"
    )
    nodes: tuple[str, ...] = Field((), description="Addresses of the Ray nodes that ran them")
    warm_start: str | None = Field(None, description="The run that gave the first guess")
    reused: bool = Field(False, description="Whether the fit was taken over from an earlier one")

    @property
    def causes(self) -> tuple[str, ...]:
        return self.failures + self.withheld

    @property
    def status(self) -> Literal["ok", "failed"]:
        return "failed" if self.causes else "ok"

    def attributes(self) -> dict[str, Any]:
        """Return the attributes by which the model's group repeats this record."""
        return {"status": self.status, "volmill": self.model_dump(mode="json")}


@dataclass(frozen=True, eq=False)
class Fit:
    """A model as it is stored: its record and the files of its group."""

    record: ModelRecord
    files: Files

    def updated(self, **changes: Any) -> "Fit":
        """Return the fit with these fields of its record changed."""
        return Fit(self.record.model_copy(update=changes), self.files)


class Release(_Record):
    """Who let a market through the gates against the day before."""

    run: str | None
    """The run that was withheld; None if the move was allowed beforehand."""
    causes: tuple[str, ...]
    reason: str
    by: str
    at: datetime

    @classmethod
    def now(cls, run: str | None, causes: tuple[str, ...], reason: str) -> Self:
        """Return the record of a release by this process's user, at this moment."""
        try:
            user = getpass.getuser()
        except (KeyError, OSError):  # A container's user may have no name.
            user = "unknown"
        return cls(run=run, causes=causes, reason=reason, by=user, at=datetime.now(UTC))

    def __str__(self) -> str:
        reason = f" ({self.reason})" if self.reason else ""
        return f"released by {self.by} at {self.at:%Y-%m-%d %H:%M} UTC{reason}"


class Manifest(_Record):
    """What a run is of, how each fit went, and the checksum of each of its files."""

    format: int = Field(FORMAT, description="Version of this format")
    id: str = Field(description="As-of time, revision of that time, and a random token")
    underlying: str = Field(description="Name")
    asof: datetime = Field(description="The market's local date and time")
    spot: float = Field(description="Spot")
    created: datetime = Field(description="When the run was written, in UTC")
    source: str = Field(description="The market file")
    fingerprints: tuple[str, ...] = Field(description="Hashes that reveal a copy of the quotes")
    warnings: tuple[str, ...] = Field(description="What to know about the market")
    versions: dict[str, str] = Field(description="Of volmill, Python and the numerical libraries")
    flow_run: str | None = Field(None, description="Id of the Prefect flow run")
    market_key: str = Field("", description="Hash of the quotes and curves")
    calendar: str = Field("", description="The calendar on which the market trades, if known")
    snapshot: Snapshot | None = Field(
        None, description="Spot, and each expiry's forward, level, skew and count of quotes"
    )
    compared_with: str | None = Field(None, description="The earlier run that the gates used")
    moves: dict[str, float] = Field(
        {}, description="Since then: `spot` and `quotes` as shares; three months' vol and skew"
    )
    alerts: tuple[str, ...] = Field((), description="Large moves since then, and stale quotes")
    withheld: tuple[str, ...] = Field((), description="Absurd moves, for which no model is served")
    release: Release | None = Field(None, description="Who let those through, when and why")
    models: dict[str, ModelRecord] = Field(description="A record for each model")
    checksums: dict[str, str] = Field({}, description="SHA-256 of each file of the Zarr folder")

    @property
    def served(self) -> list[str]:
        """The models that passed their gates."""
        return [name for name, record in self.models.items() if record.status == "ok"]

    def own_causes(self, name: str) -> list[str]:
        """Return why a model is not served, apart from what withholds the whole market."""
        return [cause for cause in self.models[name].causes if cause not in self.withheld]

    def with_checksums(self, files: Files) -> Self:
        """Return the manifest with the checksums of these files."""
        checksums = {name: checksum(content) for name, content in files.items()}
        return self.model_copy(update={"checksums": checksums})

    def to_bytes(self) -> bytes:
        """Return the manifest as JSON, with a checksum of its own content."""
        content = plain(self.model_dump(mode="json"))
        return json.dumps(content | {"sha256": _seal(content)}, indent=1).encode()

    @classmethod
    def from_bytes(cls, data: bytes, location: str) -> Self:
        """Read a manifest, and refuse one that is damaged or of a later format."""
        try:
            content = json.loads(data)
            intact = content.pop("sha256") == _seal(content)
        except (ValueError, TypeError, KeyError, AttributeError):
            intact = False
        if not intact:
            raise StoreError(f"{location} is damaged: it does not match its own checksum")
        if content["format"] > FORMAT:
            raise StoreError(f"{location} is in format {content['format']}: upgrade volmill")
        return cls.model_validate(content)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _seal(content: Any) -> str:
    return checksum(json.dumps(content, sort_keys=True).encode())
