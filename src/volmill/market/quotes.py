"""Cleaned vanilla quotes, and the record of those left out."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from volmill.kernels.jit import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Vanillas:
    """European quotes as Black vols, sorted by expiry and then strike.

    A quote without a spread has `bid_vol == vol == ask_vol`. One with no bid has `bid_vol == 0`:
    it only bounds the price from above. Every vol is finite.
    """

    expiry: Floats
    strike: Floats
    vol: Floats
    bid_vol: Floats
    ask_vol: Floats
    row: Ints
    """Line or record of the source file, from 1."""

    def __len__(self) -> int:
        return self.expiry.size

    def select(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def expiries(self) -> Floats:
        return np.unique(self.expiry)

    @property
    def has_spread(self) -> Bools:
        return self.ask_vol > self.bid_vol

    @property
    def two_sided(self) -> Bools:
        return self.has_spread & (self.bid_vol > 0.0)


@dataclass(frozen=True)
class Rejection:
    """A quote that the fit does not use. Expiry and strike are NaN where unknown."""

    row: int
    expiry: float
    strike: float
    reason: str
    """A few fixed words, by which rejections are counted."""
    detail: str = ""
