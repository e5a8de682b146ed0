"""One underlying's quotes and curves on one day. A basket is a market made of other markets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.basket_curves import crossed_curves, summed_curves
from volmill.market.clock import Clock
from volmill.market.currencies import pair_of
from volmill.market.curves import Curves, RateCurve
from volmill.market.delta_quotes import DeltaQuotes
from volmill.market.quotes import Override, Rejection, Vanillas
from volmill.market.terms import ExoticQuote
from volmill.market.triangle import Triangle

_PERIODS = 16
_CLOSEST_EXPIRIES = 0.02  # of the later one
_CLOSEST_PILLARS = 1e-3
_FAR_PILLARS = 1.25 ** np.arange(1, 15)  # horizons

CARRIED_SPOT = (
    "each expiry on its own forward; barriers and early exercise see one spot that is carried"
    " through them"
)


@dataclass(frozen=True)
class Event:
    """A day with a weight of its own on the variance clock."""

    day: date
    weight: float
    """The day's variance, in open days."""
    is_implied: bool
    move: float
    """The standard deviation of the day's log return, from the at-the-money quotes round it."""


@dataclass(frozen=True, eq=False)
class Market:
    """All that models are fitted to, with the record of how it was read."""

    underlying: str
    clock: Clock
    curves: Curves
    vanillas: Vanillas
    exotics: tuple[ExoticQuote, ...] = ()
    rejected: tuple[Rejection, ...] = ()
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The `[models.NAME]` tables as written; each model checks its own."""
    conventions: Mapping[str, str] = field(default_factory=dict)
    """What the reader assumed or inferred, in words."""
    warnings: tuple[str, ...] = ()
    source: str = ""
    """The file that the user named."""
    vanillas_source: str = ""
    """The file that the vanillas' row numbers refer to."""
    quotes_read: int = 0
    """Quotes in the file for this market, whether fitted, rejected or not needed."""
    basket: "Basket | None" = None
    """Its members, if the underlying is a basket. Any quotes are then its index's."""
    delta_quotes: DeltaQuotes | None = None
    """The quotes from which `vanillas` were worked out, if they were given by delta."""
    overrides: tuple[Override, ...] = ()
    events: tuple[Event, ...] = ()
    failures: tuple[str, ...] = ()
    """What is wrong with the inputs, in words. Each fails the gates."""
    separate_futures: bool = False
    """Whether each expiry's options are on an asset of their own, as those on VIX are."""
    closed_day_weight: float = 1.0
    """The variance of a weekend day or holiday, in open days."""

    @property
    def is_fx(self) -> bool:
        """Whether the underlying is a currency pair, or is quoted by delta as one is."""
        return self.delta_quotes is not None or pair_of(self.underlying) is not None

    @property
    def has_carried_spot(self) -> bool:
        """Whether its options are on futures, which models join by a spot that is not traded."""
        return self.conventions.get("futures") == CARRIED_SPOT

    @property
    def path_refusal(self) -> str | None:
        """Why no model of spot's path can be fitted to this market, if none can."""
        if not self.separate_futures:
            return None
        return (
            f"each expiry of {self.underlying} is on a future of its own, so no one path joins"
            " them; the surface serves their smiles and European prices"
        )

    @property
    def expiries(self) -> Floats:
        """The quoted expiries, or those at which a basket is fitted, in calendar years."""
        is_unquoted = not len(self.vanillas)
        return self.basket.expiries if self.basket and is_unquoted else self.vanillas.expiries

    @cached_property
    def model_quotes(self) -> Vanillas:
        """The vanillas as models fit them, to go with `curves.on_variance_time`."""
        return self.vanillas.on_model(self.curves)


@dataclass(frozen=True, eq=False)
class Member:
    """It has exactly one of `market`, `vol` and `heston`."""

    name: str
    curves: Curves
    market: Market | None = None
    vol: float | None = None
    heston: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Basket:
    members: tuple[Member, ...]
    weights: Floats
    """The units of each member that the basket holds."""
    correlation: Floats
    """The members' correlation matrix, which is positive semi-definite."""
    horizon: float
    triangle: Triangle | None = None
    """If the basket is the cross of two currency pairs, and not a weighted sum."""

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @property
    def markets(self) -> list[Market]:
        """The markets of the members that have quotes."""
        return [member.market for member in self.members if member.market]

    @property
    def expiries(self) -> Floats:
        """Where the basket's law is worked out: the members' expiries, and others between them."""
        quoted = np.concatenate([[self.horizon], *(m.vanillas.expiries for m in self.markets)])
        quoted = _thinned(quoted[quoted <= self.horizon], _CLOSEST_EXPIRIES)
        even = np.arange(1.0, _PERIODS)
        gaps = np.abs(even[:, None] - _PERIODS * np.sqrt(quoted / self.horizon)).min(axis=1)
        return np.union1d(quoted, self.horizon * (even[gaps > 0.5] / _PERIODS) ** 2)

    def forwards(self, times: Floats) -> Floats:
        """Return the forward of one unit of each member, by time and member."""
        return np.column_stack([member.curves.forward(times) for member in self.members])

    def shares(self, times: Floats) -> Floats:
        """Return each member's share of the basket's forward, by time and member.

        That is the basket's return for a unit return on the member, so a cross has its powers.
        """
        if self.triangle:
            return np.tile(self.triangle.powers, (len(times), 1))
        holdings = self.forwards(times) * self.weights
        return np.asarray(holdings / holdings.sum(axis=1, keepdims=True))

    @property
    def mean_correlation(self) -> float | None:
        """The mean over pairs, weighted by today's shares; None if only one member is held."""
        shares = np.abs(self.shares(np.zeros(1))[0])
        pairs = np.outer(shares, shares) * (1.0 - np.eye(shares.size))
        return float(np.average(self.correlation, weights=pairs)) if pairs.any() else None

    def curves(self, rate: RateCurve) -> Curves:
        """Return the basket's curves, whose forward is made of its members' at close pillars."""
        members = [member.curves for member in self.members]
        pillars = [self.expiries, self.horizon * _FAR_PILLARS, *(c.carry.expiries for c in members)]
        times = _thinned(np.concatenate(pillars), _CLOSEST_PILLARS)
        if self.triangle:
            return crossed_curves(members, self.triangle.powers, rate, times)
        return summed_curves(members, self.weights, rate, times)

    def on_curves(self, curves: Sequence[Curves]) -> Self:
        """Return the basket whose members have these curves."""
        pairs = zip(self.members, curves, strict=True)
        return replace(self, members=tuple(replace(member, curves=own) for member, own in pairs))


def _thinned(times: Floats, closest: float) -> Floats:
    """Return the times, rising, without any that is within that share of a later one."""
    kept: list[float] = []
    for time in np.unique(times)[::-1].tolist():
        if not kept or time < (1.0 - closest) * kept[-1]:
            kept.append(time)
    return np.array(kept[::-1])
