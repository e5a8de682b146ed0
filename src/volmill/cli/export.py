"""`volmill export`."""

from enum import StrEnum
from typing import Annotated

import typer

from volmill.cli import options, output


class FileFormat(StrEnum):
    csv = "csv"
    parquet = "parquet"
    json = "json"


def export(
    model: Annotated[str, typer.Option(metavar="NAME", help="The model to write.")],
    to: Annotated[str, typer.Option(metavar="DIR", help="The folder to write it in.")],
    form: Annotated[
        FileFormat, typer.Option("--format", help="The format of the tables.")
    ] = FileFormat.csv,
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    asof: options.Asof = None,
    run_id: options.RunId = None,
    max_age: options.MaxAge = None,
) -> None:
    """Write a model's tables, curves and conventions as plain files, for another pricer."""
    from volmill.storage import export as files
    from volmill.storage.age import checked_age
    from volmill.storage.serving import open_run

    run = open_run(store, underlying, asof=asof, run_id=run_id, model=model)
    age = checked_age(run.underlying, run.asof, max_age)
    with output.working("Exporting"):
        paths = files.export(run, model, to, form.value)
    output.log.info(
        "%s of %s as of %s, %s, run %s", model, run.underlying, run.asof.date(), age, run.id
    )
    print(*paths, sep="\n")
