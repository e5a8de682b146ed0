"""The base of solvers that know the law of spot at an expiry, and so need no grid."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from volmill.engines.grids import groups
from volmill.kernels.jit import Floats
from volmill.products.base import Form
from volmill.products.european import European
from volmill.products.payoff import Payoff


class MarginalSolver(ABC):
    @abstractmethod
    def values_at(self, expiry: float, payoffs: list[Payoff]) -> Floats:
        """Return today's values of these payoffs of spot, at an expiry in variance time."""

    def can_price(self, contract: Form) -> bool:
        return type(contract) is European

    def finest(self, contract: Form) -> int:
        return 0

    def values(self, contracts: Sequence[Form], level: int) -> Floats:
        result = np.empty(len(contracts))
        for group in groups(contracts, lambda contract: contract.expiry):
            payoffs = [contracts[position].payoff for position in group]
            result[group] = self.values_at(contracts[group[0]].expiry, payoffs)
        return result
