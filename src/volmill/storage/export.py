"""Writes one model of a run as plain files, for a reader in any language."""

import json
import os
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, get_args

import pandas as pd

from volmill.analytics import export as tables
from volmill.engines.dynamics import members_of
from volmill.errors import InputError, StoreError, VolmillWarning
from volmill.models.base import Model
from volmill.models.heston import Heston
from volmill.models.local_vol import LocalVol
from volmill.models.slv.factors import SquareRoot
from volmill.models.slv.model import StochasticLocal
from volmill.models.slv.term import SlvTerm
from volmill.storage.run import TABLE, Run
from volmill.storage.zarr_files import plain

ExportFormat = Literal["csv", "parquet", "json"]

METADATA = "metadata.json"
_VERSION = 1
_SQUARE_ROOT = "dV = kappa (theta - V) du + xi sqrt(V) dZ from V = v0"
_LOGNORMAL = "V = (sigma0 exp(Y))^2, dY = -kappa Y du + gamma dZ from Y = 0"


def export(
    run: Run, model: str, to: str | os.PathLike[str], format: ExportFormat = "csv"
) -> list[Path]:
    """Write the run's model of that name as plain tables in the folder `to`; return their paths.

    `format` is "csv", "parquet" or "json". `metadata.json` names the run and describes every
    column. An earlier export in that folder is replaced, and no other file is.
    """
    if format not in get_args(ExportFormat):
        raise InputError(f"format must be csv, parquet or json, got {format!r}")
    run = run.serving(model)
    if members_of(run[model].engines().simulator):
        message = f"{model}'s members are not exported, so no reader can rebuild its paths"
        warnings.warn(f"{message}; export each member's own run", VolmillWarning, stacklevel=2)
    files = {f"{name}.{format}": table for name, table in _tables(run, model).items()}
    metadata = _metadata(run, run[model]) | {"tables": {n: t.columns for n, t in files.items()}}
    folder, names = Path(to), [*files, METADATA]
    earlier = _earlier_export(folder)
    if foreign := [name for name in names if name not in earlier and (folder / name).exists()]:
        raise InputError(f"{folder / foreign[0]} exists and is not an export's; use another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".export-") as draft:
            for name, table in files.items():
                _write(table.rows, Path(draft, name), format)
            Path(draft, METADATA).write_text(json.dumps(plain(metadata), indent=2) + "\n", "utf-8")
            # The metadata goes first and comes back last, so it never describes another's tables.
            for name in earlier:
                (folder / name).unlink(missing_ok=True)
            for name in names:
                Path(draft, name).replace(folder / name)
    except OSError as error:
        raise StoreError(f"cannot write to {folder}: {error.strerror or error}") from None
    return [folder / name for name in names]


def _tables(run: Run, name: str) -> dict[str, tables.ExportedTable]:
    model, last = run[name], float(run.market.expiries[-1])
    horizon = max(last, run.models[name].settings.get("horizon") or 0.0)
    table = run.dataset(TABLE)
    found = tables.curve_tables(model.context, max(horizon, float(table["time"][-1])))
    found["implied_vol"] = tables.implied_vol_table(table)
    if isinstance(model, LocalVol | StochasticLocal | SlvTerm):
        return found | tables.dynamics_tables(model, horizon)
    own = [] if name == "surface" else list(model.schema.arrays)
    return found | tables.stored_tables(run.dataset(name), own)


def _metadata(run: Run, model: Model) -> dict[str, Any]:
    attrs = run.dataset(model.name).attrs
    return {
        "volmill_export": _VERSION,
        "run": run.id,
        "underlying": run.underlying,
        "asof": run.asof.isoformat(),
        "model": model.name,
        "spot": run.market.curves.spot,
        "last_quoted_expiry": run.market.expiries[-1],
        **{name: attrs[name] for name in model.schema.attrs if name in attrs},
        **_variance_process(model),
        "conventions": {
            "time": "years of 365 days from asof, in the market's local time",
            "vols": "Black vols on the forward, as decimals",
            **model.context.deltas.describe(),
            "as_read": run.market.conventions,
        },
        "warnings": [*run.market.warnings, *run.models[model.name].warnings],
    }


def _variance_process(model: Model) -> dict[str, Any]:
    if not isinstance(model, Heston | StochasticLocal | SlvTerm):
        return {}
    factor: Any = model.dynamics.factor
    equation = _SQUARE_ROOT if isinstance(factor, SquareRoot) else _LOGNORMAL
    notes = "u is variance time, Z has correlation rho with spot, and any mixing is applied"
    if isinstance(model, SlvTerm):
        notes += "; xis and rhos take the place of xi and rho, each up to its variance time in ends"
    return {"variance_process": {"equation": f"{equation}; {notes}", **asdict(factor)}}


def _earlier_export(folder: Path) -> list[str]:
    """Return the files of the export that the folder holds, if any, its metadata first."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        metadata = json.loads((folder / METADATA).read_text("utf-8"))
        if metadata["volmill_export"]:
            return [METADATA, *(name for name in metadata["tables"] if Path(name).name == name)]
    return []


def _write(rows: pd.DataFrame, path: Path, format: ExportFormat) -> None:
    if format == "csv":
        rows.to_csv(path, index=False, lineterminator="\n")
    elif format == "parquet":
        rows.to_parquet(path, index=False)
    else:
        rows.to_json(path, orient="records", double_precision=15)
