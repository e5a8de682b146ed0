"""Datasets to and from the files of a Zarr v3 group, held in memory.

Runs travel as bytes: from a worker to the driver, and from the store to a reader, who decodes the
very bytes whose checksums were verified.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Zstd
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

Files = Mapping[str, bytes]

_METADATA = "zarr.json"
_EMPTY_GROUP = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}}).encode()


def encode(dataset: xr.Dataset) -> dict[str, bytes]:
    """Return a group's files, with one chunk per array even if it holds only the fill value."""
    dataset = dataset.drop_encoding()
    dataset.attrs = plain(dataset.attrs)
    fixed_width = [name for name, array in dataset.variables.items() if array.dtype.kind == "U"]
    for name in fixed_width:
        dataset[name] = dataset[name].variable.astype(np.dtypes.StringDType())
    chunks = {
        name: {"chunks": tuple(max(size, 1) for size in array.shape)}
        for name, array in dataset.variables.items()
    }
    buffers: dict[str, Any] = {}
    dataset.to_zarr(
        MemoryStore(buffers),
        encoding=chunks,
        zarr_format=3,
        consolidated=False,
        write_empty_chunks=True,
    )
    return {name: buffers[name].to_bytes() for name in sorted(buffers)}


def decode(files: Files) -> xr.Dataset:
    """Return the dataset in a group's files, loaded whole."""
    buffers: dict[str, Any] = {name: Buffer.from_bytes(data) for name, data in files.items()}
    store = MemoryStore(buffers, read_only=True)
    dataset: xr.Dataset = xr.open_zarr(store, zarr_format=3, consolidated=False, chunks=None)
    return dataset.load()


def decode_array(
    name: str, metadata: Mapping[str, Any], read: Callable[[str], bytes]
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the dimensions and values of a numeric array that `encode` wrote, without Zarr."""
    shape, dims = metadata["shape"], tuple(metadata.get("dimension_names") or ())
    dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
    if 0 in shape:
        return dims, np.empty(shape, dtype)
    chunk = read(f"{name}/c" + "/0" * len(shape))
    if [codec["name"] for codec in metadata["codecs"]] != ["bytes", "zstd"]:
        # The writer had configured Zarr with other codecs.
        files = {_METADATA: _EMPTY_GROUP, f"{name}/c" + "/0" * len(shape): chunk}
        files[f"{name}/{_METADATA}"] = json.dumps(metadata).encode()
        return dims, decode(files)[name].values
    return dims, np.frombuffer(Zstd().decode(chunk), dtype).reshape(shape)


def attributes(files: Files) -> dict[str, Any]:
    """Return the attributes of the group at the top of these files."""
    return dict(json.loads(files[_METADATA])["attributes"])


def with_attributes(files: Files, attributes: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the group with more attributes. No files stand for a group without arrays."""
    metadata = json.loads(files.get(_METADATA, _EMPTY_GROUP))
    metadata["attributes"] |= plain(attributes)
    return {**files, _METADATA: json.dumps(metadata).encode()}


def join(groups: Mapping[str, Files], attributes: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the groups under one root that consolidates their metadata."""
    files = {
        f"{group}/{name}": content
        for group, members in groups.items()
        for name, content in members.items()
    }
    nodes = {
        name.removesuffix(f"/{_METADATA}"): json.loads(content)
        for name, content in files.items()
        if name.endswith(f"/{_METADATA}")
    }
    root = json.loads(_EMPTY_GROUP) | {
        "attributes": plain(attributes),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    return {**files, _METADATA: json.dumps(root).encode()}


def group_of(files: Files, group: str) -> dict[str, bytes]:
    """Return one subgroup's files, with names relative to it."""
    prefix = f"{group}/"
    return {name[len(prefix) :]: data for name, data in files.items() if name.startswith(prefix)}


def plain(value: Any) -> Any:
    """Return the value in strict JSON, which has `null` for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
