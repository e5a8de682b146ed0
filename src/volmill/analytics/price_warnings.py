"""What a user should know of a price: where it leans on no quote, or is not resolved."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import sqrt

import numpy as np

from volmill.engines.grids import SAME_TIME
from volmill.engines.mc.exercise import american_gap
from volmill.engines.pricer import Pricer, Prices
from volmill.messages import each_once
from volmill.models.base import Model
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract
from volmill.products.european import European

_UNSETTLED = {
    "pde": "the price had not settled on the finest grid; compare it with engine 'mc'",
    "mc": "the vol ripples more finely than the shortest time step, so the error may exceed "
    "stderr; a larger smoothing_bp under [models.surface] calms it",
}
_RARE = "too few paths reach where it pays, so the error may exceed stderr; raise paths"
_CARRY_OUTRUNS_VOL = (
    "carry outruns vol between Monte Carlo's exercise dates, so the price may be far too low; "
    "use engine 'pde'"
)
_CARRIED = (
    "its barriers, fixings and early exercise see one spot that is carried through the futures; "
    "for a trade on one future, calibrate to that expiry alone"
)
_BETWEEN_FUTURES = "no future expires then, so its forward and vol are those of no traded asset"
_HALF_DAY = 0.5 / 365.0
_LARGEST_RATIO = 10.0
_MOST_DRIFT = 0.25  # between exercise dates, in standard deviations


def price_warnings(
    ids: Sequence[str], contracts: Sequence[Contract], prices: Prices, model: Model, pricer: Pricer
) -> list[str]:
    """Return each message once, with the first contract that it concerns."""
    found: list[tuple[str, str]] = []
    market, quoted = model.context.market, model.surface.quoted_expiries
    reach = cache(model.surface.quoted_strikes)
    for position, (name, contract) in enumerate(zip(ids, contracts, strict=True)):
        if _needs_no_vol(contract):
            continue
        messages = [
            _CARRIED if market and market.has_carried_spot and _depends_on_path(contract) else None,
            pricer.engines.caveat(contract),
            *_beyond_the_quotes(contract, model.surface, reach),
            *_unresolved(contract, position, prices, pricer, model.surface),
        ]
        if (
            (terms := contract.black_terms)
            and terms.start is not None
            and terms.strike > _LARGEST_RATIO
        ):
            messages.append("a forward start's strike is a multiple of spot; 1 is at the money")
        if (
            market
            and market.separate_futures
            and np.abs(quoted - contract.expiry).min() > _HALF_DAY
        ):
            messages.append(_BETWEEN_FUTURES)
        found += [(f"contract '{name}'", message) for message in messages if message]
    return each_once(found)


def _beyond_the_quotes(
    contract: Contract, surface: Surface, reach: Callable[[float], tuple[float, float]]
) -> Iterator[str]:
    if not (quoted := surface.quoted_expiries).size:
        return
    if contract.expiry > quoted[-1] + SAME_TIME:
        yield f"vols are extrapolated past the last quoted expiry, {quoted[-1]:.4g} years"
    elif contract.expiry < 0.5 * quoted[0]:
        yield f"vols are extrapolated before the first quoted expiry, {quoted[0]:.4g} years"
    if (strike := contract.strike) is not None:
        levels = [strike]
    else:  # A touch rests on the barrier that spot is likeliest to reach.
        barriers = [level for c in contract.corridors for level in (c.lower, c.upper)]
        spot, barriers = surface.curves.spot, [b for b in barriers if 0.0 < b < np.inf]
        levels = sorted(barriers, key=lambda level: abs(np.log(level / spot)))[:1]
    low, high = reach(contract.expiry) if levels else (0.0, np.inf)
    if levels and not low * (1.0 - 1e-9) <= levels[0] <= high * (1.0 + 1e-9):
        yield "its time value rests on vols that are extrapolated beyond the quoted strikes"


def _unresolved(
    contract: Contract, position: int, prices: Prices, pricer: Pricer, surface: Surface
) -> Iterator[str]:
    curves, engine = pricer.curves, "mc" if prices.simulated[position] else "pde"
    if not prices.settled[position]:
        yield _UNSETTLED[engine]
    if engine != "mc" or pricer.engines.simulator is None:
        return
    if np.mean(prices.replicates[position] == 0.0) > 0.5:
        yield _RARE
    if (
        pricer.tolerance
        and prices.stderr[position] > pricer.tolerance * contract.notional(curves.spot) > 0.0
    ):
        yield f"stderr is above the tolerance after {prices.paths:,} paths; raise either"
    if (right := contract.exercise_right) is None:
        return
    if right.american and not right.underlying:
        expiry = contract.expiry
        vol = float(surface.implied_vol(expiry, curves.forward(expiry)))
        carry = abs(float(curves.carry.integral(expiry))) / expiry
        if carry * sqrt(american_gap(expiry)) > _MOST_DRIFT * vol:
            yield _CARRY_OUTRUNS_VOL


def _depends_on_path(contract: Contract) -> bool:
    return bool(contract.corridors or contract.exercise_right or len(contract.dates) > 1)


def _needs_no_vol(contract: Contract) -> bool:
    """Say whether it is cash and a forward, which every model values alike."""
    return isinstance(contract, European) and contract.strike is None
