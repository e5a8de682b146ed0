"""Where runs live, and how they are published and read back.

    STORE/UNDERLYING/ID.zarr/       the run, written first and never changed
    STORE/UNDERLYING/ID.json        its manifest, written last and atomically: now it is published
    STORE/UNDERLYING/ID.withdrawn   present while the run is rolled back
    STORE/UNDERLYING/SERVED         names the served run for other readers; see `pointer.py`
    STORE/UNDERLYING/stages/KEY     a finished fit whose run is not published yet

No two writers ever write the same run file, so they need no lock and can lose nothing.
"""

import io
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from urllib.parse import quote, unquote

from volmill.errors import InputError, StoreError
from volmill.storage.folders import open_folder
from volmill.storage.manifest import Fit, Manifest, ModelRecord, RunId, checksum
from volmill.storage.zarr_files import Files

Location = str | os.PathLike[str]

STAGES = "stages"
STATUS_PAGE = "index.html"
_LONGEST_NAME = 200
_STAGE_RECORD = "record.json"


@lru_cache(maxsize=1024)
def folder_name(underlying: str) -> str:
    """Escape every character that could make the name a path, a pattern or hidden."""
    name = quote(underlying, safe="").replace("~", "%7E")
    if name.startswith(".") or name.endswith("."):
        name = name.replace(".", "%2E")
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"an underlying's name must have 1 to {_LONGEST_NAME} characters")
    return name


@dataclass(frozen=True)
class Entry:
    """A published run, as a listing shows it."""

    underlying: str
    id: RunId
    withdrawn: bool = False

    @classmethod
    def of(cls, manifest: Manifest) -> "Entry":
        if (run_id := RunId.parse(manifest.id)) is None:
            raise StoreError(f"'{manifest.id}' is not the id of a run")
        return cls(manifest.underlying, run_id)

    @property
    def day(self) -> date:
        return self.id.asof.date()

    def file(self, suffix: str) -> str:
        """Return the name in the store of the run's file or folder with this suffix."""
        return f"{folder_name(self.underlying)}/{self.id}.{suffix}"


class Store:
    """A folder or bucket of runs."""

    def __init__(self, location: Location) -> None:
        self.folder = open_folder(location)

    def __str__(self) -> str:
        return self.folder.location

    def folders(self) -> list[str]:
        """Return the underlyings that the folders at the top could stand for."""
        names = [name for name in self.folder.names() if len(name) <= _LONGEST_NAME]
        names = [name for name in names if not name.startswith(STATUS_PAGE)]
        return [unquote(name) for name in names if folder_name(unquote(name)) == name]

    def underlyings(self) -> list[str]:
        """Return the underlyings that have a published run."""
        return [underlying for underlying in self.folders() if self.entries(underlying)]

    def entries(self, underlying: str) -> list[Entry]:
        """Return the published runs, latest first."""
        names = set(self.folder.names(folder_name(underlying)))
        ids = [RunId.parse(name.removesuffix(".json")) for name in names if name.endswith(".json")]
        return [
            Entry(underlying, run_id, f"{run_id}.withdrawn" in names)
            for run_id in sorted(filter(None, ids), reverse=True)
        ]

    def entries_before(self, underlying: str, day: date) -> list[Entry]:
        """Return the runs of earlier days that have not been rolled back, latest first."""
        return [e for e in self.entries(underlying) if e.day < day and not e.withdrawn]

    def entries_of(self, underlying: str, day: date) -> list[Entry]:
        """Return the day's runs, those rolled back included, latest first."""
        return [entry for entry in self.entries(underlying) if entry.day == day]

    def all_entries(self, underlying: str | None = None) -> list[Entry]:
        """Return the published runs of one underlying, or by default of all."""
        names = self.folders() if underlying is None else [underlying]
        return [entry for name in names for entry in self.entries(name)]

    def path(self, entry: Entry) -> str:
        """Return the whole path or URL of the run's Zarr folder."""
        return self.folder.locate(entry.file("zarr"))

    def manifest(self, entry: Entry) -> Manifest:
        """Return the run's manifest, verified against its own checksum."""
        name = entry.file("json")
        content = self.folder.read(name)
        if content is None:
            raise StoreError(f"{self.folder.locate(name)} has just been removed")
        return Manifest.from_bytes(content, self.folder.locate(name))

    def read(self, entry: Entry, manifest: Manifest, groups: Iterable[str] | None = None) -> Files:
        """Return the run's files, or those of some groups, each verified against its checksum."""
        prefixes = ("",) if groups is None else tuple(f"{group}/" for group in groups)
        names = [name for name in manifest.checksums if name.startswith(prefixes)]
        files, faults = self.inspect(entry, manifest, names)
        if faults:
            more = f", and {len(faults) - 1} more files" if len(faults) > 1 else ""
            raise StoreError(f"run {entry.id} is damaged: {faults[0]}{more}")
        return files

    def read_file(self, entry: Entry, manifest: Manifest, name: str) -> bytes:
        """Return one file of the run, verified against its checksum."""
        content = self.folder.read(f"{entry.file('zarr')}/{name}")
        if content is None or checksum(content) != manifest.checksums[name]:
            fault = self.inspect(entry, manifest, [name])[1]
            raise StoreError(f"run {entry.id} is damaged: {''.join(fault) or name}")
        return content

    def inspect(
        self, entry: Entry, manifest: Manifest, names: list[str]
    ) -> tuple[Files, list[str]]:
        """Return the named files that are sound, and what is wrong with the others."""
        contents = self.folder.read_all(f"{entry.file('zarr')}/{name}" for name in names)
        files, faults = {}, []
        for name, content in zip(names, contents, strict=True):
            if content is None:
                faults.append(f"{self.path(entry)}/{name} is missing")
            elif checksum(content) != manifest.checksums[name]:
                faults.append(f"{self.path(entry)}/{name} has been altered")
            else:
                files[name] = content
        return files, faults

    def readable(self, entries: Iterable[Entry]) -> Iterator[tuple[Entry, Manifest]]:
        """Yield the runs whose manifests are sound.

        Do not choose the run to price with from these: a damaged one must be an error there.
        """
        for entry in entries:
            try:
                manifest = self.manifest(entry)
            except StoreError:
                continue
            yield entry, manifest

    def next_id(self, underlying: str, asof: datetime, *, whole_day: bool = False) -> RunId:
        """Return an id for the next revision at this as-of time.

        A market of the `whole_day` has no time, and so follows all runs that its day has.
        """
        if whole_day:
            asof = max([asof, *(e.id.asof for e in self.entries_of(underlying, asof.date()))])
        first = RunId.new(asof, 1)
        taken = [e.id.revision for e in self.entries(underlying) if e.id.asof == first.asof]
        return RunId.new(asof, max(taken, default=0) + 1)

    def publish(self, entry: Entry, manifest: Manifest, files: Files) -> None:
        """Write the run's files and then its manifest, whose appearance publishes it."""
        try:
            self.folder.write_all(entry.file("zarr"), files)
        except BaseException:
            with suppress(StoreError):
                self.folder.remove(entry.file("zarr"))
            raise
        # If this fails the folder stays: an object store may have taken the manifest after all.
        self.folder.write(entry.file("json"), manifest.to_bytes())

    def keep_stage(self, underlying: str, fit: Fit) -> None:
        """Store a finished fit, so that a run that is interrupted need not repeat it."""
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as members:
            members.writestr(_STAGE_RECORD, fit.record.model_dump_json())
            for name, content in fit.files.items():
                members.writestr(name, content)
        self.folder.write(_stage_file(underlying, fit.record.key), archive.getvalue())

    def stage(self, underlying: str, key: str) -> Fit | None:
        """Return a fit left by a run that did not finish, unless its checksums fail."""
        archive = self.folder.read(_stage_file(underlying, key))
        if archive is None:
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(archive)) as members:
                files = {name: members.read(name) for name in members.namelist()}
            return Fit(ModelRecord.model_validate_json(files.pop(_STAGE_RECORD)), files)
        except (zipfile.BadZipFile, KeyError, ValueError):
            return None

    def drop_stage(self, underlying: str, key: str) -> None:
        """Delete a fit that `keep_stage` stored."""
        self.folder.remove(_stage_file(underlying, key))


def _stage_file(underlying: str, key: str) -> str:
    return f"{folder_name(underlying)}/{STAGES}/{key}"
