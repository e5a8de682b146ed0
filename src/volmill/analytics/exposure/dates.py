"""The dates of a profile, and those that valuing it takes besides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.analytics.exposure.collateral import Collateral
from volmill.engines import grids
from volmill.kernels.jit import Floats

_LEAST_INTERVALS = 32
_MOST_JUMPS = 50  # with more, each is small and they even out


@dataclass(frozen=True, eq=False)
class ProfileDates:
    """Three sets of rising calendar years, each of which starts today."""

    shown: Floats
    """The dates that were asked for."""
    integrated: Floats
    """Those, and enough others to integrate exposure over time."""
    valued: Floats
    """Those, and the last margin call before each, as far as the last payment."""

    @classmethod
    def of(cls, asked: Floats, payments: Sequence[Sequence[float]], collateral: Collateral) -> Self:
        """`payments` holds the rising times at which each trade pays, where its exposure jumps."""
        lasts = [times[-1] for times in payments]
        horizon = max(lasts)
        choices = (np.unique(times) for times in (np.concatenate(payments), lasts, [horizon]))
        jumps = np.r_[0.0, next(times for times in choices if times.size <= _MOST_JUMPS)]
        knots = grids.knots(np.r_[asked, jumps, jumps + collateral.margin_period])
        running = np.diff(np.minimum(knots, horizon))
        counts = np.ceil(_LEAST_INTERVALS * running / horizon - 1e-9).astype(np.int64).clip(1)
        integrated = grids.subdivided(knots, counts)
        valued = grids.knots([horizon], np.r_[integrated, collateral.last_calls(integrated)])
        return cls(grids.knots(asked), integrated, valued)
