"""Default curves, and the value adjustments that they give (Maaraf, introduction)."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from volmill.io.tables.header import vocabulary
from volmill.io.tables.reader import Spelling, read_table, table_of
from volmill.io.vocabulary import EXPIRY_NAMES
from volmill.kernels.jit import Floats
from volmill.market.clock import Clock

HIGHEST_HAZARD = 1.0
"""Above this, a figure without a unit is more likely per cent or basis points than a decimal."""

_COLUMNS = {"expiry": f"{EXPIRY_NAMES} date time", "hazard": "hazardrate intensity"}


@dataclass(frozen=True)
class Credit:
    """Default comes at a rate that is constant up to each expiry, and the last holds for ever."""

    expiries: tuple[float, ...]
    hazards: tuple[float, ...]
    recovery: float

    @classmethod
    def flat(cls, hazard: float, recovery: float) -> Self:
        return cls((1.0,), (hazard,), recovery)

    @classmethod
    def read(cls, source: Path | Mapping[object, object], recovery: float, clock: Clock) -> Self:
        """Read yearly rates from a table `expiry,hazard`, or a mapping from one to the other."""
        if isinstance(source, os.PathLike):
            table = read_table(source, vocabulary(_COLUMNS), Spelling())
        else:
            rows = [{"expiry": expiry, "hazard": hazard} for expiry, hazard in source.items()]
            table = table_of("hazard", rows, vocabulary(_COLUMNS), Spelling())
        expiries, hazards = table.expiries("expiry"), table.fractions("hazard", percent=False)
        table.refuse([expiry is None for expiry in expiries], "expiry", "is missing")
        table.refuse(~(hazards >= 0.0), "hazard", "must be a number that is not negative")
        doubtful = (hazards > HIGHEST_HAZARD) & ~table.marked_percent("hazard")
        table.refuse(doubtful, "hazard", "is over 100% a year; write a decimal, or add a % sign")
        times = np.array([clock.years(expiry) for expiry in expiries if expiry is not None])
        table.refuse(times <= 0.0, "expiry", f"is not after the market's date, {clock.asof:%F}")
        firsts = np.unique(times, return_index=True)[1]
        table.refuse(~np.isin(np.arange(times.size), firsts), "expiry", "is given twice")
        return cls(tuple(times[firsts].tolist()), tuple(hazards[firsts].tolist()), recovery)

    def survival(self, times: Floats) -> Floats:
        starts = np.r_[0.0, self.expiries[:-1]]
        lengths = np.r_[np.diff(starts), np.inf]
        return np.asarray(np.exp(-np.clip(times[:, None] - starts, 0.0, lengths) @ self.hazards))

    def expected_loss(self, dates: Floats, before: Floats, after: Floats) -> Floats:
        """Return the expected loss, from discounted exposure before and after each date's payments.

        Default is independent of the market. Exposure is taken as linear between the dates.
        """
        defaults = -np.diff(self.survival(dates))
        return np.asarray((1.0 - self.recovery) * defaults @ (0.5 * (after[:-1] + before[1:])))
