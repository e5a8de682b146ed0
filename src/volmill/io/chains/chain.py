"""A chain's quotes as arrays, one entry per option."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from volmill.kernels.jit import Bools, Floats, Ints
from volmill.market.quotes import Rejection


@dataclass(frozen=True, eq=False)
class ChainQuotes:
    """Bids and asks, with each option's row in the file and its time to expiry in years."""

    row: Ints
    expiry: Floats
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats

    def __len__(self) -> int:
        return self.row.size

    def select(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def mid(self) -> Floats:
        return 0.5 * (self.bid + self.ask)

    def without(self, wrong: Bools, reason: str, rejected: list[Rejection]) -> Self:
        """Return the other quotes, once the `wrong` ones are recorded in `rejected`."""
        gone = self.select(wrong)
        columns = (getattr(gone, column.name).tolist() for column in fields(self))
        for row, expiry, strike, is_call, bid, ask in zip(*columns, strict=True):
            detail = f"{'call' if is_call else 'put'} {bid:g}/{ask:g}".replace("nan", "-")
            rejected.append(Rejection(row, expiry, strike, reason, detail))
        return self.select(~wrong)

    def starts_of_runs(self, *keys: Floats | Bools) -> Bools:
        """Return whether each quote differs from the one before in any of `keys`."""
        starts: Bools = np.arange(len(self)) == 0
        for key in keys:
            starts[1:] |= key[1:] != key[:-1]
        return starts
