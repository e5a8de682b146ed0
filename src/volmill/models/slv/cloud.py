"""The particle method of Guyon and Henry-Labordere (2012): the leverage, one step at a time."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import numpy as np

from volmill.engines import grids
from volmill.engines.mc.two_factor_paths import Schedule
from volmill.engines.two_factor import Factor, Field, unity
from volmill.errors import FitError
from volmill.kernels.fit.particles import GRAIN, MOST_PARTICLES, POINTS, Points, move_cloud
from volmill.kernels.jit import Floats
from volmill.kernels.math.single import Singles
from volmill.kernels.mc.slv_steps import Move
from volmill.models.fan_out import FanOut, in_process
from volmill.models.slv import mean_factor
from volmill.models.slv.mean_factor import TODAY, MeanFactor

_CLOUD_SIZE = 1 << 17  # more particles make independent clouds, which run side by side
_MOST_CLOUDS = 8  # a larger cloud is better stratified, and shares its tables among more
_LATTICE = (3083, 2335)  # per POINTS / 2; close to the inverse powers of the plastic number
_PER_STRATUM = 24
_FEWEST_STEPS = 8  # of one task
_LONGER_SLICES = 5  # times that among several clouds: handing one on costs as much as ten steps
_GROWTH = 0.15  # a step over the time so far
_FIRST_SHARE = 0.05  # of the first expiry: before that, steps are even
_FACTOR_STEP = 0.06  # a step times the factor's pace
_FEWEST_A_YEAR = 12.0
_HEAVY_TAIL = 4.0  # the factor's relative variance, past which a short grid is refined
_USUAL_STEPS, _MOST_STEPS = 1200.0, 8000.0
_MOST_STRETCH = 5.0  # of the factor's steps, to keep to the usual number


def step_times(factor: Factor, breaks: Floats, horizon: float, fineness: float = 1.0) -> Floats:
    """A grid through the breaks whose steps are short against both time so far and the factor."""
    knots = grids.knots([horizon], breaks)
    onset = _FIRST_SHARE * min(knots[1], 1.0 / 12.0)
    samples = np.r_[0.0, np.geomspace(0.1 * onset, horizon, 400)]
    rates = np.maximum(factor.pace(samples[1:]) / _FACTOR_STEP, _FEWEST_A_YEAR)
    clock = np.r_[0.0, np.cumsum(rates * np.diff(samples))]
    clock *= min(1.0, np.clip(clock[-1] / _MOST_STRETCH, _USUAL_STEPS, _MOST_STEPS) / clock[-1])
    clock += np.log1p(samples / onset) / _GROWTH
    # Where most paths' variance has died out, the leverage is steep and a step's error large.
    tail = float(np.max(factor.relative_variance(samples[1:]))) - _HEAVY_TAIL
    clock *= fineness * max(1.0, min(1.0 + tail, _USUAL_STEPS / clock[-1], _MOST_STRETCH))
    marks = np.interp(knots, samples, clock)
    counts = np.ceil(np.diff(marks)).astype(np.int64)
    times = np.interp(grids.subdivided(marks, counts), clock, samples)
    times[np.r_[0, np.cumsum(counts)]] = knots
    return times


@cache
def noise_points() -> Points:
    """A rank-one lattice as pairs of normals, each followed by its mirror image."""
    from scipy.special import log_ndtr, ndtri

    half = POINTS // 2
    normals = ndtri((np.outer(np.arange(half), _LATTICE) % half + 0.5) / half)
    normals = normals @ np.linalg.inv(np.linalg.cholesky(normals.T @ normals / half)).T
    normals = np.stack([normals, -normals], axis=1).reshape(POINTS, 2)
    return np.rint(normals / GRAIN).astype(np.int16).ravel(), (-log_ndtr(-normals[:, 1])).astype(
        np.float32
    )


def today(size: int) -> Singles:
    return np.repeat(np.array([[0.0], [1.0]], np.float32), size, axis=1)


def expiry_slices(times: Floats, expiries: Floats, length: int = 1) -> list[slice]:
    """Return the steps of each task: up to the next expiry, or a later one if that is close."""
    steps, edges = times.size - 1, [0]
    for step in grids.positions(times, expiries).tolist():
        if min(step - edges[-1], steps - step) >= length * _FEWEST_STEPS:
            edges.append(step)
    return [slice(*pair) for pair in pairwise([*edges, steps])]


@dataclass(frozen=True, eq=False)
class Cloud:
    number: int
    size: int
    particles: Singles | None = None
    """Rows of log-moneyness and factor. There are none before the first step or after the last."""
    estimates: Floats = field(default_factory=lambda: TODAY[None])
    """The estimate of E[U | x] at each time so far."""


@dataclass(frozen=True, eq=False)
class Segment:
    """The steps that one task takes, from number `first` of the whole schedule."""

    first: int
    is_last: bool
    schedule: Schedule
    moves: list[Move]
    vol_of_vol: Floats
    leads: Floats


def calibrate(
    schedule: Schedule,
    factor: Factor,
    particles: int,
    seed: int,
    *,
    vol_of_vol: Field = unity,
    fan_out: FanOut = in_process,
) -> MeanFactor:
    """Return E[U | x] under the leverage that it defines, averaged over independent clouds."""
    times, count = schedule.times, min(-(-particles // _CLOUD_SIZE), _MOST_CLOUDS)
    count = max(count, -(-particles // MOST_PARTICLES))
    clouds = [Cloud(number, particles // count) for number in range(count)]
    rows = factor.moves(times), vol_of_vol(schedule.middles, schedule.nodes)
    leads = mean_factor.leads(times)
    segments = [
        Segment(
            part.start,
            part.stop == leads.size,
            schedule.part(part),
            rows[0][part],
            rows[1][part],
            leads[part],
        )
        for part in expiry_slices(times, schedule.breaks, _LONGER_SLICES if count > 1 else 1)
    ]
    clouds = fan_out.chains(advance, clouds, segments, seed, kind="leverage")
    return MeanFactor(times, np.mean([cloud.estimates for cloud in clouds], axis=0))


def advance(cloud: Cloud, segment: Segment, seed: int) -> Cloud:
    """Take a cloud through a segment, leaving the one given as it was."""
    schedule, estimates = segment.schedule, list(cloud.estimates)
    particles = today(cloud.size) if cloud.particles is None else np.array(cloud.particles)
    along = max(round((cloud.size / _PER_STRATUM / 2) ** 0.5), 1)
    points, strata = noise_points(), (2 * along, along)
    for step, scale in enumerate(schedule.scales):
        midway = mean_factor.ahead(estimates, segment.leads[step])
        means = mean_factor.read(midway, schedule.nodes[step])
        table = schedule.table(step, means, segment.vol_of_vol[step])
        key = (seed, cloud.number, segment.first + step)
        bins = move_cloud(particles, scale, table, segment.moves[step], points, strata, key)
        estimates.append(mean_factor.from_cells(bins, scale, estimates[-1]))
    if not np.isfinite(particles).all():
        raise FitError(
            f"particles left the range of floating point by {schedule.times[-1]:.3g} years"
        )
    kept = None if segment.is_last else particles
    return replace(cloud, particles=kept, estimates=np.array(estimates))
