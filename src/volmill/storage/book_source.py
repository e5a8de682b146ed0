"""A contracts file, and the stored runs that value its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from volmill import examples
from volmill.analytics.positions import by_underlying
from volmill.errors import InputError, StoreError
from volmill.io.contracts import read_contracts
from volmill.io.trades.fixings import read_fixings
from volmill.market.terms import Terms, underlying_key
from volmill.models.base import Model
from volmill.products.fixings import Fixings
from volmill.products.rows import describe
from volmill.storage.age import checked_age
from volmill.storage.manifest import Manifest, checksum
from volmill.storage.run import Run
from volmill.storage.serving import choose_underlying, find_entry, open_run
from volmill.storage.store import Entry, Store
from volmill.storage.zarr_files import Files


@dataclass(frozen=True, eq=False)
class BookFile:
    """A contracts file with its fixings, read once for all underlyings and models."""

    rows: tuple[Terms, ...]
    fixings: Fixings
    provenance: Mapping[str, str]
    """The files' names and checksums, which a stored result records."""

    @classmethod
    def read(
        cls, contracts: str, fixings: str | None = None, spelling: Mapping[str, Any] | None = None
    ) -> Self:
        """Read both files. `spelling` takes the keywords of `read_contracts`."""
        told = dict(spelling or {})
        rows = read_contracts(contracts, **told)
        past, provenance = read_fixings(fixings, **told | {"sheet": None}), dict[str, str]()
        for kind, name in (("contracts", contracts), ("fixings", fixings)):
            if name is not None:
                digest = checksum(examples.resolve(name).read_bytes())
                provenance |= {kind: name, f"{kind}_sha256": digest}
        return cls(rows, past, provenance)

    def split(
        self, store: str, underlying: str | None = None, run_id: str | None = None
    ) -> dict[str, list[int]]:
        """Return the places of the rows on each underlying, by the store's name for it.

        Rows that name none are on `underlying`, or the run's, or the only one in the store.
        """
        runs, places = Store(store), dict[str, list[int]]()
        stored = runs.underlyings()
        known = {underlying_key(name): name for name in stored}
        for name, own in by_underlying(self.rows).items():
            if name is None and run_id is not None:
                name = runs.manifest(find_entry(runs, underlying, run_id)).underlying
            elif name is None:
                name = choose_underlying(runs, underlying)
            elif name not in stored:
                name = known.get(underlying_key(name), name)
            places[name] = sorted([*places.get(name, []), *own])
        if len(places) > 1:
            self.fixings.require_names()
            if run_id is not None:
                raise InputError(f"the contracts are on {' and '.join(places)}; a run is of one")
        if underlying and underlying_key(underlying) not in map(underlying_key, places):
            raise InputError(f"the contracts are on {' and '.join(places)}, not on {underlying}")
        return places

    def select(self, places: list[int]) -> Self:
        return replace(self, rows=tuple(self.rows[place] for place in places))


@dataclass(frozen=True, eq=False)
class Source:
    """A stored model and what a book adds to it, in a form that needs neither disk nor store."""

    provenance: Mapping[str, str]
    fixings: Fixings
    model: str
    entry: Entry
    manifest: Manifest
    files: Files

    @classmethod
    def read(
        cls,
        contracts: str,
        model: str,
        store: str,
        underlying: str | None = None,
        asof: date | str | None = None,
        run_id: str | None = None,
        spelling: Mapping[str, Any] | None = None,
        *,
        fixings: str | None = None,
        max_age: int | str | None = None,
    ) -> tuple[Self, tuple[Terms, ...]]:
        """Read a book that is on one underlying."""
        book = BookFile.read(contracts, fixings, spelling)
        name, *others = book.split(store, underlying, run_id)
        if others:
            raise InputError(
                f"{contracts} is on {' and '.join([name, *others])}; this needs a single underlying"
            )
        return cls.of(book, model, store, name, asof, run_id, max_age), book.rows

    @classmethod
    def of(
        cls,
        book: BookFile,
        model: str,
        store: str,
        underlying: str,
        asof: date | str | None = None,
        run_id: str | None = None,
        max_age: int | str | None = None,
    ) -> Self:
        """Read the files of the run that serves the model for this book."""
        run, runs = serving(book, model, store, underlying, asof, run_id, max_age), Store(store)
        entry = find_entry(runs, run.underlying, run.id)
        manifest = runs.manifest(entry)
        return cls(
            book.provenance, book.fixings, model, entry, manifest, runs.read(entry, manifest)
        )

    @property
    def contracts(self) -> str:
        return self.provenance["contracts"]

    def restore(self) -> Model:
        """Return the model, rebuilt from the run's files."""
        return Run(self.manifest, self.files)[self.model]


def serving(
    book: BookFile,
    model: str,
    store: str,
    underlying: str,
    asof: date | str | None = None,
    run_id: str | None = None,
    max_age: int | str | None = None,
) -> Run:
    """Open the run that serves the model for these rows, if it is recent enough."""
    try:
        run = open_run(store, underlying, asof=asof, run_id=run_id, model=model)
    except StoreError as error:
        if named := next((terms for terms in book.rows if terms.underlying), None):
            raise StoreError(f"{describe(named)}: {error}") from None
        raise
    checked_age(run.underlying, run.asof, max_age)
    return run
