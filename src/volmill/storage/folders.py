"""The few file operations that a store needs, on local disk or behind an fsspec URL."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from volmill.errors import InputError, StoreError

PARTIAL = ".partial"
_URL = re.compile(r"(?P<scheme>[a-z][a-z0-9+]+)://")
TRANSFERS = 16


def open_folder(location: str | os.PathLike[str]) -> "Folder":
    """Return the folder at a path, or at a URL such as s3://bucket/vols."""
    text = os.fspath(location)
    url = _URL.match(text)
    if not url or url["scheme"] == "file":
        return LocalFolder(Path(text.removeprefix("file://")).expanduser().absolute())
    try:
        # Other writers share the store, so no listing may be remembered.
        filesystem, root = fsspec.core.url_to_fs(text, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        cause = "install volmill with its s3 extra" if url["scheme"] == "s3" else error
        raise InputError(f"cannot use the store {text}: {cause}") from None
    return Folder(filesystem, root.rstrip("/"), text.rstrip("/"))


class Folder:
    """A prefix in an object store, where a file appears whole or not at all."""

    def __init__(self, filesystem: Any, root: str, location: str) -> None:
        self._filesystem = filesystem
        self._root = root
        self.location = location

    def locate(self, name: str) -> str:
        """Return the whole path or URL of a name in the store."""
        return f"{self.location}/{name}".rstrip("/")

    def names(self, folder: str = "") -> list[str]:
        """Return the sorted names directly in a folder; none if it does not exist."""
        with self._trying("list", folder), suppress(FileNotFoundError, NotADirectoryError):
            paths = self._filesystem.ls(self._path(folder), detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def exists(self, name: str) -> bool:
        with self._trying("inspect", name):
            return bool(self._filesystem.exists(self._path(name)))

    def files_under(self, folder: str) -> list[str]:
        """Return the paths of all files under a folder, relative to it."""
        top = self._path(folder)
        with self._trying("list", folder):
            return [path.removeprefix(top).lstrip("/") for path in self._filesystem.find(top)]

    def last_written(self, name: str) -> datetime | None:
        """Return when the file, or any file under the folder, was last written."""
        with self._trying("inspect", name), suppress(FileNotFoundError):
            paths = self._filesystem.find(self._path(name))
            return max(map(self._filesystem.modified, paths), default=None)
        return None

    def read(self, name: str) -> bytes | None:
        """Return a file's content; None if there is no such file."""
        with self._trying("read", name), suppress(FileNotFoundError):
            return bytes(self._filesystem.cat_file(self._path(name)))
        return None

    def read_all(self, names: Iterable[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(TRANSFERS) as pool:
            return list(pool.map(self.read, names))

    def write(self, name: str, content: bytes) -> None:
        """Write a file, so that readers see all of it or none of it."""
        with self._trying("write", name):
            self._filesystem.pipe_file(self._path(name), content)

    def write_all(self, folder: str, files: Mapping[str, bytes]) -> None:
        """Fill a new folder, which nobody reads yet."""
        with ThreadPoolExecutor(TRANSFERS) as pool:
            list(pool.map(self.write, [f"{folder}/{name}" for name in files], files.values()))

    def remove(self, name: str) -> None:
        """Remove a file, or a folder with all in it, or raise."""
        path, filesystem = self._path(name), self._filesystem
        with self._trying("remove", name):
            with suppress(FileNotFoundError):
                filesystem.rm(path, recursive=True)
            # S3 answers a bulk delete with success though it refuses each key. Singly it says why.
            for left in filesystem.find(path):
                filesystem.rm_file(left)

    def require_writable(self) -> None:
        """Refuse a store that is out of reach, as far as that can be told without writing."""
        bucket = self._root.lstrip("/").partition("/")[0]
        if self.names():
            return
        with self._trying("reach", ""):
            try:
                self._filesystem.ls(bucket)
            except PermissionError:
                pass  # It exists, and the credentials are limited to a prefix.
            except FileNotFoundError:
                message = f"cannot reach {self.location}: there is no bucket '{bucket}'"
                raise StoreError(message) from None

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")

    @contextmanager
    def _trying(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # Each object store's client has errors of its own.
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise StoreError(f"cannot {verb} {self.locate(name)}: {cause}") from error


class LocalFolder(Folder):
    """A directory. What has been written survives a power cut."""

    def __init__(self, path: Path) -> None:
        super().__init__(LocalFileSystem(), path.as_posix(), str(path))

    def read(self, name: str) -> bytes | None:
        # Several times faster than through fsspec or pathlib, which counts in a long history.
        try:
            with open(self._path(name), "rb", buffering=0) as file:  # noqa: PTH123
                return file.read()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreError(f"cannot read {self.locate(name)}: {error.strerror}") from error

    def read_all(self, names: Iterable[str]) -> list[bytes | None]:
        return [self.read(name) for name in names]

    def write(self, name: str, content: bytes) -> None:
        path = Path(self._path(name))
        aside = path.with_name(f"{path.name}.{secrets.token_hex(4)}{PARTIAL}")
        with self._trying("write", name):
            try:
                _create(aside, content)
                _flush(aside)
                aside.replace(path)
            finally:
                aside.unlink(missing_ok=True)
            _flush(path.parent)

    def write_all(self, folder: str, files: Mapping[str, bytes]) -> None:
        top = Path(self._path(folder))
        with self._trying("write", folder):
            for name, content in files.items():
                _create(top / name, content)
            for path in (*top.rglob("*"), top, top.parent, Path(self._root)):
                _flush(path)

    def remove(self, name: str) -> None:
        # fsspec's own would expand any [, * or ? in the store's path.
        path = Path(self._path(name))
        with self._trying("remove", name), suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def require_writable(self) -> None:
        root = Path(self._root)
        with self._trying("reach", ""):
            nearest = next(path for path in (root, *root.parents) if path.exists())
        if not nearest.is_dir():
            raise StoreError(f"cannot write the store {root}: {nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise StoreError(f"cannot write the store {root}: {nearest} is read-only")


def _create(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
