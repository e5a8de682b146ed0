"""`volmill verify`, `volmill rollback` and `volmill prune`."""

from typing import Annotated

import typer

from volmill.cli import options, output
from volmill.errors import StoreError


def verify(
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.Underlying = None,
    run_id: Annotated[
        str | None, typer.Option("--run", metavar="ID", help="Only this run.")
    ] = None,
) -> None:
    """Check every file of every run against its checksum."""
    from volmill.storage import upkeep
    from volmill.storage.serving import find_entry
    from volmill.storage.store import Store

    source = Store(store)
    entries = [find_entry(source, underlying, run_id)] if run_id else source.all_entries(underlying)
    if not entries:
        raise StoreError(f"there are no runs{f' of {underlying}' * bool(underlying)} in {source}")
    damaged = 0
    for entry in entries:
        faults = upkeep.faults(source, entry)
        output.errors(faults)
        damaged += bool(faults)
    for name in [underlying] if underlying else source.folders():
        for leftover in upkeep.unpublished(source, name):
            output.log.warning("%s belongs to no published run", source.folder.locate(leftover))
    print(f"{len(entries) - damaged} of {len(entries)} runs are sound")
    raise typer.Exit(1 if damaged else 0)


def rollback(
    run_id: Annotated[
        str, typer.Argument(metavar="ID", help="As `volmill runs` shows it.", show_default=False)
    ],
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.Underlying = None,
    same_day: Annotated[
        bool, typer.Option("--same-day", help="Leave the runs of later days in service.")
    ] = False,
) -> None:
    """Serve a run again, and withdraw its underlying's later ones. Nothing is deleted."""
    from volmill.storage import upkeep
    from volmill.storage.serving import find_entry
    from volmill.storage.store import Store

    source = Store(store)
    target = find_entry(source, underlying, run_id)
    for entry in upkeep.roll_back(source, target, same_day=same_day):
        print(f"Withdrew {entry.id}")
    print(f"Serving {source.path(target)}")


def prune(
    store: options.Store = options.DEFAULT_STORE,
    underlying: options.Underlying = None,
    keep_days: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Delete all but each underlying's last N as-of days."
        ),
    ] = None,
    superseded: Annotated[
        bool, typer.Option("--superseded", help="Delete runs replaced or rolled back.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old runs, and what interrupted writers left over a day ago.

    The last good run of each model always stays.
    """
    from volmill.storage import upkeep
    from volmill.storage.serving import choose_underlying
    from volmill.storage.store import Store

    source = Store(store)
    verb = "Would delete" if dry_run else "Deleted"
    for name in [choose_underlying(source, underlying)] if underlying else source.folders():
        for entry in upkeep.expired(source, name, keep_days=keep_days, superseded=superseded):
            if not dry_run:
                upkeep.remove(source, entry)
            print(verb, source.path(entry))
        for leftover in upkeep.abandoned(source, name):
            if not dry_run:
                source.folder.remove(leftover)
            print(verb, source.folder.locate(leftover))
