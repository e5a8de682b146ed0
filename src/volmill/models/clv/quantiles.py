"""A law as a curve from standard normal score to level, with as many nodes as an error needs.

Nodes are placed by level and their scores read off the law, so nothing is ever inverted.
"""

import math
from collections.abc import Callable

import numpy as np

from volmill.errors import FitError
from volmill.kernels.jit import Floats
from volmill.models.clv.cubic import Cubic
from volmill.models.surfaces.smile import Smile

Law = Callable[[Floats], tuple[Floats, Floats]]
"""From levels to their normal scores and the density at them."""

REACH = 7.0
"""Curves follow their law out to this score, beyond which lies a probability of 1e-12."""

_FIRST_LEVELS = np.sinh(np.linspace(-3.6, 3.6, 19))  # in deviations
_WIDENINGS = 2.0 ** np.arange(1, 5)
_MOST_ROUNDS = 40
_OUT_OF_REACH = REACH + 1.5


def quantile_curve(law: Law, centre: float, deviation: float, tolerance: float) -> Cubic:
    """Halve each gap until the curve predicts its middle within `tolerance`, in score.

    That holds out to a score of 3, and more loosely beyond. `centre` and `deviation` are guesses.
    """
    nodes = _bracket(law, centre, deviation)
    unsettled = np.ones(nodes.shape[1] - 1, bool)
    for _ in range(_MOST_ROUNDS):
        scores = nodes[0]
        unsettled &= (scores[1:] > -REACH) & (scores[:-1] < REACH)
        gaps = np.flatnonzero(unsettled)
        if not gaps.size:
            break
        left, right = nodes[:, gaps], nodes[:, gaps + 1]
        middle = _nodes(law, 0.5 * (left[1] + right[1]))
        unsettled[gaps] = _too_coarse(left, middle, right, tolerance)
        nodes = np.insert(nodes, gaps + 1, middle, axis=1)
        unsettled = np.insert(unsettled, gaps + 1, unsettled[gaps])
    scores, levels, steepness = nodes[:, np.abs(nodes[0]) < _OUT_OF_REACH]
    return Cubic.through(scores, levels, 1.0 / np.maximum(steepness, 1e-300))


def smile_curve(smile: Smile, tolerance: float) -> Cubic:
    """From normal score to log-moneyness."""
    deviation = math.sqrt(2.0 * math.pi) * float(smile.otm_price(np.zeros(1))[0])
    return quantile_curve(lambda k: (smile.scores(k), smile.density(k)), 0.0, deviation, tolerance)


def normal_density(scores: Floats) -> Floats:
    return np.exp(-0.5 * scores * scores) / math.sqrt(2.0 * math.pi)


def _nodes(law: Law, levels: Floats) -> Floats:
    """Three rows: score, level, and the derivative of the score in the level."""
    scores, density = law(levels)
    scores = np.minimum(np.maximum(scores, -_OUT_OF_REACH), _OUT_OF_REACH)
    if np.isnan(scores).any():
        raise FitError(f"a distribution has no value at {levels[np.isnan(scores)][0]:.6g}")
    return np.array([scores, levels, density / normal_density(scores)])


def _bracket(law: Law, centre: float, deviation: float) -> Floats:
    nodes = _nodes(law, centre + deviation * _FIRST_LEVELS)
    for _ in range(_MOST_ROUNDS):
        if nodes[0, 0] > -REACH:
            further = centre + (nodes[1, 0] - centre) * _WIDENINGS[::-1]
            nodes = np.hstack([_nodes(law, further), nodes])
        elif nodes[0, -1] < REACH:
            nodes = np.hstack([nodes, _nodes(law, centre + (nodes[1, -1] - centre) * _WIDENINGS)])
        else:
            return nodes
    raise FitError("a distribution's tail never ends")


def _too_coarse(left: Floats, middle: Floats, right: Floats, tolerance: float) -> Floats:
    """Whether the cubic from `left` to `right` misses the middle node's level or slope."""
    span, width = right[0] - left[0], right[1] - left[1]
    with np.errstate(all="ignore"):
        u = (middle[0] - left[0]) / span
        # Slopes as multiples of the chord's, less one.
        first, centre, last = (span / (width * node[2]) - 1.0 for node in (left, middle, right))
        level_miss = u - 0.5 + u * (1.0 - u) * (first - u * (first + last))
        slope_miss = first * (1.0 - u) * (1.0 - 3.0 * u) + last * u * (3.0 * u - 2.0) - centre
        miss = span * np.fmin(np.abs(level_miss) + 0.25 * np.abs(slope_miss), 1.0)
    allowed = tolerance * np.exp(np.clip(0.25 * middle[0] ** 2 - 2.25, 0.0, 5.0))
    cut_off = np.maximum(-left[0], right[0]) >= _OUT_OF_REACH
    return np.asarray((miss > allowed) | cut_off)
