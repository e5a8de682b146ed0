"""`volmill status`."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import options, output
from volmill.errors import InputError, StoreError

if TYPE_CHECKING:
    from volmill.storage.status import Status
    from volmill.storage.store import Store


def status(
    store: options.Store = options.DEFAULT_STORE,
    day: Annotated[
        str | None, typer.Option("--date", metavar="DAY", help="Default: today.")
    ] = None,
    due: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="Before this time of day, check the day before."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The zone that says what day it is. Default: this machine's."
        ),
    ] = None,
    lag: Annotated[
        int, typer.Option(min=0, metavar="N", help="Take the day N weekdays before today.")
    ] = 0,
    expect: Annotated[
        list[str] | None,
        typer.Option(
            "--expect", "--underlying", metavar="A,B", help="Default: all that the store has."
        ),
    ] = None,
    html: Annotated[bool, typer.Option("--html", help="Write the store's index.html.")] = False,
    page: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write that page here.")
    ] = None,
    form: options.Formatted = options.Format.table,
) -> None:
    """Show whether each underlying's run of the day is ok, late, withheld or failed, and why.

    Exit status: 0 all are ok; 1 one is not; 2 the store is empty or cannot be read.
    """
    import pandas as pd

    from volmill.report.status import MOVES, render_status
    from volmill.storage.serving import parse_day
    from volmill.storage.status import statuses
    from volmill.storage.store import STATUS_PAGE, Store

    if day and (due or lag):
        raise InputError("--date names the day itself, so it takes neither --due nor --lag")
    source, asked = Store(store), parse_day(day) if day else _today(due, timezone, lag)
    if not (rows := statuses(source, asked, options.items_in(expect or ()))):
        raise StoreError(f"there are no runs in {source} up to {asked}")
    if html:
        source.folder.write(STATUS_PAGE, render_status(source, asked, rows, in_store=True))
        output.log.info("Wrote %s", source.folder.locate(STATUS_PAGE))
    if page is not None:
        output.write_file(page, render_status(source, asked, rows, in_store=False))
    records = [_record(source, row) for row in rows]
    if form is options.Format.table:
        for record in records:
            del record["run"], record["served_run"]
            for name, (_, shown) in MOVES.items():
                if (move := record[f"move_{name}"]) is not None:
                    record[f"move_{name}"] = output.Figure(move, shown)
        output.show_table(records)
    else:
        output.show(pd.DataFrame(records), form)
    raise typer.Exit(1 if any(row.is_alarm for row in rows) else 0)


def _today(due: str | None, timezone: str | None, lag: int) -> date:
    from volmill.calibration.request import weekdays_before, zone

    now = datetime.now(UTC).astimezone(zone(timezone) if timezone else None)
    try:
        if due is None or now.time() >= time.fromisoformat(due.zfill(5)):
            return weekdays_before(now.date(), lag)
    except (ValueError, TypeError):
        raise InputError(f"--due takes a time of day such as 18:30, not '{due}'") from None
    return weekdays_before(now.date() - timedelta(days=1), lag)


def _record(store: "Store", row: "Status") -> dict[str, Any]:
    from volmill.report.status import MOVES

    return {
        "underlying": row.underlying,
        "asof": str(row.day),
        "state": row.state,
        "run": row.entry and str(row.entry.id),
        "served_asof": row.served and str(row.served.day),
        "served_run": row.served and str(row.served.id),
        **{f"move_{name}": row.moves.get(name) for name in MOVES},
        "why": "; ".join(row.why),
        "report": row.report and store.folder.locate(row.report),
    }
