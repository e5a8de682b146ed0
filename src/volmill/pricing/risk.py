"""Delta and gamma with the model held fixed in forward moneyness: the smile moves with spot."""

from collections.abc import Sequence
from math import inf, log

import numpy as np

from volmill.kernels.jit import Floats, Ints
from volmill.pricing.contracts import Barrier, Contract
from volmill.pricing.pricer import Pricer

# In standard deviations of log-spot. Monte Carlo's is wider because its noise is divided by it.
_BUMPS = {"pde": 0.03, "mc": 0.1}
_WIDEST_BUMP = 0.05


def spot_greeks(
    pricer: Pricer, contracts: Sequence[Contract], levels: Ints, vols: Floats
) -> tuple[Floats, Floats]:
    """Difference prices at nearby spots, on the grids and paths of `levels`.

    `vols` set the size of each contract's bump. Results have a column for each replicate.
    """
    spot = pricer.curves.spot
    bumps = [
        _relative_bumps(contract, spot, _BUMPS[pricer.engine_for(contract) or "pde"] * vol)
        for contract, vol in zip(contracts, vols, strict=True)
    ]
    counts = [shifts.size for shifts in bumps]
    bumped = [
        contract.scaled(1.0 + shift)
        for contract, shifts in zip(contracts, bumps, strict=True)
        for shift in shifts.tolist()
    ]
    prices = pricer.prices(bumped, np.repeat(levels, counts))
    values = np.split(prices.replicates, np.cumsum(counts)[:-1])
    series = np.array([taylor_series(spot * x, y)[:3] for x, y in zip(bumps, values, strict=True)])
    return series[:, 1], 2.0 * series[:, 2]


def taylor_series(points: Floats, values: Floats) -> Floats:
    """For each column of `values`, row k is the k-th derivative at 0 over k!, from k = 1 up."""
    unit = np.abs(points).max()
    scaled = np.linalg.inv(np.vander(points / unit, increasing=True))
    weights = scaled / unit ** np.arange(points.size)[:, None]
    return np.asarray((weights[:, :, None] * (values - values[0])).sum(axis=1))


def _relative_bumps(contract: Contract, spot: float, per_root_year: float) -> Floats:
    """Either side of spot, or all on the far side of a barrier that one would cross."""
    horizon = contract.dates[0] if isinstance(contract, Barrier) else contract.expiry
    size = min(per_root_year * horizon**0.5, _WIDEST_BUMP)
    if not (isinstance(contract, Barrier) and contract.corridor.continuous):
        return size * np.array([-1.0, 0.0, 1.0])
    corridor = contract.corridor
    below, above = log(spot / corridor.lower) if corridor.lower else inf, log(corridor.upper / spot)
    size = min(size, (below + above) / 16.0)
    if min(below, above) > 1.5 * size:
        return size * np.array([-1.0, 0.0, 1.0])
    return size * np.arange(4.0) * (1.0 if below < above else -1.0)
