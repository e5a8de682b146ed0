"""`volmill vols`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import options, output
from volmill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_BROKER_COLUMNS = ("atm", "rr25", "bf25", "rr10", "bf10")


def vols(
    expiries: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Tenors, dates or years. Default: the quoted expiries."),
    ] = None,
    strikes: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Levels, per cents of spot such as 90%, or ATM."),
    ] = None,
    deltas: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="In the market's own convention. Default: 10P,25P,ATM,25C,10C."
        ),
    ] = None,
    broker: Annotated[
        bool, typer.Option("--broker", help="Show ATM, risk reversals and butterflies.")
    ] = False,
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.OneUnderlying = None,
    asof: options.Asof = None,
    run_id: options.RunId = None,
    max_age: options.MaxAge = None,
    form: options.Formatted = options.Format.table,
) -> None:
    """Read implied vols back from the latest run that serves a surface."""
    from volmill.io.coordinates import read_strike
    from volmill.storage.age import checked_age
    from volmill.storage.serving import open_run

    if sum((strikes is not None, deltas is not None, broker)) > 1:
        raise InputError("give one of --strikes, --deltas and --broker")
    for delta in _split(deltas) or ():
        if isinstance(read_strike(delta), float):
            raise InputError(f"a delta needs its side, such as 25P or 25C; got '{delta}'")
    run = open_run(store, underlying, asof=asof, run_id=run_id, model="surface")
    age = checked_age(run.underlying, run.asof, max_age)
    table = run.vols(_split(expiries), _split(strikes or deltas), broker=broker)
    if form is not options.Format.table:
        output.show(table, form)
        return
    output.log.info("%s as of %s, %s, run %s", run.underlying, run.asof.date(), age, run.id)
    words = run["surface"].deltas.describe()
    notes = ["vols in per cent", f"ATM: {words['atm']}", f"delta: {words['delta']}"]
    notes += [f"butterfly: {words['butterfly']} strangle"] * broker
    notes += ["* is beyond the quotes"] * bool(table["extrapolated"].any())
    output.log.info("; ".join(notes))
    output.show_table(_sheet(table, broker))


def _split(lists: list[str] | None) -> list[str] | None:
    return None if lists is None else options.items_in(lists)


def _sheet(table: "pd.DataFrame", broker: bool) -> list[dict[str, Any]]:
    """Return a row for each expiry, with a column for each point."""
    sheet: dict[float, dict[str, Any]] = {}
    for row in table.to_dict("records"):
        head = {"tenor": row["tenor"], "date": row["date"]}
        head |= {"years": output.Figure(row["expiry"], ".4f")}
        line = sheet.setdefault(
            row["expiry"], head | {"forward": output.Figure(row["forward"], ".6g")}
        )
        points = (
            {name: row[name] for name in _BROKER_COLUMNS} if broker else {row["point"]: row["vol"]}
        )
        for name, vol in points.items():
            line[name] = figure = output.Figure(100.0 * vol, ".3f")
            figure.text += "*" if row["extrapolated"] else " "
    return list(sheet.values())
