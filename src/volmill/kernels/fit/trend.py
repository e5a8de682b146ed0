"""The loops over a surface's trend: its sum of cosines, and the derivative of its prices."""

import numpy as np

from volmill.kernels.fit.chain import inverse_pivots
from volmill.kernels.jit import Floats, Ints, kernel
from volmill.kernels.math.lanes import LANES, load, multiply, multiply_add, spread, store


@kernel
def cosine_sums(cosines: Floats, weights: Floats) -> Floats:
    """Return the sum of `weights[n, j] cos((j + 1) a)`, where `cosines[n, i]` is cos(a).

    This is Clenshaw's recurrence.
    """
    result, size = np.zeros(cosines.shape), cosines.shape[1]
    for n in range(len(result)):
        cosine, sums, before = cosines[n], result[n], np.zeros(size)
        for j in range(weights.shape[1] - 1, -1, -1):
            weight = weights[n, j]
            for i in range(size):
                sums[i], before[i] = weight + 2.0 * cosine[i] * sums[i] - before[i], sums[i]
        for i in range(size):
            sums[i] = cosine[i] * sums[i] - before[i]
    return result


@kernel
def march_tangents(
    tangents: Floats,
    features: Ints,
    loadings: Floats,
    varying: Floats,
    fixed: Floats,
    growth: Floats,
    ups: Floats,
    downs: Floats,
    first: int,
    end: int,
) -> None:
    """Take the implicit steps from `first` to `end` of `tangents[group, state, lane]`, in place.

    The lanes of a group share one of `features`, which counts through `varying` and then `fixed`,
    both by feature, step and state. In step n a lane gains that feature times `growth[n]` times
    `loadings[n, group, lane]`. `ups` and `downs` are the rates times the length of the step.
    """
    size, groups = growth.shape[1], loadings.shape[1]
    inverses = np.empty((end - first, size))
    for n in range(first, end):
        inverse = inverse_pivots(ups[n], downs[n], 1.0)
        for i in range(size):
            inverses[n - first, i] = inverse[i]
    for group in range(features.size):  # one group at a time stays in the fastest cache
        feature, start = features[group], group * size * LANES
        for n in range(first, end):
            up, down, grown, inverse = ups[n], downs[n], growth[n], inverses[n - first]
            own = (
                varying[feature, n] if feature < len(varying) else fixed[feature - len(varying), n]
            )
            loading, value = load(loadings, (n * groups + group) * LANES), load(tangents, start)
            for i in range(1, size - 1):
                at = start + i * LANES
                old = multiply_add(spread(own[i] * grown[i]), loading, load(tangents, at))
                old = multiply(old, spread(inverse[i]))
                value = multiply_add(spread(down[i] * inverse[i]), value, old)
                store(tangents, at, value)
            value = load(tangents, start + (size - 1) * LANES)
            for i in range(size - 2, 0, -1):
                at = start + i * LANES
                value = multiply_add(spread(up[i] * inverse[i]), value, load(tangents, at))
                store(tangents, at, value)


@kernel
def read_tangents(
    tangents: Floats, slots: Ints, firsts: Ints, weights: Floats, rows: Floats
) -> None:
    """Set each of `rows` to a weighted sum of the tangents of the states from its first on.

    `slots` say where each column stands among the lanes of all the groups.
    """
    groups, size = tangents.shape[:2]
    lanes = np.empty(groups * LANES)
    for site in range(firsts.size):
        for group in range(groups):
            start, total = (group * size + firsts[site]) * LANES, spread(0.0)
            for j in range(weights.shape[1]):
                own = load(tangents, start + j * LANES)
                total = multiply_add(spread(weights[site, j]), own, total)
            store(lanes, group * LANES, total)
        for column in range(slots.size):
            rows[site, column] = lanes[np.uint64(slots[column])]
