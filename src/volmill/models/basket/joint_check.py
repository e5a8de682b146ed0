"""Reprices the vanillas of a basket and of each of its members, on fresh paths."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from volmill.engines import grids
from volmill.engines.mc.estimator import MOST_SEED
from volmill.engines.mc.sampling import REPLICATES, Sampler
from volmill.kernels.jit import Floats
from volmill.kernels.mc.baskets import SCORES
from volmill.market import black
from volmill.models.basket.correlation import Correlation
from volmill.models.basket.joint_paths import JointSimulator, JointStepper, fine_times
from volmill.models.repricing import VANILLA_SCHEMA
from volmill.models.settings import Settings
from volmill.schema import Array, Schema

BASKET, MEMBERS = slice(1), slice(1, None)
"""The parts of an array by asset."""

_CALL_DELTAS = np.array([0.9, 0.75, 0.5, 0.25, 0.1])
_MOST_EXPIRIES = 6
_STEPS, _TILTED_STEPS = 64, 128  # a correlation that is held over a step is only of first order
_NUMBERS, _PATHS = 1 << 17, (1 << 11, 1 << 15)  # paths times members; fewest and most paths
_BLOCK_NUMBERS = 1 << 22
_NOISE_ALLOWANCE = 3.5  # standard errors

_GRID = ("check_member", "check_expiry", "check_delta")
MEMBERS_SCHEMA = Schema(
    {
        "check_member_error_bp": Array(_GRID, "A member's vol on the paths less its surface's"),
        "check_member_stderr_bp": Array(_GRID, "Its Monte Carlo standard error"),
    }
)


@dataclass(frozen=True, eq=False)
class Repricing:
    """Errors in bp of vol, by asset, expiry and delta. The basket is the first asset."""

    names: tuple[str, ...]
    expiries: Floats
    strikes: Floats
    errors: Floats
    noise: Floats

    def metrics(self, assets: slice, prefix: str = "") -> dict[str, float]:
        sizes = np.abs(self.errors[assets])
        return {
            f"{prefix}mean_error_bp": float(sizes.mean()),
            f"{prefix}worst_error_bp": float(sizes.max()),
            f"{prefix}mean_stderr_bp": float(self.noise[assets].mean()),
        }

    def failures(self, assets: slice, settings: Settings) -> Iterator[str]:
        """Yield the gates that an asset misses by more than noise explains."""
        for name, errors, noise in zip(
            self.names[assets], np.abs(self.errors[assets]), self.noise[assets], strict=True
        ):
            if (errors - 2.0 * noise).mean() > settings.max_mean_error_bp:
                yield (
                    f"the mean vol error of {name}, {errors.mean():.3g} bp, is above "
                    f"max_mean_error_bp = {settings.max_mean_error_bp:g}"
                )
            elif (errors - _NOISE_ALLOWANCE * noise).max() > settings.max_worst_error_bp:
                yield (
                    f"the worst vol error of {name}, {errors.max():.3g} bp, is above "
                    f"max_worst_error_bp = {settings.max_worst_error_bp:g}"
                )

    def details(self, with_basket: bool) -> xr.Dataset:
        members = MEMBERS_SCHEMA.dataset(
            check_member_error_bp=self.errors[1:], check_member_stderr_bp=self.noise[1:]
        )
        basket = VANILLA_SCHEMA.dataset(
            check_expiry=self.expiries,
            check_delta=_CALL_DELTAS,
            check_strike=self.strikes[0],
            check_error_bp=self.errors[0],
            check_stderr_bp=self.noise[0],
        )
        return xr.merge(
            [members, basket if with_basket else basket[["check_expiry", "check_delta"]]]
        )


def reprice_jointly(simulator: JointSimulator, seed: int, paths: int | None = None) -> Repricing:
    """Compare puts, from 10-delta to 10-delta, with each asset's surface."""
    members, basket = simulator.basket, simulator.context.surface
    surfaces, quoted = (basket, *members.surfaces), basket.quoted_expiries
    years = quoted[np.unique(np.linspace(0, quoted.size - 1, _MOST_EXPIRIES).round().astype(int))]
    smiles = [each.spot_smile(time) for each in surfaces for time in years.tolist()]
    levels = np.array([smile.delta_levels(_CALL_DELTAS) for smile in smiles])
    shape, times = (len(surfaces), years.size, _CALL_DELTAS.size), years[:, None]
    wanted = np.reshape(
        [smile.implied_vol(k) for smile, k in zip(smiles, levels, strict=True)], shape
    )
    levels = levels.reshape(shape)
    forwards = np.array([each.curves.forward(times) for each in surfaces])
    strikes = forwards * np.exp(levels)
    paths = paths or int(np.clip(_NUMBERS >> (len(surfaces) - 2).bit_length(), *_PATHS))
    misses = _misses(simulator, years, strikes, paths, (seed + 1) % MOST_SEED)
    misses /= forwards[..., None]
    prices = black.otm_price(times, levels, wanted) + misses.mean(axis=-1)
    errors = np.nan_to_num(black.implied_vol(times, levels, prices)) - wanted
    noise = misses.std(axis=-1, ddof=1) / np.sqrt(REPLICATES) / black.vega(times, levels, wanted)
    return Repricing(("the basket", *simulator.members), years, strikes, 1e4 * errors, 1e4 * noise)


def _misses(
    simulator: JointSimulator, years: Floats, strikes: Floats, paths: int, seed: int
) -> Floats:
    """Return undiscounted puts less the surfaces', by asset, expiry, strike and replicate.

    Each path has a twin at the surface's own quantile of the asset's Brownian motion. The twins
    have the surface's prices exactly, and much of the paths' noise. A member's law does not depend
    on the correlation, so the members are repriced on one driver, where Sobol points do best.
    The pairs of a triangle keep theirs, since their drifts rest on it, and each path is weighted by
    the rate that converts the pair's payments.
    """
    curves, members = simulator.context.curves, simulator.basket
    expiries, triangle = curves.variance_time.of(years), members.basket.triangle
    times = fine_times(simulator.breaks, expiries, _TILTED_STEPS if simulator.tilt else _STEPS)
    steps, clocks = grids.positions(times, expiries), np.c_[times, members.own_times(times)]
    quantiles = np.stack([_spot_quantiles(simulator, time) for time in expiries.tolist()], axis=1)

    def misses(stepper: JointStepper, assets: slice) -> Floats:
        sums = np.zeros((*strikes[assets].shape, REPLICATES))
        drivers = stepper.correlation.drivers(stepper.tilt is not None)
        blocks = Sampler(times, drivers, seed, steps).blocks(paths)
        for normals in _in_parts(blocks, len(strikes) * times.size):
            shocks = np.empty((times.size - 1, len(strikes), normals.shape[2]))
            block = stepper.paths(normals, shocks)
            assert block.assets is not None
            whole = curves.spot_at(years[:, None], block.log_moneyness[steps])
            spots = np.concatenate([whole[None], block.assets()[steps].swapaxes(0, 1)])[assets]
            motions = shocks[:, assets] * np.sqrt(np.diff(clocks[:, assets], axis=0))[:, :, None]
            scores = motions.cumsum(axis=0)[steps - 1] / np.sqrt(clocks[steps, assets])[:, :, None]
            twins = np.empty(spots.shape)
            for asset, n in np.ndindex(twins.shape[:2]):
                twins[asset, n] = np.interp(scores[n, asset], SCORES, quantiles[assets][asset, n])
            weights = np.ones((len(strikes), 1, 1, 1))
            if triangle:
                moneyness = np.log(block.assets()[steps] / stepper.risky_forwards[steps, :, None])
                powers = np.vstack([np.zeros(2), triangle.payment_powers])
                weights = np.exp(np.einsum("am,emp->aep", powers, moneyness))[:, :, None]
            for sign, ends in ((1.0, spots), (-1.0, twins)):
                paid = np.maximum(strikes[assets][..., None] - ends[:, :, None], 0.0)
                paid *= weights[assets]
                sums += sign * paid.reshape(*sums.shape, -1).sum(axis=-1)
        return np.asarray(sums / -(-paths // REPLICATES))

    joint = simulator.on(times)
    if triangle:
        return misses(joint, slice(None))
    as_one = replace(joint, correlation=Correlation(np.ones((len(strikes) - 1, 1))), tilt=None)
    return np.concatenate([misses(joint, BASKET), misses(as_one, MEMBERS)])


def _in_parts(blocks: Iterator[Floats], numbers_a_path: int) -> Iterator[Floats]:
    """Split blocks whose few drivers would fill memory with the paths of many members."""
    size = max(_BLOCK_NUMBERS // (REPLICATES * numbers_a_path), 1)
    for normals in blocks:
        by_replicate = normals.reshape(*normals.shape[:2], REPLICATES, -1)
        for first in range(0, by_replicate.shape[3], size):
            yield by_replicate[..., first : first + size].reshape(*normals.shape[:2], -1)


def _spot_quantiles(simulator: JointSimulator, time: float) -> Floats:
    """Return the basket's spot and each member's at `SCORES`, at one variance time."""
    surface, members = simulator.context.surface, simulator.basket
    whole = surface.curves.on_variance_time.spot_at(time, surface.smile(time).quantiles(SCORES))
    risky, escrows = members.spot_map(np.array([time]))
    return np.vstack([whole, risky.T * members.tables(time) + escrows.T])
