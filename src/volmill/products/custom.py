"""A user's own payoff: a numpy function from spot on some dates to what is paid on them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.products.base import CashFlow, Contract
from volmill.products.product import Product
from volmill.products.row import Row
from volmill.products.view import PathView


@dataclass(frozen=True)
class CustomContract:
    """A payoff of your own, for `price`, `risk` and `exposure` under any model with paths.

    Parameters
    ----------
    dates
        Dates, tenors such as "6M", or years, in rising order.
    cash_flows
        A function of spot by (path, date), or by (path, date, asset) if the model has paths for a
        basket's members. It returns what one unit pays, in domestic currency, by (path, date).
        It is called on blocks of paths, and a date's payment must not depend on a later date.
    id, quantity, underlying, trade_date
        As the columns of a contracts table. Dates that have passed are read from the fixings.
    """

    dates: Sequence[date | str | float]
    cash_flows: Callable[[Floats], ArrayLike]
    _: KW_ONLY
    id: str | None = None
    quantity: float = 1.0
    underlying: str | None = None
    trade_date: date | str | None = None

    def __post_init__(self) -> None:
        if not callable(self.cash_flows):
            raise InputError(f"cash_flows must be a function, got {type(self.cash_flows).__name__}")
        dates: Any = self.dates
        if isinstance(dates, str) or not hasattr(dates, "__len__") or not len(dates):
            raise InputError(f'dates must be a list such as ["6M", "1Y"], got {dates!r}')
        object.__setattr__(self, "dates", tuple(dates))


@dataclass(frozen=True)
class Custom(Contract):
    """A `CustomContract` as it is booked on one market, with its dates as times."""

    times: tuple[float, ...]
    function: Callable[[Floats], ArrayLike]
    by_member: bool
    name: str

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        if self.by_member:
            spot = np.stack([paths.members(time).T for time in self.times], axis=1)
        else:
            spot = paths.spots(self.times).T
        is_traced, shape = not isinstance(spot, np.ndarray), spot.shape[:2]
        try:
            result: Any = self.function(spot if is_traced else spot.copy("K"))
        except Exception as error:
            error.add_note(f"in cash_flows of contract '{self.name}', given spot of {spot.shape}")
            raise
        if is_traced and hasattr(result, "T"):  # Risk differentiates what has been checked already.
            return zip(self.times, result.T, strict=True)
        paid = np.asarray(result)
        if paid.dtype.kind not in "biuf":
            raise self._fault(f"must return real numbers, not {paid.dtype}")
        if paid.shape != shape:
            raise self._fault(f"must return the shape (path, date), here {shape}, not {paid.shape}")
        if not np.isfinite(paid).all():
            path, day = np.argwhere(~np.isfinite(paid))[0]
            raise self._fault(
                f"gave {paid[path, day]} for date {day + 1} of {shape[1]},"
                f" on a path where spot is then {np.round(spot[path, day], 6)}"
            )
        return zip(self.times, paid.T.astype(float), strict=True)

    @property
    def dates(self) -> tuple[float, ...]:
        return self.times

    @property
    def needs_members(self) -> bool:
        return self.by_member

    def _fault(self, cause: str) -> InputError:
        return InputError(f"contract '{self.name}': cash_flows {cause}")


def _read(row: Row) -> Contract:
    times = tuple(map(row.time, row.get("dates")))
    if times != tuple(sorted(set(times))):
        raise InputError("its dates must rise")
    return Custom(
        row.expiry, row.dates(), row.get("cash_flows"), bool(row.market.members), row.terms.id
    )


PRODUCTS = (Product("custom", _read, needs=("dates", "cash_flows")),)
