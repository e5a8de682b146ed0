"""A cloud of particles that moves by stratified noise, in single precision.

Particles that are close in spot and factor take consecutive points of one low-discrepancy
sequence, from a random start. Each alone has the right law, while together they cover their
step evenly. This is the array-RQMC of L'Ecuyer, Lecot and Tuffin (2008), without the sort.

The step is that of `slv_steps`. Here a block's rows lie at constant offsets in one array, so the
compiler sees that they do not overlap, and long loops vectorise. Only the look-ups stay scalar.
"""

import numpy as np
from numpy.typing import NDArray

from volmill.kernels.jit import Floats, inline, kernel
from volmill.kernels.math.single import HALF, ONE, Singles, single
from volmill.kernels.mc.slv_steps import (
    Move,
    lognormal_step,
    reaches_zero,
    root_step,
    spot_noise,
    spot_step,
)
from volmill.kernels.mc.slv_tables import (
    CELLS,
    GRADIENT,
    LEVEL,
    PARTS,
    SHARE,
    SLOPE,
    UNIT,
    VOL_OF_VOL,
    Table,
    band_of,
    cell_position,
    inverse_variance,
    speed_of,
)
from volmill.kernels.random.counter import random_bits, stream_key

Points = tuple[NDArray[np.int16], Singles]
"""The normals of spot and factor in turn, in units of `GRAIN`, and the factor's exponentials."""
Places = NDArray[np.uint32]

POINTS = 8192
"""The length of the sequence."""
GRAIN = 2.0**-12
"""Normals are held in 16 bits, so that the sequence stays in the first-level cache."""

MOST_PARTICLES = 1 << 21
"""Of one cloud. A cell's count and its sum of U share a word, so that one addition serves both."""

_SUM_BITS, _UNITS = 41, 2.0**18
_BLOCK = 256
_X, _U, _NEW_U, _EXPECTED, _SHOCK, _SPEED, _EXPONENTIAL = range(0, 7 * _BLOCK, _BLOCK)
_INVERSE, _SLOPE, _NOISE, _REALISED, _FOUND = range(7 * _BLOCK, 12 * _BLOCK, _BLOCK)
"""Rows of reals. The last, of up to four entries a particle, is what a look-up found."""
_STRATUM, _POINT, _PLACE, _NORMALS = range(0, 4 * _BLOCK, _BLOCK)
"""Rows of whole numbers. A place in the table counts parts, of four entries each."""


@kernel
def move_cloud(
    cloud: Singles,
    scale: float,
    table: Table,
    move: Move,
    points: Points,
    strata: tuple[int, int],
    key: tuple[int, int, int],
) -> Floats:
    """Step the rows x and U of `cloud` in place, and return what `conditional_mean.fit` reads.

    `strata` are the numbers of them along x and U; `key` is (seed, cloud, step).
    """
    stream = stream_key(key[0], key[1], key[2])
    turns = np.empty(strata[0] * strata[1], np.uint16)
    for stratum in range(turns.size):
        turns[stratum] = np.uint16(random_bits(stream, stratum) >> np.uint64(33)) << np.uint16(1)
    rows, places = np.ones(_FOUND + 4 * _BLOCK, np.float32), np.zeros(4 * _BLOCK, np.uint32)
    # A look-up moves several entries as one word. Vector loops then part them.
    pairs, found_pairs = table.reshape(-1).view(np.uint64), rows[_FOUND:].view(np.uint64)
    parts, found_parts = table.reshape(-1).view(np.complex128), rows[_FOUND:].view(np.complex128)
    normals, exponentials, rough = points[0].view(np.uint32), points[1], reaches_zero(table, move)
    bins, x, u = np.zeros(CELLS, np.int64), cloud[0], cloud[1]
    terms = np.empty(_BLOCK, np.int64)
    for first in range(0, x.size, _BLOCK):
        count, start = min(_BLOCK, x.size - first), np.uint64(first)
        for i in range(count):
            rows[_X + i], rows[_U + i] = x[start + np.uint64(i)], u[start + np.uint64(i)]
        _place(rows, places, scale, strata)
        for i in range(count):
            stratum = places[_STRATUM + i]
            turn = turns[stratum]
            turns[stratum] = turn + np.uint16(1)
            places[_POINT + i] = turn & np.uint16(POINTS - 1)
        for i in range(count):
            places[_NORMALS + i] = normals[places[_POINT + i]]
            found_pairs[i] = pairs[np.uint64(2) * places[_PLACE + i]]
        for i in range(count if rough else 0):
            rows[_EXPONENTIAL + i] = exponentials[places[_POINT + i]]
        if move[0]:
            _step_factor(rows, places, move, True, False)
        elif rough:
            _step_factor(rows, places, move, False, True)
        else:
            _step_factor(rows, places, move, False, False)
        for i in range(count):
            found_parts[i] = parts[places[_PLACE + i]]
        _step_spot(rows, places, move, scale)
        for i in range(count):
            x[start + np.uint64(i)], u[start + np.uint64(i)] = rows[_X + i], rows[_NEW_U + i]
        for i in range(count):
            terms[i] = np.int64(rows[_NEW_U + i] * single(_UNITS) + HALF) + (1 << _SUM_BITS)
        for i in range(count):
            bins[places[_PLACE + i]] += terms[i]
    totals = np.empty((CELLS, 2))
    for cell in range(CELLS):
        count, units = divmod(bins[cell], 1 << _SUM_BITS)
        totals[cell, 0], totals[cell, 1] = count, units / _UNITS
    return totals


@inline
def _place(rows: Singles, places: Places, scale: float, strata: tuple[int, int]) -> None:
    """Find each particle's stratum, and the first part of its cell in the table."""
    across, along = strata
    for i in range(_BLOCK):
        cell, u = cell_position(rows[_X + i], scale), rows[_U + i]
        band = single(along) * u / (u + ONE)
        band = band if band < single(along - 1) else single(along - 1)
        column = np.int32(cell * single(across / CELLS))
        places[_STRATUM + i] = column * np.int32(along) + np.int32(band)
        places[_PLACE + i] = np.int32(cell) * np.int32(PARTS)


@inline
def _step_factor(rows: Singles, places: Places, move: Move, lognormal: bool, rough: bool) -> None:
    """Step U, and move each place on to the part for its speed. The flags must be constants."""
    for i in range(_BLOCK):
        unit, vol_of_vol = rows[_FOUND + 2 * i + UNIT], rows[_FOUND + 2 * i + VOL_OF_VOL]
        u, normal = rows[_U + i], single(np.int32(places[_NORMALS + i]) >> 16) * single(GRAIN)
        if lognormal:
            new_u, expected, shock = lognormal_step(u, move, normal)
        else:
            exponential = rows[_EXPONENTIAL + i]
            new_u, expected, shock = root_step(u, move, vol_of_vol, normal, exponential, rough)
        rows[_NEW_U + i], rows[_EXPECTED + i], rows[_SHOCK + i] = new_u, expected, shock
        rows[_SPEED + i] = speed = speed_of(unit, expected)
        places[_PLACE + i] += band_of(speed)


@inline
def _step_spot(rows: Singles, places: Places, move: Move, scale: float) -> None:
    """Step x, and leave its new cell as its place."""
    for i in range(_BLOCK):
        at, normal = _FOUND + 4 * i, single(np.int16(places[_NORMALS + i])) * single(GRAIN)
        q = rows[at + LEVEL] + rows[at + GRADIENT] * rows[_SPEED + i]
        slope, share = rows[at + SLOPE], rows[at + SHARE]
        rows[_INVERSE + i], rows[_SLOPE + i] = inverse_variance(q), slope
        rows[_NOISE + i], rows[_REALISED + i] = spot_noise(
            rows[_U + i], rows[_NEW_U + i], move, share, rows[_SHOCK + i], normal
        )
    for i in range(_BLOCK):
        clocks = rows[_EXPECTED + i], rows[_REALISED + i]
        rows[_X + i] += spot_step(rows[_INVERSE + i], rows[_SLOPE + i], rows[_NOISE + i], *clocks)[
            0
        ]
    for i in range(_BLOCK):
        places[_PLACE + i] = np.int32(cell_position(rows[_X + i], scale))
