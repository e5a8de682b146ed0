"""Single precision, which fills twice the vector lanes and divides three times as fast.

It suits Monte Carlo steps, where seven digits are far more than the noise leaves. One literal
would turn a whole expression back to double precision, hence the constants.
"""

import math
from typing import SupportsFloat, cast

import numpy as np
from numba import types
from numpy.typing import NDArray

from volmill.kernels.jit import inline
from volmill.kernels.math.fastmath import bit_cast, polynomial

Singles = NDArray[np.float32]
Reals = NDArray[np.floating]
"""An array of single or of double precision."""

ZERO, QUARTER, HALF, ONE, TWO = (cast(float, np.float32(x)) for x in (0.0, 0.25, 0.5, 1.0, 2.0))

_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469e-4
_ROUNDER = 1.5 * 2.0**23  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_EXP_SERIES = tuple(cast(float, np.float32(1 / math.factorial(n))) for n in range(7, -1, -1))
_ATANH_SERIES = tuple(cast(float, np.float32(2 / power)) for power in range(9, 0, -2))
_bits_of, _from_bits = bit_cast(types.float32, types.int32), bit_cast(types.int32, types.float32)


@inline
def single(x: SupportsFloat) -> float:
    return np.float32(x)  # type: ignore[return-value]


@inline
def root(x: float) -> float:
    return single(np.sqrt(single(x)))


@inline
def exp(x: float) -> float:
    """As `fastmath.exp`, to 2e-7. It saturates beyond |x| = 87."""
    x = min(max(single(x), single(-87.0)), single(87.0))
    shifted = x * single(1.0 / math.log(2.0)) + single(_ROUNDER)
    n = shifted - single(_ROUNDER)
    r = x - n * single(_LN2_HIGH) - n * single(_LN2_LOW)
    scale: float = _from_bits(np.int32((_bits_of(shifted) + 127) << 23))
    return polynomial(_EXP_SERIES, r) * scale


@inline
def log(x: float) -> float:
    """As `fastmath.log`, to 2e-7, for x from 1e-37 up."""
    bits = _bits_of(single(x))
    n = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    m: float = _from_bits(np.int32(bits - (n << 23)))
    s = (m - ONE) / (m + ONE)
    return single(n) * single(math.log(2.0)) + s * polynomial(_ATANH_SERIES, s * s)
