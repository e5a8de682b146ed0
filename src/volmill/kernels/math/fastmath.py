"""Elementary functions without branches or calls, so that the loops around them vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from volmill.kernels.jit import inline

_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1.0 / math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / power for power in range(21, 1, -2))
_QUANTILE_TOP = (
    1.4199992185386041,
    -12.60908820014785,
    70.23567925618524,
    -273.6148724999344,
    971.1053702380767,
    -2862.541205201803,
    7738.424936473173,
    -16234.484104516923,
    29479.188051436788,
    -35251.88897472233,
    33738.33440574621,
)
_QUANTILE_BOTTOM = (
    1.0,
    -8.694082983486718,
    46.75842431173568,
    -152.79616426059067,
    295.01248845527056,
    511.31775925043473,
    -5472.782660085903,
    20193.84113554978,
    -37270.85772434083,
    35711.32540460756,
)


def bit_cast(source: Any, target: Any) -> Any:
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


bits_of = bit_cast(types.float64, types.int64)
from_bits = bit_cast(types.int64, types.float64)


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Highest power first. Two Horner chains in x^2 halve the wait for each other's results."""
    count = len(coefficients)
    square = x * x
    leading, trailing = coefficients[0], coefficients[1]
    for index in range(2, count, 2):
        leading = leading * square + coefficients[index]
    for index in range(3, count, 2):
        trailing = trailing * square + coefficients[index]
    return trailing * x + leading if count % 2 else leading * x + trailing


@inline
def exp(x: float) -> float:
    """e^x = 2^n e^r with |r| <= ln(2) / 2, to 5e-16. It saturates beyond |x| = 708."""
    x = min(max(x, -708.0), 708.0)
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    scale: float = from_bits((bits_of(shifted) + 1023) << 52)
    return polynomial(_EXP_SERIES, r) * scale


@inline
def log(x: float) -> float:
    """ln x = n ln 2 + 2 atanh((m - 1) / (m + 1)) for x = 2^n m, to 5e-16; x from 1e-307 up."""
    bits = bits_of(x)
    n = (bits - _SQRT_HALF_BITS) >> 52
    m: float = from_bits(bits - (n << 52))
    s = (m - 1.0) / (m + 1.0)
    exponent = float(np.int32(n))
    series = s * s * s * polynomial(_ATANH_SERIES, s * s)
    return exponent * _LN2_HIGH + (2.0 * s + (series + exponent * _LN2_LOW))


@inline
def inverse_normal(probability: float) -> float:
    """The standard normal quantile, to 1e-10, from 1e-16 to 1 - 1e-16.

    As in Giles (2011), "Approximating the erfinv function", it is 2p - 1 times a smooth function
    of -ln(4 p (1 - p)); here one rational function of that term's root covers centre and tails.
    """
    root = math.sqrt(1.0 - log(4.0 * probability * (1.0 - probability)))
    ratio = polynomial(_QUANTILE_TOP, root) / polynomial(_QUANTILE_BOTTOM, root)
    return (2.0 * probability - 1.0) * ratio
