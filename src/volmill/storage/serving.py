"""Which run a reader gets."""

import warnings
from contextlib import suppress
from datetime import date, datetime
from difflib import get_close_matches
from functools import partial

from volmill.errors import InputError, StoreError, VolmillWarning
from volmill.messages import counted, first_few
from volmill.models.registry import model_class, with_dependencies
from volmill.storage import market_group
from volmill.storage.age import is_future
from volmill.storage.manifest import Manifest
from volmill.storage.run import Run, why_not_served
from volmill.storage.store import Entry, Location, Store


def open_run(
    store: Location,
    underlying: str | None = None,
    *,
    asof: date | str | None = None,
    run_id: str | None = None,
    model: str | None = None,
) -> Run:
    """Return a stored run, by default the latest, after verifying its files' checksums.

    If a model failed in that run, `run[name]` is the last good one of an earlier run, with a
    warning of its age. A run that was withheld is passed over in the same way. Neither goes outside
    the day or the run that you ask for.

    Parameters
    ----------
    store
        A folder, or a URL such as "s3://bucket/vols".
    underlying
        Needed only if the store has several.
    asof, run_id
        Take the latest run of this day, or exactly this run.
    model
        Take the latest run in which this model passed its gates.
    """
    source = Store(store)
    entries = candidates(source, underlying, asof, run_id)
    if model is not None:
        return _last_good(source, entries, model)
    latest = source.manifest(entries[0])
    for entry in entries:
        manifest = latest if entry is entries[0] else source.manifest(entry)
        if not manifest.withheld:
            if manifest is not latest:
                message = f"using run {manifest.id} as of {entry.day}, because {_withheld(latest)}"
                warnings.warn(message, VolmillWarning, stacklevel=2)
            return _open(source, entry, manifest, entries)
    return _open(source, entries[0], latest, entries)


def outranking(store: Store, entry: Entry) -> Entry | None:
    """Return the run that readers get in place of this one: of its own day, or else the latest."""
    later = [e for e in store.entries(entry.underlying) if e.id > entry.id and not e.withdrawn]
    later.sort(key=lambda rival: rival.day != entry.day)
    return next((rival for rival, manifest in store.readable(later) if not manifest.withheld), None)


def why_outranked(entry: Entry, rival: Entry) -> str:
    """Return, in words, why readers get `rival` and not this run, and what changes that."""
    if rival.day == entry.day:
        return (
            f"run {entry.id} will not be served: {rival.id} is of a later time that day; "
            f"`volmill rollback {entry.id} --same-day` serves it instead"
        )
    if is_future(rival.day):
        return (
            f"run {entry.id} will not be served as the latest: {rival.id} is dated "
            f"{rival.day}, in the future; `volmill rollback {entry.id}` withdraws that"
        )
    return f"run {entry.id} is served only for its own day: the latest is of {rival.day}"


def choose_underlying(store: Store, underlying: str | None) -> str:
    """Return the underlying if it has runs, or with None the store's only one; else raise."""
    if underlying is not None and store.entries(underlying):
        return underlying
    names = store.underlyings()
    if not names:
        raise StoreError(f"there are no runs in {store}")
    if underlying is None and len(names) == 1:
        return names[0]
    shown = first_few(names, 10)
    if underlying is None:
        raise InputError(f"{store} has several underlyings; name one of {shown}")
    close = get_close_matches(underlying.upper(), names, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"it has {shown}"
    raise StoreError(f"{store} has no run of '{underlying}'; {hint}")


def find_entry(store: Store, underlying: str | None, run_id: str) -> Entry:
    """Return the run with this id, even if it is rolled back, or raise."""
    for entry in store.all_entries(underlying):
        if str(entry.id) == run_id:
            return entry
    of = "" if underlying is None else f" of {underlying}"
    raise StoreError(f"{store} has no run '{run_id}'{of}; `volmill runs` lists them")


def day_before(store: Store, underlying: str, day: date, model: str) -> Run | None:
    """Return the last run before `day` that serves the model, with only what that model needs.

    Today's work does not depend on it, so a damaged one is passed over.
    """
    for entry, manifest in store.readable(store.entries_before(underlying, day)):
        if model in manifest.served:
            with suppress(StoreError):
                groups = [market_group.GROUP, *with_dependencies([model])]
                return Run(manifest, store.read(entry, manifest, groups))
    return None


def parse_day(day: date | str) -> date:
    """Return the date of an ISO 8601 text, a date or a datetime."""
    if isinstance(day, str):
        try:
            day = datetime.fromisoformat(day)
        except ValueError:
            raise InputError(f"'{day}' is not a date such as 2026-03-13") from None
    return day.date() if isinstance(day, datetime) else day


def candidates(
    store: Store, underlying: str | None, asof: date | str | None, run_id: str | None
) -> list[Entry]:
    """Return the runs that may answer a request, latest first. There is at least one."""
    if run_id is not None:
        if asof is not None:
            raise InputError("ask for a date or for a run, not for both")
        entry = find_entry(store, underlying, run_id)
        if entry.withdrawn:
            warnings.warn(f"run {run_id} has been rolled back", VolmillWarning, stacklevel=3)
        return [entry]
    underlying = choose_underlying(store, underlying)
    entries = [entry for entry in store.entries(underlying) if not entry.withdrawn]
    if not entries:
        raise StoreError(f"every run of {underlying} has been rolled back")
    if asof is None:
        return entries
    day = parse_day(asof)
    nearest = min((entry.day for entry in entries), key=lambda other: abs(other - day))
    if nearest != day:
        raise StoreError(f"{underlying} has no run of {day}; the nearest is of {nearest}")
    return [entry for entry in entries if entry.day == day]


def _last_good(store: Store, entries: list[Entry], model: str) -> Run:
    model_class(model)
    passed_over: list[Manifest] = []
    for entry in entries:
        manifest = store.manifest(entry)
        if model in manifest.served:
            _warn_of_age(manifest, passed_over, model)
            return _open(store, entry, manifest, entries)
        passed_over.append(manifest)
    raise StoreError(why_not_served(_most_telling(passed_over, model), model))


def _withheld(manifest: Manifest) -> str:
    return f"run {manifest.id} of {manifest.underlying} is withheld: {'; '.join(manifest.withheld)}"


def _most_telling(passed_over: list[Manifest], model: str) -> Manifest:
    return next((manifest for manifest in passed_over if model in manifest.models), passed_over[0])


def _warn_of_age(served: Manifest, passed_over: list[Manifest], model: str) -> None:
    if not passed_over:
        return
    latest, culprit = passed_over[0], _most_telling(passed_over, model)
    if latest.asof == served.asof and model not in culprit.models:
        return
    days = (latest.asof.date() - served.asof.date()).days
    age = f"{counted(days, 'day')} older than the latest" if days else "of the same day"
    warnings.warn(
        f"using {model} as of {served.asof.date()} from run {served.id}, {age}, "
        f"because {_withheld(culprit) if culprit.withheld else why_not_served(culprit, model)}",
        VolmillWarning,
        stacklevel=4,
    )


def _open(store: Store, entry: Entry, manifest: Manifest, entries: list[Entry]) -> Run:
    fallback = partial(_last_good, store, entries)
    return Run(manifest, store.read(entry, manifest), store.path(entry), fallback)
