"""FX quotes in the form in which they were given: by tenor, and by name such as atm or rr25."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from volmill.kernels.jit import Bools, Floats, Ints


def is_vol_difference(name: object) -> bool:
    """Return whether a quote's name is that of a risk reversal or a butterfly, such as rr25."""
    return str(name).startswith(("rr", "bf"))


@dataclass(frozen=True, eq=False)
class DeltaQuotes:
    """One entry for each quote in use, by rising expiry, after any overrides."""

    expiry: Floats
    tenor: NDArray[np.str_]
    """The expiry as the file states it."""
    name: NDArray[np.str_]
    """`atm`, or `rr`, `bf`, `call` or `put` and then the delta in per cent."""
    vol: Floats
    spread: Floats
    """Ask less bid; NaN if there is none."""
    row: Ints
    spot_delta: Bools
    premium_adjusted: Bools
    delta_neutral: Bools
    """Whether at the money means a delta-neutral straddle, and not the forward."""
    market_strangle: Bools
    """Whether butterflies are market strangles, and not the smile's own."""

    def __len__(self) -> int:
        return self.expiry.size

    def select(self, which: Bools) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))
