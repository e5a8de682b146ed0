"""Single precision, in which roots, quotients and table look-ups cost far less.

It suits Monte Carlo steps, where seven digits are far more than the noise leaves.
"""

import numpy as np

from volmill.kernels.jit import inline


@inline
def root(x: float) -> float:
    return np.float64(np.sqrt(np.float32(x)))


@inline
def quotient(top: float, bottom: float) -> float:
    return np.float64(np.float32(top) / np.float32(bottom))


@inline
def halves(pair: np.uint64) -> tuple[float, float]:
    """Two neighbouring numbers that were fetched as one, on a little-endian machine."""
    first = np.uint32(pair).view(np.float32)
    second = np.uint32(pair >> np.uint64(32)).view(np.float32)
    return np.float64(first), np.float64(second)
