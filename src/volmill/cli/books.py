"""What the commands on a book share: their options, where the work runs, and what is stored."""

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from volmill.cli import output

if TYPE_CHECKING:
    from volmill.books.base import Book, Valuation


class Engine(StrEnum):
    pde = "pde"
    mc = "mc"


Contracts = Annotated[
    str, typer.Argument(metavar="CONTRACTS", help="A contracts table.", show_default=False)
]
Paths = Annotated[int | None, typer.Option(metavar="N", help="Monte Carlo paths. Default: 65,536.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Monte Carlo seed.")]
ChosenEngine = Annotated[
    Engine | None, typer.Option(help="Default: the most accurate for each contract.")
]
Save = Annotated[bool, typer.Option("--save", help="Store the result beside the run.")]
Fixings = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Past spots, for trades that have begun: date and spot."),
]
Flow = Annotated[
    bool, typer.Option("--flow", help="Work in a Prefect flow on Ray, and store the result.")
]


@dataclass(frozen=True)
class Route:
    """Where a book is valued, in this process or in a flow on Ray, and whether it is stored."""

    store: str
    save: bool
    flow: bool
    ray_address: str | None
    workers: int | None

    @property
    def on_ray(self) -> bool:
        return self.flow or self.ray_address is not None or self.workers is not None

    @property
    def stores(self) -> bool:
        return self.save or self.on_ray

    def value(self, book: "Book") -> "Valuation":
        """Value the book, store the result if that is asked for, and say which run was used."""
        from volmill.storage.age import checked_age
        from volmill.storage.store import Store

        if self.stores:
            Store(self.store).folder.require_writable()
        # Ray tells of lost workers on standard output.
        with output.working("Valuing"), redirect_stdout(sys.stderr):
            valuation, path = self._in_flow(book) if self.on_ray else self._in_process(book)
        run = book.source.entry.id
        age = checked_age(book.source.entry.underlying, run.asof)
        output.log.info("%s as of %s, run %s, %s", book.label, run.asof.date(), run, age)
        if path is not None:
            output.log.info("Stored %s", path)
        return valuation

    def _in_process(self, book: "Book") -> tuple["Valuation", str | None]:
        valuation = book.value()
        valuation.warn()
        return valuation, book.save(valuation, self.store) if self.save else None

    def _in_flow(self, book: "Book") -> tuple["Valuation", str | None]:
        output.quieten_prefect()
        from volmill.flows.command import run_book_flow

        return run_book_flow(book, self.store, self.ray_address, self.workers)
