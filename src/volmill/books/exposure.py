"""A book's exposure, in the pieces that its netting set is valued in."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Self

import pandas as pd

from volmill.analytics.exposure.measure import Study
from volmill.analytics.exposure.netting import NettingSet
from volmill.analytics.exposure.values import Values
from volmill.books.base import Book
from volmill.market.terms import Terms
from volmill.models.fan_out import FanOut, in_process
from volmill.storage.book_source import Source


@dataclass(frozen=True, eq=False)
class BookExposure(Book):
    """The exposure of one netting set."""

    study: Study
    kind: ClassVar[str] = "exposure"

    @classmethod
    def of(cls, source: Source, rows: Sequence[Terms], chosen: Mapping[str, Any]) -> Self:
        """`chosen` holds keywords of `volmill.exposure`; None leaves one at its default."""
        given = {name: value for name, value in chosen.items() if value is not None}
        study = Study.of(rows, source.restore(), given, source.fixings)
        return cls(source, study.settings.model_dump(mode="json"), study)

    def _compute(self, fan_out: FanOut) -> tuple[pd.DataFrame, Mapping[str, Any]]:
        work = _Work(self)

        def delegate(numbers: Sequence[int]) -> list[Values]:
            return fan_out(_exposure_piece, numbers, work)

        result = self.study.run(self.source.restore(), None if fan_out is in_process else delegate)
        return result.profile, result.summary()


@dataclass(frozen=True)
class _Work:
    """Equal to its copies, so that a worker sets up the model and paths once for all pieces."""

    book: BookExposure = field(compare=False)
    token: str = field(default_factory=secrets.token_hex)


@lru_cache(maxsize=1)
def _netting_set(work: _Work) -> NettingSet:
    return work.book.study.netting_set(work.book.source.restore())


def _exposure_piece(number: int, work: _Work) -> Values:
    return _netting_set(work).value_piece(number)
