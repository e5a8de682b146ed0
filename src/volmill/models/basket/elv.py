"""`elv`: one local vol for the whole basket, from its members' whole smiles.

The effective local vol of Jablecki, Grzelak and Gatarek (2021), with the basket's law integrated
where they match three moments. With an index it is the index's local vol, and with Heston members
that of their joint paths.
"""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from volmill.kernels.jit import Floats
from volmill.models.base import Context, Job
from volmill.models.basket.heston_members import JointSample, has_joint_heston_law, projected
from volmill.models.basket.surface import BasketSurface, basket_surface
from volmill.models.check import Check
from volmill.models.local_vol import LocalVol
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.diffusion import DiffusionSurface
from volmill.schema import Array, Schema

_GRID = ("check_expiry", "check_delta")
PATHS_SCHEMA = Schema(
    {
        "check_paths_error_bp": Array(_GRID, "The model's vol less that from all members' paths"),
        "check_paths_stderr_bp": Array(_GRID, "The standard error of those paths"),
    }
)
_NOISE_ALLOWANCE = 3.0  # standard errors


class Elv(LocalVol):
    name: ClassVar[str] = "elv"

    @classmethod
    def fit(cls, job: Job[Any]) -> Self:
        return cls.from_basket(job.context)

    @classmethod
    def from_basket(cls, context: Context) -> Self:
        """Return the model for the context's basket surface."""
        basket = basket_surface(context)
        if not _is_projected(basket):
            return cls.of(context)
        own = projected(basket, basket.members, basket.seed)
        return cls.of(with_own_surface(context, own))

    def on_surface(self, surface: Surface) -> Self:
        context = replace(self.context, models={"surface": surface})
        return self.from_basket(context) if isinstance(surface, BasketSurface) else self.of(context)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, context: Context) -> Self:
        if not _is_projected(basket_surface(context)):
            return super().from_dataset(dataset, context)
        return cls.of(with_own_surface(context, stored_surface(dataset, context)))

    def check(self, job: Job[Any]) -> Check:
        """Beside the usual check, its solver meets fresh paths of every member."""
        basket, settings = basket_surface(job.context), job.settings
        check = super().check(replace(job, market=basket.quoted(job.market)))
        if basket.has_index:
            return check
        from_paths, noise = self._paths_less_surface(
            basket, job, check.details["check_strike"].values
        )
        errors = check.details["check_error_bp"].values - from_paths
        details = PATHS_SCHEMA.dataset(check_paths_error_bp=errors, check_paths_stderr_bp=noise)
        sizes = np.abs(errors)
        mean, worst = float(sizes.mean()), float(sizes.max())
        is_far = (sizes - noise).mean() > settings.max_mean_error_bp
        is_far |= (sizes - _NOISE_ALLOWANCE * noise).max() > settings.max_worst_error_bp
        warning = (
            f"its vols are {mean:.3g} bp on average, and up to {worst:.3g} bp, from those of the"
            " members' whole smiles"
        )
        return Check(
            {**check.metrics, "paths_mean_error_bp": mean, "paths_worst_error_bp": worst},
            xr.merge([check.details, details]),
            check.warnings + (warning,) * bool(is_far),
            check.failures,
        )

    def _paths_less_surface(
        self, basket: BasketSurface, job: Job[Any], strikes: Floats
    ) -> tuple[Floats, Floats]:
        """Return the paths' vols less those of the model's surface, and their noise, in bp."""
        if not _is_projected(basket):
            details = basket.against_paths(self.surface, job).details
            return details["check_error_bp"].values, details["check_stderr_bp"].values
        times = basket.expiries[:, None]
        sample = JointSample.draw(basket.members, basket.seed + job.settings.seed + 1)
        vols, noise = sample.vols(basket.curves.log_moneyness(times, strikes))
        return 1e4 * (vols - self.surface.implied_vol(times, strikes)), 1e4 * noise


def with_own_surface(context: Context, own: Surface) -> Context:
    """Return the context of a model on its own surface. The basket's is kept for risk."""
    return replace(context, models={"surface": own, "basket": basket_surface(context)})


def stored_surface(dataset: xr.Dataset, context: Context) -> DiffusionSurface:
    """Return the surface of a model whose stored local vol is its own, and not the basket's."""
    basket = basket_surface(context)
    expiries, vols = (np.array(dataset[name]) for name in ("expiry", "local_vol"))
    return DiffusionSurface(basket.curves, basket.chain, expiries, vols)


def _is_projected(basket: BasketSurface) -> bool:
    return has_joint_heston_law(basket.members.basket) and not basket.has_index
