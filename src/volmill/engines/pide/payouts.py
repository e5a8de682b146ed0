"""What contracts pay in each state of spot and running maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from volmill.engines.pide.layers import Layers
from volmill.engines.pide.true_spot import Side
from volmill.errors import UnsupportedContractError
from volmill.kernels.jit import Floats
from volmill.products.barrier import Barrier
from volmill.products.base import Form
from volmill.products.european import European
from volmill.products.view import Corridor


@dataclass(frozen=True, eq=False)
class Payouts:
    """Europeans and continuous knock-outs: each pays a function of spot in some of the layers."""

    paid: Floats
    """It is discounted, and has a row per contract."""
    alive: Floats

    @classmethod
    def of(cls, layers: Layers, contracts: Sequence[Form]) -> Self:
        """Return what the contracts pay on this grid, which must have their barriers on nodes."""
        paid = np.empty((len(contracts), layers.levels.size))
        alive = np.empty((len(contracts), layers.maxima.size))
        for row, contract in enumerate(contracts):
            paid[row] = layers.paid(contract.payoff)
            alive[row] = layers.alive(walls_of(contract, layers.side))
        discounts = layers.curves.discount([contract.expiry for contract in contracts])
        return cls(discounts[:, None] * paid, alive)

    def prices(self, masses: Floats) -> Floats:
        """Return each contract's price, from the joint law of spot and maximum at its expiry."""
        return np.asarray(np.vecdot(self.paid @ masses, self.alive))

    def combined(self, weights: Floats) -> Floats:
        """Return what a portfolio of them pays in each state."""
        return (self.paid.T * weights) @ self.alive


def walls_of(contract: Form, side: Side) -> Corridor:
    """Return the corridor of a European, or of a knock-out whose one barrier is on this side."""
    if type(contract) is European:
        return Corridor()
    if isinstance(contract, Barrier) and not contract.knock_in and side_of(contract) == side:
        return contract.corridor
    kind = "up-and-outs" if side == "upper" else "down-and-outs"
    raise UnsupportedContractError(
        f"one forward solve prices Europeans and continuous {kind}, not {contract}"
    )


def side_of(contract: Barrier) -> Side | None:
    """Return the side of its barrier, if it has only one and that is watched for all its life."""
    corridor = contract.corridor
    upper, lower = corridor.upper < inf, corridor.lower > 0.0
    if upper == lower or not (corridor.continuous and corridor.lasts_until(contract.expiry)):
        return None
    return "upper" if upper else "lower"
