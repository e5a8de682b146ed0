"""`elv-moments`: at each expiry, the displaced lognormal with the basket's first three moments.

From Jablecki, Grzelak and Gatarek (2021). Where skewness is negative, the lognormal is reflected.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from volmill.errors import VolmillWarning
from volmill.kernels.jit import Floats
from volmill.kernels.mc import baskets
from volmill.market import black
from volmill.models.base import Context
from volmill.models.basket.elv import Elv, stored_surface, with_own_surface
from volmill.models.basket.inversion import SCORES, Target, invert
from volmill.models.basket.members import PROBABILITIES, Members
from volmill.models.basket.surface import basket_surface
from volmill.models.local_vol import LocalVol
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.schema import Array, Schema

_LEAST_SKEW = 1e-4
_FAR_TAIL = baskets.SCORES > 6.0
_MOST_FROM_FAR_TAIL = 0.01
# No positive spot has a put that falls more slowly than its strike.
_LEAST_ELASTICITY = 1.5


class Displaced(NamedTuple):
    """Moneyness is shift + (1 - shift) X, for a lognormal X of mean 1 and this log deviation."""

    shift: float
    deviation: float

    @classmethod
    def matching(cls, second: float, third: float) -> Self:
        """The paper's cubic becomes y^3 + 3 y = skewness, where y^2 is the variance of X."""
        spread = math.sqrt(second - 1.0)
        skewness = (third - 3.0 * second + 2.0) / spread**3
        y = 2.0 * math.sinh(math.asinh(0.5 * skewness) / 3.0)
        y = math.copysign(max(abs(y), _LEAST_SKEW), y)
        return cls(1.0 - spread / y, math.sqrt(math.log1p(y * y)))

    def target(self, expiry: float) -> Target:
        """Return prices at its quantiles, except at those so low that its mass below zero shows."""
        from scipy.special import ndtr

        scale = 1.0 - self.shift
        levels = self.deviation * (math.copysign(1.0, scale) * SCORES - 0.5 * self.deviation)
        strikes = self.shift + scale * np.exp(levels)
        prices = abs(scale) * black.otm_price(1.0, levels, self.deviation)
        sound = (strikes >= 1.0) | (strikes * ndtr(SCORES) > _LEAST_ELASTICITY * prices)
        return Target.of(expiry, strikes[sound], prices[sound])


def basket_moments(members: Members, expiry: float, shares: Floats) -> tuple[float, float]:
    """Return the second and third moment of the basket's X.

    Each member keeps its own, and in products with others is the lognormal of equal variance.
    """
    tables = members.tables(expiry)
    tables /= (tables @ PROBABILITIES)[:, None]
    seconds, thirds = tables**2 @ PROBABILITIES, tables**3 @ PROBABILITIES
    deviations = np.sqrt(np.log(seconds))
    pairs = np.exp(members.basket.correlation * np.outer(deviations, deviations))
    third = shares @ (((pairs * shares) @ pairs) * pairs) @ shares
    second, third = shares @ pairs @ shares, third + shares**3 @ (thirds - seconds**3)
    rest = 1.0 - shares.sum()  # the sum's mean is short of one by a constant
    return float(second + rest * (2.0 - rest)), float(
        third + 3.0 * rest * second + rest**2 * (3.0 - 2.0 * rest)
    )


@dataclass(frozen=True, eq=False)
class ElvMoments(Elv):
    """Its `surface` is its own, made of the displaced lognormals, and not the basket's."""

    name: ClassVar[str] = "elv-moments"
    schema: ClassVar[Schema] = Schema(
        {
            **LocalVol.schema.arrays,
            "displacement": Array(
                ("expiry",), "Spot less this is lognormal; above the forward, this less spot is"
            ),
            "displaced_vol": Array(("expiry",), "Vol of that lognormal"),
        }
    )

    displacements: Floats | None = None
    displaced_vols: Floats | None = None

    @classmethod
    def from_basket(cls, context: Context) -> Self:
        basket = basket_surface(context)
        _warn_of_tails(basket.members)
        expiries, curves = basket.expiries, basket.curves.on_variance_time
        pairs = zip(expiries.tolist(), basket.members.shares(expiries), strict=True)
        laws = [Displaced.matching(*basket_moments(basket.members, *pair)) for pair in pairs]
        targets = [law.target(t) for law, t in zip(laws, expiries.tolist(), strict=True)]
        shifts, deviations = np.array(laws).T
        return cls._on(
            invert(targets, basket.chain, basket.curves),
            context,
            shifts * curves.risky_forward(expiries) + curves.escrow(expiries),
            deviations / np.sqrt(expiries),
        )

    def to_dataset(self) -> xr.Dataset:
        dataset = LocalVol(self.context, self.table).to_dataset()
        return self.schema.dataset(
            **{name: dataset[name].values for name in LocalVol.schema.arrays},
            displacement=self.displacements,
            displaced_vol=self.displaced_vols,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        displacements, vols = (np.array(dataset[n]) for n in ("displacement", "displaced_vol"))
        return cls._on(stored_surface(dataset, context), context, displacements, vols)

    @classmethod
    def _on(
        cls, surface: DiffusionSurface, context: Context, displacements: Floats, vols: Floats
    ) -> Self:
        model = cls.of(with_own_surface(context, surface))
        return replace(model, displacements=displacements, displaced_vols=vols)


def _warn_of_tails(members: Members) -> None:
    cubes = members.tables(members.expiries[-1]) ** 3 * PROBABILITIES
    far = cubes[:, _FAR_TAIL].sum(axis=1) > _MOST_FROM_FAR_TAIL * cubes.sum(axis=1)
    if names := [name for name, is_far in zip(members.basket.names, far, strict=True) if is_far]:
        warnings.warn(
            f"the third moment of {', '.join(names)} rests on outcomes rarer than one in a"
            " billion, and may be infinite; prefer elv",
            VolmillWarning,
            stacklevel=2,
        )
