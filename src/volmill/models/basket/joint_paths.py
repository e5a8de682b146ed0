"""Paths of every member under its own local vol, driven by correlated Brownian motions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from volmill.engines import grids
from volmill.engines.dynamics import Paths
from volmill.kernels.jit import Floats
from volmill.kernels.mc.local_vol import step_table
from volmill.kernels.pde.stepping import jump_rates
from volmill.models.base import Context
from volmill.models.basket.correlation import Correlation, tilted
from volmill.models.basket.members import Members
from volmill.models.basket.steps import CrossStep, Step
from volmill.models.local_vol import LocalVol, LocalVolDiffusion
from volmill.models.surfaces.black import BlackSurface
from volmill.models.surfaces.heston import HestonSurface

Tilt = Callable[[float, Floats], Floats]
"""It gives the tilt of the correlation from a time and the basket's log-moneyness."""

_FEW_MEMBERS = 10
_CELLS, _FEWER_CELLS = 256, 128  # of a member's step table
_FORMULA_SAMPLES = 25  # at which a local vol that takes a Fourier integral is worked out


@dataclass(frozen=True, eq=False)
class JointSimulator:
    context: Context
    basket: Members
    tilt: Tilt | None = None
    exact: ClassVar[bool] = False

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.basket.basket.names)

    @cached_property
    def correlation(self) -> Correlation:
        return Correlation.of(self.basket)

    @property
    def drivers(self) -> int:
        return self.correlation.drivers(self.tilt is not None)

    @cached_property
    def breaks(self) -> Floats:
        pairs = zip(self.basket.basket.members, self.basket.surfaces, strict=True)
        years = [member.curves.variance_time.years(surface.breaks) for member, surface in pairs]
        own = self.context.surface.breaks if self.tilt else ()
        return np.union1d(self.basket.curves.own_time(np.concatenate(years)), own)

    def on(self, times: Floats) -> "JointStepper":
        spot_map, triangle = self.basket.spot_map(times), self.basket.basket.triangle
        powers = triangle.foreign_powers if triangle else None
        return JointStepper(self.correlation, self.tilt, [*self.steps(times)], *spot_map, powers)

    def steps(self, times: Floats) -> Iterator[Step]:
        """Yield the steps between `times`, which need not start today."""
        own, shares = self.basket.own_times(times), self.basket.shares(times)
        basket = self.basket.basket
        even = np.linspace(-1.0, 1.0, 1 + (_FEWER_CELLS if own.shape[1] > _FEW_MEMBERS else _CELLS))
        unit = even[1:-1] / (1.0 - np.abs(even[1:-1]))
        scales = np.column_stack([*map(_scales, self._diffusions, own[1:].T)])
        for n, (start, end) in enumerate(zip(times[:-1].tolist(), times[1:].tolist(), strict=True)):
            tables = map(partial(_table, unit), self._diffusions, scales[n], own[n], own[n + 1])
            parts = start, end, np.array([*tables]), scales[n], shares[n : n + 2]
            if triangle := basket.triangle:
                yield CrossStep(*parts, triangle.payment_powers, float(basket.correlation[0, 1]))
            else:
                yield Step(*parts)

    @cached_property
    def _diffusions(self) -> list[LocalVolDiffusion]:
        return [
            LocalVol.of(
                replace(self.context, curves=each.curves, models={"surface": each})
            ).diffusion
            for each in self.basket.surfaces
        ]


def _scales(diffusion: LocalVolDiffusion, times: Floats) -> Floats:
    """Return about two standard deviations of log-moneyness at each time."""
    samples = np.geomspace(times[0], times[-1], 3)
    spreads = [np.ptp(diffusion.quantiles(t, np.array([-1.0, 1.0]))) for t in samples.tolist()]
    return np.asarray(np.exp(np.interp(np.log(times), np.log(samples), np.log(spreads))))


def _table(
    unit: Floats, diffusion: LocalVolDiffusion, scale: float, start: float, end: float
) -> Floats:
    surface, length = diffusion.surface, max(end - start, grids.SAME_TIME)
    if isinstance(surface, BlackSurface):
        size = surface.vol * np.sqrt(length)
        return np.tile([-0.5 * size**2, size, 0.0, 0.0, size], (unit.size, 1))
    middle, nodes = np.array([start + 0.5 * length]), scale * unit[None]
    if isinstance(surface, HestonSurface):
        from scipy.interpolate import CubicSpline

        samples = 0.5 * scale * np.sinh(np.linspace(-3.3, 3.3, _FORMULA_SAMPLES))
        logs = CubicSpline(samples, np.log(surface.local_variance(middle, samples[None])[0]))
        variance = np.exp(logs(np.clip(nodes, samples[0], samples[-1])))
    else:
        variance = diffusion.coefficients(middle, nodes)[1]
    down, up = jump_rates(nodes, -0.5 * variance, variance)
    return step_table(nodes[0], variance[0], down[0], up[0], scale, length)


@dataclass(frozen=True, eq=False)
class JointStepper:
    correlation: Correlation
    tilt: Tilt | None
    steps: list[Step]
    risky_forwards: Floats
    escrows: Floats
    asset_powers: Floats | None
    """As in `Paths`: a cross's spot moves by its foreign currency alone."""

    def paths(self, normals: Floats, shocks: Floats | None = None) -> Paths:
        """The one factor is the basket's vol, which tells a regression how it is made up.

        `shocks`, if given, receives the standard normal that moves the basket and each member, by
        step, asset and path.
        """
        correlation, tilt = self.correlation, self.tilt
        members = np.zeros((*self.escrows.shape, normals.shape[2]))
        levels, vols = np.zeros((2, len(members), normals.shape[2]))
        total = np.ones(normals.shape[2])
        for n, step in enumerate(self.steps):
            tilts = tilt(0.5 * (step.start + step.end), levels[n]) if tilt else None
            exposures = step.exposures(members[n], total)
            variances = correlation.variances(exposures)
            vols[n] = variances[1] if tilts is None else tilted(variances, tilts)
            correlated = correlation.normals(normals[:, n], tilts)
            own = step.own_normals(correlated, exposures, tilts)
            if shocks is not None:
                deviation = np.sqrt(np.abs(vols[n]) + 1e-300)
                shocks[n, 0] = np.einsum("mp,mp->p", exposures, correlated) / deviation
                shocks[n, 1:] = own
            step.take(members[n], own, members[n + 1])
            total = step.total(members[n + 1], at_end=True)
            levels[n + 1] = np.log(total)
        variance = np.maximum(vols[:-1], 0.0)
        vols[:-1] = np.sqrt(variance / [[step.end - step.start] for step in self.steps])
        vols[-1] = vols[-2]

        def spots() -> Floats:
            return self.risky_forwards[:, :, None] * np.exp(members) + self.escrows[:, :, None]

        factors, powers = {"vol": vols}, self.asset_powers
        return Paths(levels, levels, variance, factors, assets=spots, asset_powers=powers)

    def barrier(self, log_moneyness: Floats) -> tuple[Floats, Floats]:
        return log_moneyness[:-1], log_moneyness[1:]


def fine_times(breaks: Floats, expiries: Floats, steps: float) -> Floats:
    """Return a grid through both, with `steps` to the first expiry and to each e-fold after it."""
    knots = grids.knots(expiries, breaks)
    longest = np.minimum(np.maximum(knots[1:], expiries[0]), 2.0) / steps
    return grids.subdivided(knots, np.ceil(np.diff(knots) / longest - 1e-9).astype(np.int64))
