"""A law as a curve from standard normal score to level, with as many nodes as an error needs.

Nodes are placed by level and their scores read off the law, so nothing is ever inverted.
"""

import math
from collections.abc import Callable

import numpy as np

from volmill.errors import FitError
from volmill.kernels.fit.halving import CUT_OFF, REACH, halved, nodes_at
from volmill.kernels.jit import Floats
from volmill.models.clv.cubic import Cubic
from volmill.models.surfaces.smile import Smile

Law = Callable[[Floats], tuple[Floats, Floats]]
"""It takes levels, and gives their normal scores and the density at them."""

_FIRST_LEVELS = np.sinh(np.linspace(-4.2, 4.2, 25))  # in deviations
_WIDENINGS = 1.6 ** np.arange(1, 7)
_MOST_ROUNDS = 40


def quantile_curve(law: Law, centre: float, deviation: float, tolerance: float) -> Cubic:
    """Halve each gap until the curve predicts its middle within `tolerance`, in score.

    `centre` and `deviation` are guesses.
    """
    nodes = _bracket(law, centre, deviation)
    due = (nodes[1:, 0] > -REACH) & (nodes[:-1, 0] < REACH)
    for _ in range(_MOST_ROUNDS):
        levels = 0.5 * (nodes[1:, 1] + nodes[:-1, 1])[due]
        if not levels.size:
            break
        nodes, due = halved(nodes, due, _nodes(law, levels), tolerance)
    scores, levels, steepness = nodes[np.abs(nodes[:, 0]) < CUT_OFF].T.copy()
    return Cubic.through(scores, levels, 1.0 / np.maximum(steepness, 1e-300))


def smile_curve(smile: Smile, tolerance: float) -> Cubic:
    """Return the curve from normal score to log-moneyness."""
    deviation = math.sqrt(2.0 * math.pi) * float(smile.otm_price(np.zeros(1))[0])
    return quantile_curve(lambda k: (smile.scores(k), smile.density(k)), 0.0, deviation, tolerance)


def normal_density(scores: Floats) -> Floats:
    return np.exp(-0.5 * scores * scores) / math.sqrt(2.0 * math.pi)


def _nodes(law: Law, levels: Floats) -> Floats:
    scores, density = law(levels)
    if np.isnan(scores).any():
        raise FitError(f"a distribution has no value at {levels[np.isnan(scores)][0]:.6g}")
    return nodes_at(levels, scores, np.ascontiguousarray(density))


def _bracket(law: Law, centre: float, deviation: float) -> Floats:
    """Return the first nodes, which reach past `REACH` on both sides."""
    nodes = _nodes(law, centre + deviation * _FIRST_LEVELS)
    for _ in range(_MOST_ROUNDS):
        if nodes[0, 0] > -REACH:
            further = centre + (nodes[0, 1] - centre) * _WIDENINGS[::-1]
            nodes = np.concatenate([_nodes(law, further), nodes])
        elif nodes[-1, 0] < REACH:
            further = centre + (nodes[-1, 1] - centre) * _WIDENINGS
            nodes = np.concatenate([nodes, _nodes(law, further)])
        else:
            return nodes
    raise FitError("a distribution's tail never ends")
