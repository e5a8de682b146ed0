"""The one or two members of a basket that decide a level made of them, and their own noise."""

import numpy as np

from volmill.engines.mc.scenarios import Block
from volmill.kernels.jit import Floats, Ints
from volmill.products.on_members import Extreme, OneMember
from volmill.products.spread import Difference
from volmill.products.view import Underlying


def leaders(underlying: Underlying, members: Floats) -> tuple[Ints, Floats] | None:
    """Return the places of the two that matter most, and the second's level, by step and path.

    `members` are spots by step, member and path. It is None for a level that all members move.
    """
    steps, count, paths = members.shape
    if isinstance(underlying, Extreme) and count > 1:
        ratios = members / np.array(underlying.initial)[:, None]
        ranked = ratios if underlying.lowest else -ratios
        places = np.argpartition(ranked, 1, axis=1)[:, :2]
        return places.swapaxes(0, 1), np.take_along_axis(ratios, places[:, 1:], 1)[:, 0]
    if isinstance(underlying, Difference):
        first, second = underlying.long, underlying.short
    elif isinstance(underlying, OneMember) and count > 1:
        first, second = underlying.place, (underlying.place + 1) % count
    else:
        return None
    pair = np.array([first, second])[:, None, None]
    return np.broadcast_to(pair, (2, steps, paths)), members[:, second]


def directions(block: Block) -> Floats:
    """Return for each pair of members orthonormal mixes of the drivers, as (a, b, driver, mix).

    The first mix moves member a, and the second what is left of b. They are fitted to these paths.
    """
    assert block.normals is not None
    returns = np.diff(np.log(block.all_members()), axis=0)
    returns -= returns.mean(axis=2, keepdims=True)
    normals = block.normals - block.normals.mean(axis=2, keepdims=True)
    gram = np.tensordot(normals, normals, ([1, 2], [1, 2]))
    loadings = np.linalg.lstsq(gram, np.tensordot(normals, returns, ([1, 2], [0, 2])))[0].T
    mixes, sizes = np.linalg.qr(np.stack(np.broadcast_arrays(loadings[:, None], loadings), -1))
    signs = np.copysign(1.0, np.diagonal(sizes, axis1=2, axis2=3))
    return np.asarray(mixes * signs[:, :, None])


def own_normals(normals: Floats, places: Ints, mixes: Floats) -> Floats:
    """Return independent normals for the members at `places` as each step starts."""
    own = np.zeros((mixes.shape[-1], *normals.shape[1:]))
    pairs = places[0, :-1] * len(mixes) + places[1, :-1]
    for driver, normal in enumerate(normals):
        for mix, total in enumerate(own):
            total += mixes[:, :, driver, mix].ravel()[pairs] * normal
    return own
