"""The base of contracts in release 0.1.0, for programs that derive their own from it.

`moved.py` serves these names as those of `volmill.pricing.contracts`. Nothing else uses them.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.products.asian import Asian
from volmill.products.barrier import Barrier
from volmill.products.base import CashFlow, Form, Legs
from volmill.products.early_exercise import EarlyExercise
from volmill.products.european import European
from volmill.products.forward_start import ForwardStart
from volmill.products.view import PathView


@dataclass(frozen=True)
class PayoutContract(Form):
    """A contract that gives its `dates` and one `payout`, which Monte Carlo prices."""

    @abstractmethod
    def payout(self, scenarios: PathView) -> Floats:
        """Return what it pays at expiry on each path, in domestic currency."""

    def cash_flows(self, paths: PathView) -> Iterator[CashFlow]:
        yield self.expiry, self.payout(paths)

    def forms(self, curves: Curves) -> None:  # type: ignore[override]
        return None

    def legs(self, spot: float) -> Legs:
        return ((1.0, self),)


Contract, Scenarios = PayoutContract, PathView

for _released in (European, Barrier, EarlyExercise, ForwardStart, Asian):
    PayoutContract.register(_released)
