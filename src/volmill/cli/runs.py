"""`volmill runs` and `volmill history`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import options, output
from volmill.errors import StoreError

if TYPE_CHECKING:
    from volmill.storage.store import Entry, Store

_LISTED = {"cpu_seconds", "check_cpu_seconds", "fan_out", "metrics", "warnings", "reused"}


def runs(
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.Underlying = None,
    form: options.Formatted = options.Format.table,
) -> None:
    """List the published runs, latest as-of date first."""
    import pandas as pd

    from volmill.storage.store import Store

    source = Store(store)
    listed, damaged = [], []
    for entry in source.all_entries(underlying):
        try:
            listed.append((entry.id.asof, _described(source, entry)))
        except StoreError as error:
            damaged.append(str(error))
    # Within one underlying the store's own order holds, whatever the writers' clocks said.
    newest_first = [run for _, run in sorted(listed, key=lambda pair: pair[0], reverse=True)]
    if form is options.Format.json:
        output.show_json(newest_first)
    elif newest_first:
        output.show(pd.DataFrame(map(_row, newest_first)), form)
    else:
        output.log.info(
            "There are no runs%s in %s", f" of {underlying}" if underlying else "", source
        )
    output.errors(damaged)
    raise typer.Exit(1 if damaged else 0)


def history(
    model: Annotated[str, typer.Option(metavar="NAME", help="The model.")] = "surface",
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.Underlying = None,
    form: options.Formatted = options.Format.table,
) -> None:
    """Show a model's scalar parameters and fit errors, day by day."""
    from volmill.storage.history import read_history
    from volmill.storage.store import Store

    days = read_history(Store(store), underlying, model, most_dims=0)
    table = days.to_dataframe().reset_index()
    output.show(table.assign(asof=table["asof"].dt.strftime("%Y-%m-%d")), form)


def _described(store: "Store", entry: "Entry") -> dict[str, Any]:
    manifest = store.manifest(entry)
    return {
        "id": manifest.id,
        "underlying": manifest.underlying,
        "asof": manifest.asof.date().isoformat(),
        "time": manifest.asof.time().isoformat(),
        "created": manifest.created.isoformat(),
        "withdrawn": entry.withdrawn,
        "withheld": manifest.withheld,
        "release": manifest.release and manifest.release.model_dump(mode="json"),
        "alerts": manifest.alerts,
        "moves": manifest.moves,
        "path": store.path(entry),
        "models": {
            name: {
                "status": record.status,
                "causes": record.causes,
                **record.model_dump(include=_LISTED),
            }
            for name, record in manifest.models.items()
        },
    }


def _state(run: dict[str, Any]) -> str:
    marks = {"withdrawn": "withdrawn", "withheld": "withheld", "release": "released"}
    return next((state for key, state in marks.items() if run[key]), "published")


def _row(run: dict[str, Any]) -> dict[str, str]:
    def having(status: str) -> str:
        return " ".join(name for name, model in run["models"].items() if model["status"] == status)

    return {
        **{name: run[name] for name in ("id", "underlying", "asof")},
        "state": _state(run),
        "ok": having("ok"),
        "failed": having("failed"),
    }
