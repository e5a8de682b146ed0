"""One model across days, as one dataset."""

from typing import Any

import numpy as np
import xarray as xr

from volmill.errors import StoreError
from volmill.models.registry import model_class
from volmill.storage import zarr_files
from volmill.storage.manifest import Manifest
from volmill.storage.serving import choose_underlying
from volmill.storage.store import Entry, Location, Store


def history(store: Location, underlying: str | None = None, model: str = "surface") -> xr.Dataset:
    """The model's parameters and metrics along `asof`, from the run that each day serves.

    Parameters are the model's numeric attributes and its arrays of at most one dimension. Those
    whose length varies, such as one value per expiry, are padded with NaN.
    """
    schema = model_class(model).schema
    source = Store(store)
    underlying = choose_underlying(source, underlying)
    served = _served_by_day(source, underlying, model)
    if not served:
        raise StoreError(f"no run of {underlying} in {source} serves {model}")
    parameters = [
        name
        for name, array in schema.arrays.items()
        if len(array.dims) < 2 and array.dtype != "str"
    ]
    days = []
    for entry, manifest in served:
        stored = zarr_files.decode(
            zarr_files.group_of(source.read(entry, manifest, [model]), model)
        )
        record = manifest.models[model]
        numbers = {"spot": manifest.spot, "cpu_seconds": record.cpu_seconds, **record.metrics}
        numbers |= _numbers({name: stored.attrs.get(name) for name in schema.attrs})
        arrays = {name: stored[name].variable for name in parameters if name in stored}
        day = xr.Dataset(_numbers(numbers) | arrays)
        days.append(day.assign_coords({dim: np.arange(size) for dim, size in day.sizes.items()}))
    stacked = xr.concat(days, "asof", data_vars="all", join="outer")
    return stacked.assign_coords(
        asof=np.array([manifest.asof.date() for _, manifest in served], "datetime64[ns]"),
        run=("asof", np.array([manifest.id for _, manifest in served], object)),
    ).assign_attrs(underlying=underlying, model=model)


def _served_by_day(store: Store, underlying: str, model: str) -> list[tuple[Entry, Manifest]]:
    by_day: dict[Any, tuple[Entry, Manifest]] = {}
    for entry in store.entries(underlying):
        if entry.withdrawn or entry.id.asof.date() in by_day:
            continue
        if model in (manifest := store.manifest(entry)).served:
            by_day[entry.id.asof.date()] = entry, manifest
    return list(reversed(by_day.values()))


def _numbers(values: dict[str, Any]) -> dict[str, Any]:
    """The numeric values, with those of nested tables named `table_key`."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            found |= {f"{name}_{key}": number for key, number in _numbers(value).items()}
        elif isinstance(value, int | float):
            found[name] = float(value)
    return found
