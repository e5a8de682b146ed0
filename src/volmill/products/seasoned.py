"""Any contract, with those of its dates that have passed answered from fixings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from volmill.kernels.jit import Floats
from volmill.products.base import CashFlow, Contract
from volmill.products.derived_view import DerivedView
from volmill.products.view import Corridor, PathView, Underlying


@dataclass(frozen=True)
class Seasoned(Contract):
    """What `contract` has still to pay, today included."""

    contract: Contract
    past: tuple[tuple[float, tuple[float, ...]], ...]
    """Each date up to today, with spot then, or the members' spots if the contract needs those."""

    def cash_flows(self, paths: PathView | None) -> Iterator[CashFlow]:
        """Yield what it pays from today on. A contract that has no date left needs no paths."""
        flows = self.contract.cash_flows(_SeasonedView(paths, dict(self.past)))
        return ((time, amount) for time, amount in flows if time >= 0.0)

    @property
    def dates(self) -> tuple[float, ...]:
        return self.contract.dates[len(self.past) :]

    @property
    def corridors(self) -> tuple[Corridor, ...]:
        return tuple(corridor for corridor in self.contract.corridors if corridor.continuous)

    @property
    def needs_members(self) -> bool:
        return self.contract.needs_members

    @property
    def strike(self) -> float | None:
        return self.contract.strike

    def notional(self, spot: float) -> float:
        return self.contract.notional(spot)


class _SeasonedView(DerivedView):
    def __init__(self, paths: PathView | None, past: dict[float, tuple[float, ...]]) -> None:
        self._paths, self._past = paths, past

    @property
    def paths(self) -> PathView:
        if self._paths is None:
            raise ValueError("a contract with no date left asked for more than its fixings")
        return self._paths

    def spot(self, time: float) -> Floats:
        return cast(Floats, self._known(time)[0]) if time in self._past else self.paths.spot(time)

    def members(self, time: float) -> Floats:
        return self._known(time) if time in self._past else self.paths.members(time)

    def spots(self, times: tuple[float, ...], of: Underlying | None = None) -> Floats:
        known = sum(time in self._past for time in times)
        past = super().spots(times[:known], of) if known else ()
        return np.stack([*past, *(self.paths.spots(times[known:], of) if times[known:] else ())])

    def realised_variance(self, times: tuple[float, ...]) -> Floats:
        known = sum(time in self._past for time in times)
        so_far = super().realised_variance(times[: known + 1])
        return (
            so_far + self.paths.realised_variance(times[known:]) if times[known + 1 :] else so_far
        )

    def _known(self, time: float) -> Floats:
        spots = np.array(self._past[time])
        return np.broadcast_to(spots[:, None], (spots.size, self._size))

    @cached_property
    def _size(self) -> int:
        return 1 if self._paths is None else self._paths.spot(0.0).size
