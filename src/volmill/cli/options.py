"""Options that several commands share."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated

import typer

DEFAULT_STORE = "store"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def items_in(lists: Iterable[str]) -> list[str]:
    """Return the items of an option that may be repeated, each time with commas between them."""
    return [item.strip() for each in lists for item in each.split(",") if item.strip()]


Markets = Annotated[
    list[str],
    typer.Argument(
        metavar="MARKET...",
        help="A market.toml, a folder searched for them, an option chain, or example:NAME. "
        "{date} or {date:%Y%m%d} in a path stands for the day.",
        show_default=False,
    ),
]
Store = Annotated[
    str,
    typer.Option(
        metavar="DIR", envvar="VOLMILL_STORE", help="A folder, or a URL such as s3://bucket/vols."
    ),
]
Models = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Models to fit, with all they need. Default: a base set."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of market.toml, such as rate=0.03 or models.lv.seed=1. Repeatable.",
    ),
]
RayAddress = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="A running Ray cluster. Default: start one here."),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="CPUs for the Ray started here. Default: all."),
]
Report = Annotated[bool, typer.Option(help="Write each run's HTML report beside it.")]
Underlying = Annotated[str | None, typer.Option(metavar="NAME", help="Only this underlying.")]
Formatted = Annotated[Format, typer.Option("--format", help="How to print the result.")]
OneUnderlying = Annotated[
    str | None, typer.Option(metavar="NAME", help="Needed if the store has several.")
]
Asof = Annotated[str | None, typer.Option(metavar="DAY", help="Use a run of this day, or fail.")]
RunId = Annotated[str | None, typer.Option("--run", metavar="ID", help="Use this run, or fail.")]
Spelling = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="How to read the table: date_order, decimal, encoding or sheet. Repeatable.",
    ),
]
Allow = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B",
        help="Let through what would be withheld or refused: "
        "spot, forward, level, skew, coverage, stale or future.",
    ),
]
Notify = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="VOLMILL_NOTIFY", help="Post failures to this webhook."),
]
MaxAge = Annotated[
    str | None,
    typer.Option(
        metavar="DAYS", help="Fail if the run is older: 0 for today's, 3 days, or 1bd in weekdays."
    ),
]
