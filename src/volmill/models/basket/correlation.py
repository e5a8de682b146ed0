"""The members' correlation, as given and as it is raised or lowered with the basket's level.

A tilt from 0 to 1 mixes the given matrix with all ones. A tilt from 0 to -1 mixes it with the
lowest uniform matrix, whose entries are -1 / (n - 1). Every mixture is positive semi-definite.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.basket.members import Members

_FEW_MEMBERS = 16
_MOST_FACTORS = 8
_ROUNDS = 60
_EXACT = 1e-7
_TINY_LOADING = 1e-4


@dataclass(frozen=True, eq=False)
class Correlation:
    """The matrix is `loadings` times its transpose, plus `own` squared on the diagonal."""

    loadings: Floats
    own: Floats | None = None

    @classmethod
    def of(cls, members: Members) -> Self:
        """Return a few common factors where they give the matrix, so that cost is linear."""
        matrix = members.basket.correlation
        # A moved matrix may have other factors, and so would not share its random numbers.
        seeks_factors = len(matrix) > _FEW_MEMBERS and not members.has_moved_correlation
        if seeks_factors and (loadings := _common_factors(matrix)) is not None:
            return cls(loadings, np.sqrt(np.maximum(1.0 - np.sum(loadings**2, axis=1), 0.0)))
        return cls(members.loadings)

    def drivers(self, tilted: bool) -> int:
        """Return the number of independent normals that `normals` takes."""
        size, factors = self.loadings.shape
        if self.own is None:
            return int(size if tilted else factors)
        return int(factors + size + (1 + size) * tilted)

    def normals(self, drivers: Floats, tilts: Floats | None) -> Floats:
        """Return a standard normal for each member and path, correlated under that path's tilt."""
        size, factors = self.loadings.shape
        if self.own is None:
            if tilts is None or size == 1:
                return self.loadings @ drivers
            return self._stretched(drivers, tilts)
        result: Floats = self.loadings @ drivers[:factors]
        result += self.own[:, None] * drivers[factors : factors + size]
        if tilts is None:
            return result
        common, apart = drivers[-size - 1], drivers[-size:]
        result *= np.sqrt(1.0 - np.abs(tilts))
        lowering = np.sqrt(np.maximum(-tilts, 0.0) * size / (size - 1))
        result += np.sqrt(np.maximum(tilts, 0.0)) * common - lowering * apart.mean(axis=0)
        result += lowering * apart
        return result

    def _stretched(self, drivers: Floats, tilts: Floats) -> Floats:
        """Stretch the drivers along the axes on which a limit differs from the given matrix.

        That takes no further drivers, and paths are smooth in the tilt, which keeps risk quiet.
        """
        result = np.zeros(drivers.shape)
        for sign, (axes, variances) in self._limits.items():
            shares = np.maximum(sign * tilts, 0.0)
            stretch = np.sqrt(1.0 + shares * (variances[:, None] - 1.0)) - 1.0
            result += (self._square @ axes) @ (stretch * (axes.T @ drivers))
        result += self._square @ drivers
        return result

    @cached_property
    def _square(self) -> Floats:
        """The loadings, with tiny ones on further factors if the matrix is singular."""
        missing = np.linalg.svd(self.loadings)[0][:, self.loadings.shape[1] :]
        return np.hstack([self.loadings, _TINY_LOADING * missing])

    @cached_property
    def _limits(self) -> dict[float, tuple[Floats, Floats]]:
        """At tilts of -1 and 1: the drivers' principal axes, and the variances along them."""
        size, limits = len(self.loadings), {}
        lowest = np.sqrt(size / (size - 1)) * (np.eye(size) - 1.0 / size)
        for sign, root in ((-1.0, lowest), (1.0, np.ones((size, 1)))):
            axes, deviations, _ = np.linalg.svd(np.linalg.solve(self._square, root))
            limits[sign] = axes, np.pad(deviations**2, (0, size - deviations.size))
        return limits

    def variances(self, exposures: Floats) -> Floats:
        """Return the variance of a sum with these exposures, at tilts of -1, 0 and 1."""
        size, common = len(exposures), self.loadings.T @ exposures
        squares = exposures * exposures
        given = np.einsum("fp,fp->p", common, common)
        if self.own is not None:
            given += self.own**2 @ squares
        highest = exposures.sum(axis=0) ** 2
        lowest = (size * squares.sum(axis=0) - highest) / (size - 1) if size > 1 else highest
        return np.array([lowest, given, highest])


def tilted(values: Floats, tilts: Floats) -> Floats:
    """Return what is linear in the matrix, from its `values` at tilts of -1, 0 and 1."""
    lowest, given, highest = values
    return np.asarray(given + np.abs(tilts) * (np.where(tilts > 0.0, highest, lowest) - given))


def _common_factors(matrix: Floats) -> Floats | None:
    """Return loadings that give every entry off the diagonal, by principal axes, if few do."""
    from scipy.linalg import eigh

    size = len(matrix)
    values, vectors = eigh(matrix, subset_by_index=(size - _MOST_FACTORS, size - 1))
    for count in range(1, _MOST_FACTORS + 1):
        loadings = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, : -count - 1 : -1]
        reduced = matrix.copy()
        for _ in range(_ROUNDS):
            np.fill_diagonal(reduced, np.minimum(np.sum(loadings**2, axis=1), 1.0))
            basis = np.linalg.qr(reduced @ loadings)[0]
            sizes, turn = np.linalg.eigh(basis.T @ reduced @ basis)
            loadings = (basis @ turn * np.sqrt(np.maximum(sizes, 0.0)))[:, ::-1]
        if np.abs(loadings @ loadings.T - reduced).max() < _EXACT:
            return np.ascontiguousarray(loadings)
    return None
