"""One time step of every member, and the basket that they then make: a sum, or an FX cross."""

from dataclasses import dataclass

import numpy as np

from volmill.kernels.jit import Floats
from volmill.kernels.mc import members as kernels
from volmill.models.basket.correlation import tilted


@dataclass(frozen=True, eq=False)
class Step:
    """The step of a weighted sum. `levels` are the members' log-moneyness, by member and path."""

    start: float
    end: float
    tables: Floats
    scales: Floats
    shares: Floats
    """`Members.shares` at the start and at the end."""

    def total(self, levels: Floats, at_end: bool) -> Floats:
        """Return the basket's X."""
        return kernels.total(self.shares[int(at_end)], levels)

    def exposures(self, levels: Floats, total: Floats) -> Floats:
        """Return the deviation that each member adds to the basket's log-moneyness."""
        exposures = kernels.exposures(self.tables, self.scales, self.shares.mean(axis=0), levels)
        exposures /= total
        return exposures

    def own_normals(self, normals: Floats, exposures: Floats, tilts: Floats | None) -> Floats:
        """Return correlated `normals` as each member sees them under its own currency's measure."""
        return normals

    def take(self, levels: Floats, normals: Floats, after: Floats) -> None:
        """Write the members' next log-moneyness into `after`, from their `own_normals`."""
        kernels.step(self.tables, self.scales, levels, normals, after)


@dataclass(frozen=True, eq=False)
class CrossStep(Step):
    """The step of an FX triangle, under the measure of the cross's domestic currency.

    A pair's local vol leaves it without drift under its own domestic measure. Under the cross's,
    its Brownian motion loses its covariance with the rate between the two currencies (Girsanov).
    """

    payment_powers: Floats
    """`Triangle.payment_powers`."""
    correlation: float

    def total(self, levels: Floats, at_end: bool) -> Floats:
        return np.asarray(np.exp(self.shares[0] @ levels))

    def exposures(self, levels: Floats, total: Floats) -> Floats:
        return np.asarray(super().exposures(levels, np.exp(levels)))

    def own_normals(self, normals: Floats, exposures: Floats, tilts: Floats | None) -> Floats:
        given = self.correlation
        between = given if tilts is None else tilted(np.array([-1.0, given, 1.0]), tilts)
        deviations, powers = np.abs(exposures), self.payment_powers
        own, other = powers.diagonal()[:, None], powers[[0, 1], [1, 0]][:, None]
        return np.asarray(normals - own * deviations - other * between * deviations[::-1])
