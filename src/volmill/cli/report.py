"""`volmill report`."""

from pathlib import Path
from typing import Annotated

import typer

from volmill.cli import options
from volmill.cli.output import write_file


def report(
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    asof: Annotated[str | None, typer.Option(metavar="DAY", help="Default: the latest.")] = None,
    run_id: Annotated[str | None, typer.Option("--run", metavar="ID", help="This run.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: beside the run."),
    ] = None,
) -> None:
    """Write a run's report, one HTML page that works offline, and print its path."""
    from volmill.report.stored import stored_page, write_report
    from volmill.storage.serving import candidates
    from volmill.storage.store import Store

    source = Store(store)
    entry = candidates(source, underlying, asof, run_id)[0]
    if output is None:
        print(write_report(source, entry))
        return
    write_file(output, stored_page(source, entry))
    print(output)
