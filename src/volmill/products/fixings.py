"""Past levels of spot, on which trades age."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from volmill.errors import InputError
from volmill.market.terms import underlying_key


class Fixing(NamedTuple):
    """One day's official spot."""

    spot: float
    low: float | None = None
    high: float | None = None
    """With `low`, the day's range, which only continuous barriers and lookbacks read."""


@dataclass(frozen=True, eq=False)
class Fixings:
    """A table of past fixings, of one underlying or of several."""

    series: Mapping[str, Mapping[date, Fixing]] = field(default_factory=dict)
    """By `underlying_key`, which is empty if the table names no underlying, and then by day."""
    source: str = ""

    def of(self, underlying: str) -> Mapping[date, Fixing]:
        """Return an underlying's series. A market without a name takes the only one there is."""
        if not underlying and len(self.series) > 1:
            raise InputError(f"{self.source} has several underlyings; name this trade's")
        if not underlying:
            return next(iter(self.series.values()), {})
        return self.of_member(underlying) or self.series.get("", {})

    def of_member(self, name: str) -> Mapping[date, Fixing]:
        return self.series.get(underlying_key(name), {})

    def require_names(self) -> None:
        """Refuse to let one unnamed series stand for several underlyings."""
        if "" in self.series:
            raise InputError(
                f"{self.source} needs an underlying column, as the contracts are on several"
            )

    def lacks(self, name: str, day: date) -> InputError:
        what = f"needs the fixing of {f'{name} on ' if name else ''}{day}"
        if self.source:
            return InputError(f"{what}, which is not in {self.source}")
        return InputError(f"{what}; give fixings, a table of date and spot")
