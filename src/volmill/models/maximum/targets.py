"""Sorts exotic quotes into those that a fit aims at, those it only checks, and contradictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volmill.engines.pide.payouts import side_of
from volmill.engines.pide.true_spot import SIGNS, Side
from volmill.errors import FitError
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.market.terms import ExoticQuote
from volmill.models.exotic_misses import half_spread, quote_size
from volmill.models.maximum import bounds
from volmill.models.maximum.bounds import TouchTarget
from volmill.models.surfaces.base import Surface
from volmill.products.barrier import Barrier
from volmill.products.rows import contract_from, describe
from volmill.products.view import Corridor

_LEAST_SCALE = 1e-4  # of a touch's payout: the grids resolve no finer
_ORDER = "a barrier that is nearer, or watched for longer, must be likelier to be touched"


@dataclass(frozen=True)
class Selection:
    side: Side
    targets: tuple[TouchTarget, ...]
    roles: tuple[str, ...]
    """For each of the market's exotics: "fitted", "check" or "contradiction"."""
    contradictions: tuple[str, ...]
    """A sentence for each quote that is left out."""

    @classmethod
    def of(cls, market: Market, surface: Surface, side: Side | None = None) -> Self:
        """Sort the exotics for one side: by default that with more usable quotes, or the upper."""
        if side is None:
            both = (cls.of(market, surface, each) for each in SIGNS)
            return max(both, key=lambda own: (len(own.targets), len(own.contradictions)))
        quotes = market.exotics
        targets, faults = {}, {}
        for position, quote in enumerate(quotes):
            contract = contract_from(quote.terms, market.clock)
            if isinstance(contract, Barrier) and _live_side(contract, market.curves.spot) == side:
                target = _restated(quote, contract, surface)
                if fault := bounds.against_vanillas(target, surface):
                    faults[position] = f"the vanillas: {fault}"
                else:
                    targets[position] = target
        positions = [*targets]
        for index, names in bounds.clashes([*targets.values()], surface).items():
            del targets[positions[index]]
            faults[positions[index]] = f"{names}: {_ORDER}"
        roles = (
            "fitted" if position in targets else "contradiction" if position in faults else "check"
            for position in range(len(quotes))
        )
        sentences = (f"{describe(quotes[n].terms)} contradicts {faults[n]}" for n in sorted(faults))
        return cls(side, tuple(targets.values()), tuple(roles), tuple(sentences))

    def by_expiry(self, model: str, sides: str) -> dict[float, list[TouchTarget]]:
        """Return the targets at each rising expiry, or raise a `FitError` that says why not."""
        if not self.targets:
            raise FitError(
                f"{model} needs quotes of continuously monitored {sides} touches or knock-outs, "
                f"but {self._lack()}"
            )
        grouped: dict[float, list[TouchTarget]] = {}
        for target in sorted(self.targets, key=lambda target: target.contract.expiry):
            grouped.setdefault(target.contract.expiry, []).append(target)
        return grouped

    def _lack(self) -> str:
        if self.contradictions:
            return f"none is usable: {self.contradictions[0]}"
        if self.roles:
            return f"none of the {len(self.roles)} quoted exotics is one; `slv-term` fits any"
        return "the market has no `exotics` table"


def has_single_barriers(market: Market) -> bool:
    """Say whether any quoted exotic is of a kind that `lmv` fits."""
    contracts = (contract_from(quote.terms, market.clock) for quote in market.exotics)
    return any(isinstance(c, Barrier) and _live_side(c, market.curves.spot) for c in contracts)


def barriers_of(groups: Mapping[float, Sequence[TouchTarget]]) -> list[float]:
    return [target.barrier for group in groups.values() for target in group]


def misses(targets: Sequence[TouchTarget], prices: Floats) -> Floats:
    """Return each price less its mid, in half-spreads."""
    return np.array([(p - t.mid) / t.scale for t, p in zip(targets, prices, strict=True)])


def _live_side(contract: Barrier, spot: float) -> Side | None:
    """Return the side of its only barrier, unless that is touched or leaves nothing to pay."""
    corridor = contract.corridor
    paid = contract.payoff.within(corridor.lower, corridor.upper)
    return side_of(contract) if paid.low < paid.high and not corridor.breached_today(spot) else None


def _restated(quote: ExoticQuote, contract: Barrier, surface: Surface) -> TouchTarget:
    curves = surface.curves
    half = half_spread(quote, contract, curves.spot)
    scale = max(half, _LEAST_SCALE * quote_size(contract, curves.spot))
    expiry = float(curves.variance_time.of(contract.expiry))
    corridor = Corridor(contract.corridor.lower, contract.corridor.upper)
    mid = quote.mid
    if contract.knock_in:
        mid = bounds.european(surface, expiry, contract.payoff) - mid
    return TouchTarget(quote.terms.id, Barrier(expiry, contract.payoff, corridor), mid, half, scale)
