"""A book's risk, or the explanation of its change, from published runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from volmill.analytics.positions import positions
from volmill.analytics.pricers import pricer_of
from volmill.analytics.risk.explain import explain
from volmill.analytics.risk.live_book import TOTAL, refuse_id_of_totals
from volmill.analytics.risk.table import ladder_moves, risk
from volmill.books.base import Book
from volmill.market.terms import Terms
from volmill.models.fan_out import FanOut
from volmill.storage.book_source import Source


@dataclass(frozen=True, eq=False)
class BookRisk(Book):
    """The risk of a book on one run."""

    rows: Sequence[Terms]
    kind: ClassVar[str] = "risk"

    @classmethod
    def of(cls, source: Source, rows: Sequence[Terms], **chosen: Any) -> Self:
        """`chosen` holds keywords of `volmill.risk`; None leaves one at its default."""
        return cls(source, _checked(source, rows, chosen), rows)

    def _compute(self, fan_out: FanOut) -> tuple[pd.DataFrame, Mapping[str, Any]]:
        source = self.source
        table = risk(
            self.rows, source.restore(), fixings=source.fixings, fan_out=fan_out, **self.settings
        )
        return table, _totals(table[table["bucket"].isna()])


@dataclass(frozen=True, eq=False)
class Explanation(Book):
    """The change in a book's value since the run `before`.

    Its `source` is the later run, beside which it is stored.
    """

    rows: Sequence[Terms]
    before: Source
    kind: ClassVar[str] = "explain"

    @classmethod
    def of(cls, before: Source, after: Source, rows: Sequence[Terms], **chosen: Any) -> Self:
        return cls(after, _checked(before, rows, chosen), rows, before)

    def _compute(self, fan_out: FanOut) -> tuple[pd.DataFrame, Mapping[str, Any]]:
        models, fixings = (self.before.restore(), self.source.restore()), self.source.fixings
        table = explain(self.rows, *models, fixings=fixings, fan_out=fan_out, **self.settings)
        return table, _totals(table)


def _checked(source: Source, rows: Sequence[Terms], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings, once all that can be refused before any engine starts has passed."""
    given, model = {k: v for k, v in chosen.items() if v is not None}, source.restore()
    pricer_of(model, given.get("engine"), given.get("paths"), given.get("seed", 0), None)
    ladder_moves(given.get("spot_ladder", ()), given.get("vol_ladder", ()))
    refuse_id_of_totals(rows)
    positions(rows, model, source.fixings)
    return given


def _totals(table: pd.DataFrame) -> dict[str, float]:
    whole = table[table["id"] == TOTAL] if (table["id"] == TOTAL).any() else table
    sums = whole.groupby("measure", sort=False)["value"].sum()
    return {str(measure): float(value) for measure, value in sums.items()}
