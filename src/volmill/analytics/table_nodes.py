"""Chooses the nodes of a surface's table so that linear interpolation reads it well.

Moneyness is thinned from a fine grid, as far as smiles at many times allow. Time is then split
wherever the table is still furthest from the surface, until it is close enough or large enough.
"""

import heapq
import warnings
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from volmill.errors import VolmillWarning
from volmill.kernels.jit import Bools, Floats, Ints
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.chain import HORIZON

_PROMISED = 2e-4
_TIME_TOLERANCE = 0.8e-4
_STRIKE_TOLERANCE, _LOOSER_STRIKE_TOLERANCE = 0.5e-4, 1e-4  # the latter where room is short
_LOCAL_VOL_SLACK = 4.0 ** np.arange(8)  # local vol is held to the first multiple that fits
_MOST_CELLS = 116_000  # two arrays of four bytes a cell stay under 1 MB
_FINE_LEVELS = 1500
# Of Black's delta. 1-delta is 2.33, and a put's is further out if it is premium-adjusted.
_CALL_SCORE, _PUT_SCORE = -2.36, 2.6
_FLAT_FROM = np.array([-5.0, 7.0])  # scores of spot
_HOUR, _WEEK = 1.0 / (365.0 * 24.0), 7.0 / 365.0
_INSTANT = 1e-8  # years, on either side of a jump
_SHARP_CLOCK = 0.25  # years, in which local vol jumps with every change of the clock's pace
_LONGEST_GAP = 0.25  # years, which keeps forward and discount straight enough


def table_rows(surface: Surface, expiries: Floats) -> tuple[Floats, list["TableRow"]]:
    """Return the nodes' log-moneyness, and a row for each of their times."""
    curves = surface.curves
    starts = _first_times(surface, expiries, min(2.0 * expiries[-1], HORIZON), _INSTANT)
    room = _MOST_CELLS // (starts.size + (250 if curves.variance_time.is_calendar else 600))
    levels, strike_error = _levels(surface, expiries, starts, room)
    if levels.size > room:  # The quoted vols need the nodes of later times and of sharp jumps.
        starts = _first_times(surface, expiries, expiries[-1] + _WEEK, 0.0)
        levels, strike_error = _levels(surface, expiries, starts, room)
    sampler = _Sampler(surface, levels)
    times, error = _refined(sampler, starts)
    if error > _PROMISED - 0.5 * strike_error:  # The two errors seldom peak together.
        miss = 1e4 * (error + strike_error)
        message = (
            f"interpolating surface/table may miss by {miss:.1f} bp; open_run reads it exactly"
        )
        warnings.warn(message, VolmillWarning, stacklevel=2)
    return levels, [sampler.at(time) for time in times.tolist()]


@dataclass(frozen=True, eq=False)
class TableRow:
    """The surface at one time, on the table's levels of moneyness."""

    time: float
    held: Floats
    """The levels, brought in to where the vols turn flat."""
    implied: Floats
    inside: Bools
    """Whether a level counts: it lies from 1-delta to 1-delta, or next to one that does."""


def local_vols(surface: Surface, rows: list[TableRow]) -> Floats:
    """Return spot's local vol per year of variance time, by row and level."""
    times = np.array([row.time for row in rows])
    spots = surface.curves.forward(times)[:, None] * np.exp([row.held for row in rows])
    return surface.spot_vols(times, spots)


@dataclass(frozen=True, eq=False)
class _Sampler:
    surface: Surface
    levels: Floats
    """The logarithms of forward moneyness."""
    _rows: dict[float, TableRow] = field(default_factory=dict)

    def at(self, time: float) -> TableRow:
        if time not in self._rows:
            smile = self.surface.spot_smile(time)
            low, high = smile.quantiles(_FLAT_FROM).tolist()
            held = np.minimum(np.maximum(self.levels, low), high)
            # Of the levels that are held at either end, only the innermost is priced.
            first = max(int(self.levels.searchsorted(low)) - 1, 0)
            own = smile.implied_vol(held[first : self.levels.searchsorted(high) + 1])
            implied = own.take(np.arange(-first, held.size - first), mode="clip")
            deviations = np.maximum(implied * time**0.5, 1e-12)
            scores = 0.5 * deviations - self.levels / deviations
            within = (scores >= _CALL_SCORE) & (scores <= _PUT_SCORE)
            inside = within.copy()
            inside[1:] |= within[:-1]
            inside[:-1] |= within[1:]
            self._rows[time] = TableRow(time, held, implied, inside)
        return self._rows[time]


def _first_times(surface: Surface, expiries: Floats, last: float, after_jump: float) -> Floats:
    """Return a coarse grid with a node at each jump of local vol, and one so long after it."""
    curves = surface.curves
    first = min(_HOUR, 0.25 * expiries[0])
    knots = curves.variance_time.calendar[1:]
    jumps = np.r_[expiries, knots[knots < _SHARP_CLOCK]]
    doubling = first * 2.0 ** np.arange(np.log2(_LONGEST_GAP / first))
    even = np.arange(_LONGEST_GAP, last, _LONGEST_GAP)
    drops = curves.ex_times[:, None] + [-_INSTANT, _INSTANT]
    times = np.r_[jumps, jumps + after_jump, drops.ravel(), doubling, even, last]
    times = np.sort(times[(times >= first) & (times <= last)])
    return np.asarray(times[np.diff(times, prepend=0.0) > 0.1 * _INSTANT])


def _levels(surface: Surface, expiries: Floats, starts: Floats, room: int) -> tuple[Floats, float]:
    """Return the nodes' log-moneyness, and their error. Local vol adds some if there is `room`."""
    # A cash dividend moves a smile's bends to other levels of moneyness.
    drops = surface.curves.ex_times
    drops = drops[(drops > starts[0]) & (drops < starts[-1])][:12] + _INSTANT
    probes = np.unique(np.r_[expiries, drops, np.geomspace(starts[0], starts[-1], 24)])
    first, last = (surface.spot_smile(time) for time in probes[[0, -1]].tolist())
    scale = 0.5 * np.ptp(first.quantiles(np.array([-1.0, 1.0])))
    low, high = np.arcsinh(last.quantiles(_FLAT_FROM) / scale)
    fine = _Sampler(surface, scale * np.sinh(np.linspace(low, high, _FINE_LEVELS)))
    rows = [fine.at(time) for time in probes.tolist()]
    inside = np.array([row.inside for row in rows])
    implied, moneyness = np.array([row.implied for row in rows]), np.exp(fine.levels)
    needed = _thinned(moneyness, implied, inside, _STRIKE_TOLERANCE)
    if needed.size > room:
        needed = _thinned(moneyness, implied, inside, _LOOSER_STRIKE_TOLERANCE)
        return fine.levels[needed], _LOOSER_STRIKE_TOLERANCE
    local = local_vols(surface, rows)
    for slack in _LOCAL_VOL_SLACK:
        both = np.vstack([implied, local / slack]), np.vstack([inside, inside])
        if (kept := _thinned(moneyness, *both, _STRIKE_TOLERANCE, room)).size <= room:
            return fine.levels[kept], _STRIKE_TOLERANCE
    return fine.levels[needed], _STRIKE_TOLERANCE


def _thinned(
    x: Floats, values: Floats, counts: Bools, tolerance: float, most: int = _FINE_LEVELS
) -> Ints:
    """Return few positions in `x` whose chords stay near every row of `values` where it `counts`.

    It gives up once there are more than `most`.
    """
    kept, reach = [0], 16
    while (start := kept[-1]) < x.size - 1 and len(kept) <= most:
        ahead = slice(start + 1, start + 1 + 2 * reach)
        rows = counts[:, ahead].any(axis=1)
        runs = x[ahead] - x[start]
        slopes = (values[rows, ahead] - values[rows, start, None]) / runs
        # A chord is near all the points that it passes if its slope lies within each one's bounds.
        margins = np.where(counts[rows, ahead], tolerance / runs, np.inf)
        lowest = np.maximum.accumulate(slopes - margins, axis=1)
        highest = np.minimum.accumulate(slopes + margins, axis=1)
        fits = ((lowest <= slopes) & (slopes <= highest)).all(axis=0)
        step = max(int(np.append(fits, False).argmin()), 1)
        kept.append(start + step)
        reach = max(step, 16)
    return np.array(kept)


def _refined(sampler: _Sampler, starts: Floats) -> tuple[Floats, float]:
    """Return the times of the nodes, and the worst error in implied vol that is left."""
    times, most = starts.tolist(), _MOST_CELLS // sampler.levels.size - 1
    gaps = [_gap(sampler, *ends) for ends in pairwise(times)]
    heapq.heapify(gaps)
    while -gaps[0][0] > _TIME_TOLERANCE and len(times) < most:
        _, start, split, end = heapq.heappop(gaps)
        times.insert(bisect_left(times, split), split)
        heapq.heappush(gaps, _gap(sampler, start, split))
        heapq.heappush(gaps, _gap(sampler, split, end))
    return np.array(times), -gaps[0][0]


def _gap(sampler: _Sampler, start: float, end: float) -> tuple[float, float, float, float]:
    """Return minus the error between two nodes, the start, where to split them, and the end."""
    splits = [0.5 * (start + end)]
    if end - start < 10.0 * _INSTANT:
        return 0.0, start, splits[0], end
    clock = sampler.surface.curves.variance_time
    knots = clock.calendar[(clock.calendar > start + _INSTANT) & (clock.calendar < end - _INSTANT)]
    if knots.size:  # Vols bend most where the clock is furthest ahead of the chord, or behind it.
        ends = np.array([start, end])
        chord = np.interp(knots, ends, np.sqrt(clock.of(ends) / ends))
        lead = np.sqrt(clock.of(knots) / knots) - chord
        splits = [*knots[[lead.argmax(), lead.argmin()]].tolist(), *splits]
    before, after, worst = sampler.at(start), sampler.at(end), (0.0, splits[0])
    for split in splits:
        row, share = sampler.at(split), (split - start) / (end - start)
        misses = (1.0 - share) * before.implied + share * after.implied - row.implied
        worst = max(worst, (float(np.abs(misses[row.inside]).max(initial=0.0)), split))
    return -worst[0], start, worst[1], end
