"""American and Bermudan calls and puts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volmill.errors import InputError
from volmill.products.base import CashFlow, ExerciseRight, Form
from volmill.products.row import Row
from volmill.products.view import PathView

_MINUTE = 1.0 / (365 * 1440)


@dataclass(frozen=True)
class EarlyExercise(Form):
    """A call or put that its holder may exercise before expiry."""

    exercise: tuple[float, ...] = ()
    """Bermudan times, expiry last. Empty means American: any time, today included."""

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        yield self.expiry, self.payoff(paths.spot(self.expiry))

    @property
    def american(self) -> bool:
        return not self.exercise

    @property
    def dates(self) -> tuple[float, ...]:
        return self.exercise or (self.expiry,)

    @property
    def exercise_right(self) -> ExerciseRight:
        return ExerciseRight(self.expiry, self.payoff, self.exercise)

    def floor(self, spot: float) -> float:
        return float(self.payoff(np.array(spot))) if self.american else 0.0

    def retimed(self, clock: Callable[[float], float]) -> Self:
        return replace(self, expiry=clock(self.expiry), exercise=tuple(map(clock, self.exercise)))


def exercise_dates(row: Row) -> tuple[float, ...] | None:
    """Return a Bermudan's times to come, none for an American, or None for a European.

    A trade that is still in the book has not been exercised.
    """
    style = row.terms.exercise
    if style == "european" and row.terms.dates:
        raise InputError("dates do not go with European exercise")
    if row.expiry <= 0.0 or (style in (None, "european") and not row.terms.dates):
        return None
    if style is None:
        row.notes.append("it has dates, so it is valued as a Bermudan; give exercise to confirm it")
    if style == "american":
        return ()
    # Engines take times after the market's, so today's date is put a minute away.
    dates = (max(time, _MINUTE) for time in row.dates("exercise") if time >= 0.0)
    return (*dict.fromkeys(time for time in dates if time < row.expiry), row.expiry)
