"""One model across days, as one dataset."""

import json
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from volmill.errors import StoreError, VolmillWarning
from volmill.models.registry import model_class
from volmill.storage import zarr_files
from volmill.storage.folders import TRANSFERS, LocalFolder
from volmill.storage.manifest import Manifest
from volmill.storage.serving import choose_underlying
from volmill.storage.store import Entry, Location, Store


class _Day(NamedTuple):
    entry: Entry
    values: dict[str, tuple[tuple[str, ...], Any]]
    """The dimensions and the value of each parameter and metric."""


def history(store: Location, underlying: str | None = None, model: str = "surface") -> xr.Dataset:
    """Return a model's parameters and fit errors, day by day, as an xarray dataset along `asof`.

    Each day's come from the run that is served for it. Parameters are the model's numeric
    attributes and its arrays of at most one dimension. Those whose length varies, such as one value
    per expiry, are padded with NaN. Errors are in bp of vol. A damaged run is passed over with a
    warning.
    """
    return read_history(Store(store), underlying, model, most_dims=1)


def read_history(store: Store, underlying: str | None, model: str, most_dims: int) -> xr.Dataset:
    """Return `history`, with the arrays that have at most `most_dims` dimensions."""
    reader = _HistoryReader(store, model, most_dims)
    underlying = choose_underlying(store, underlying)
    current = [entry for entry in store.entries(underlying) if not entry.withdrawn]
    by_day = [list(entries) for _, entries in groupby(current, lambda entry: entry.day)]
    with ExitStack() as stack:
        # Threads hide an object store's latency, and only slow a disk.
        remote = not isinstance(store.folder, LocalFolder)
        each = stack.enter_context(ThreadPoolExecutor(TRANSFERS)).map if remote else map
        days = [day for day in each(reader.day, reversed(by_day)) if day is not None]
    for fault in sorted(reader.faults):
        warnings.warn(f"{fault}; the history leaves that run out", VolmillWarning, stacklevel=3)
    if not days:
        raise StoreError(f"no run of {underlying} in {store} serves {model}")
    stacked = xr.Dataset(dict(_stacked(days)), attrs={"underlying": underlying, "model": model})
    return stacked.assign_coords(
        {dim: np.arange(size) for dim, size in stacked.sizes.items() if dim != "asof"}
    ).assign_coords(
        asof=np.array([day.entry.day for day in days], "datetime64[ns]"),
        run=("asof", np.array([str(day.entry.id) for day in days], object)),
    )


class _HistoryReader:
    """Reads only the files that it needs, and not through Zarr, which takes 2 ms an array."""

    def __init__(self, store: Store, model: str, most_dims: int) -> None:
        self._store, self._model = store, model
        self._schema = model_class(model).schema
        self._arrays = [
            name
            for name, array in self._schema.arrays.items()
            if len(array.dims) <= most_dims and array.dtype != "str"
        ]
        self._metadata: dict[str, Any] = {}
        self.faults: list[str] = []

    def day(self, entries: list[Entry]) -> _Day | None:
        for entry in entries:
            try:
                if self._model in (manifest := self._store.manifest(entry)).served:
                    return _Day(entry, dict(self._values(entry, manifest)))
            except StoreError as error:
                self.faults.append(str(error))
        return None

    def _values(self, entry: Entry, manifest: Manifest) -> Iterator[tuple[str, Any]]:
        def read(name: str) -> bytes:
            return self._store.read_file(entry, manifest, f"{self._model}/{name}")

        record = manifest.models[self._model]
        numbers = {
            "spot": manifest.spot,
            "cpu_seconds": record.cpu_seconds,
            "check_cpu_seconds": record.check_cpu_seconds,
            **record.metrics,
        }
        if self._schema.attrs:
            attributes = json.loads(read("zarr.json"))["attributes"]
            numbers |= {name: attributes.get(name) for name in self._schema.attrs}
        yield from ((name, ((), number)) for name, number in _numbers(numbers).items())
        for name in self._arrays:
            # An array's metadata is the same on most days.
            if (key := manifest.checksums.get(f"{self._model}/{name}/zarr.json")) is None:
                continue
            if key not in self._metadata:
                self._metadata[key] = json.loads(read(f"{name}/zarr.json"))
            yield name, zarr_files.decode_array(name, self._metadata[key], read)


def _stacked(days: list[_Day]) -> Iterator[tuple[str, Any]]:
    dims, sizes = {}, dict[str, int]()
    for name, (along, values) in (item for day in days for item in day.values.items()):
        dims[name] = along
        for dim in along:
            sizes[dim] = max(sizes.get(dim, 0), len(values))
    for name, along in dims.items():
        shape = (len(days), *(sizes[dim] for dim in along))
        held = [(row, day.values[name]) for row, day in enumerate(days) if name in day.values]
        held = [(row, values) for row, (own, values) in held if own == along]
        if len(held) == len(days) and all(np.shape(values) == shape[1:] for _, values in held):
            table = np.array([values for _, values in held])
        else:
            table = np.full(shape, np.nan)
            for row, values in held:
                table.reshape(len(days), -1)[row, : np.size(values)] = values
        yield name, (("asof", *along), table)


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    """Return the numeric values, with those of nested tables named `table_key`."""
    found: dict[str, float] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            found |= {f"{name}_{key}": number for key, number in _numbers(value).items()}
        elif isinstance(value, int | float):
            found[name] = float(value)
    return found
