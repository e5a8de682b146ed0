"""Writes run-format.md from the declarations in the source. With --check, only compares."""

import inspect
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import volmill.models
from volmill.analytics import surface_table
from volmill.models.basket.surface import BasketSurface
from volmill.models.registry import NAMES, model_class
from volmill.schema import Schema
from volmill.storage import basket_group, market_group
from volmill.storage.manifest import FORMAT, Manifest, ModelRecord

PAGE = Path(__file__).with_name("run-format.md")

INTRODUCTION = f"""\
# Run format

<!-- Made by docs/make_run_format.py. Edit that script or the declarations in the source. -->

This page lists all that a run stores, for programs that read it without volmill. A run is one
underlying's market and models on one day. It is a Zarr v3 folder with consolidated metadata, with a
`market` group and one group for each model:

```sh
volmill calibrate example:simfx --models lv --local --no-report
volmill runs --format json > runs.json
```

```python
import json, pathlib, xarray

latest = json.loads(pathlib.Path("runs.json").read_text())[0]
tree = xarray.open_datatree(latest["path"], engine="zarr")
tree["lv"].attrs["status"]  # "ok" or "failed"
```

Plain xarray verifies no checksums and reads a lost chunk as NaN. `volmill.open_run` and
`volmill verify` do verify them.

A model's own arrays are in [variance time and in the log of X](glossary.md), and `market` maps
those to dates and spot. With no variance clock and no cash dividends they are simply calendar years
and ln(spot / forward). For vols by calendar time and strike, read
[`surface/table`](reading-a-run.md).

This is format {FORMAT}. Later versions of volmill may add arrays, attributes and fields to it, and
will keep opening every run written in it. Runs of format 1 open and price as they did. They have no
dividends, variance clock or settlement, and their local vol is constant between expiries.

## The store

| Path under `STORE/UNDERLYING/` | What it is |
|---|---|
| `ID.zarr/` | The run. It is written first and never changed |
| `ID.json` | Its manifest, written last and atomically. A run is published once this exists |
| `ID.html` | Its report, if one was written. Not part of the format |
| `ID.results/` | [Results](books.md) in Parquet; a name ends in 16 digits of its SHA-256 |
| `ID.withdrawn` | Present while the run is rolled back |
| `SERVED` | JSON that names the served run, for [readers without volmill](operations.md) |
| `../index.html`, `../.attempts/` | Status page; records of bad input. Not part of the format |
| `stages/KEY` | A finished fit whose run is not yet published. Not part of the format |

`UNDERLYING` is the name, percent-encoded. An `ID` such as `20100301T000000-2-9f3a61c0` is the
as-of time, a revision that counts from 1 for each as-of time, and a random token. To find the
latest run, take those that are published and neither withdrawn nor withheld. Sort them by time,
then by revision as a number, then by token, and take the last. A market whose date has no time
takes the latest time that its day has in the store.
"""


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


def fields(record):
    rows = [(f"`{name}`", field.description) for name, field in record.model_fields.items()]
    return table(["Field", "Meaning"], rows)


def contents(schema):
    arrays = [
        (
            f"`{name}`",
            ", ".join(array.dims) or "none",
            array.dtype + ", optional" * array.optional,
            array.meaning,
        )
        for name, array in schema.arrays.items()
    ]
    attributes = [(f"`{name}`", "attribute", "JSON", text) for name, text in schema.attrs.items()]
    return table(["Name", "Dimensions", "Type", "Meaning"], arrays + attributes)


def check_schemas(own):
    """What the models' modules declare besides the models' `own` schemas, by module."""
    found = pkgutil.walk_packages(volmill.models.__path__, "volmill.models.")
    by_module = {}
    for module in (import_module(entry.name) for entry in found):
        for name in re.findall(r"^(\w+) = Schema\(", inspect.getsource(module), re.M):
            if (schema := getattr(module, name)) not in own:
                by_module.setdefault(module, []).append(schema)
    return by_module


def page():
    models = {f"`{name}`": model_class(name).schema for name in NAMES}
    models["`surface` of a basket"] = BasketSurface.schema
    parts = [
        INTRODUCTION,
        "## The manifest\n",
        "All but `models` and `checksums` are also attributes of the run's root group. A further\n"
        "field, `sha256`, is the checksum of the rest as Python's `json.dumps(sort_keys=True)`\n"
        "writes it.\n",
        fields(Manifest),
        "A model's record is also the `volmill` attribute of its group. The group's `status` is\n"
        "`failed` if `failures` or `withheld` has an entry, and `ok` otherwise.\n",
        fields(ModelRecord),
        "## `market`\n",
        contents(market_group.SCHEMA),
        "A basket's group also has:\n",
        contents(basket_group.SCHEMA),
        "## `surface/table`\n",
        contents(surface_table.SCHEMA),
    ]
    for name, schema in models.items():
        twin = next(other for other in models if models[other] == schema)
        parts += [f"## {name}\n", contents(schema) if twin == name else f"As {twin}.\n"]
    parts += ["## What checks add\n", "These lie in the group of the model that was checked.\n"]
    for module, schemas in check_schemas(models.values()).items():
        arrays = {name: array for schema in schemas for name, array in schema.arrays.items()}
        attrs = {name: text for schema in schemas for name, text in schema.attrs.items()}
        title = module.__name__.removeprefix("volmill.")
        parts += [f"### From `{title}`\n", contents(Schema(arrays, attrs))]
    return "\n".join(parts)


if __name__ == "__main__":
    if "--check" not in sys.argv:
        PAGE.write_text(page(), "utf-8")
    elif PAGE.read_text("utf-8") != page():
        sys.exit("docs/run-format.md is out of date: run python docs/make_run_format.py")
