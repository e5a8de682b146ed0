"""Counter-based random numbers: each is a pure function of a key and its index.

The mixing function is SplitMix64, from Steele, Lea and Flood (2014), "Fast splittable
pseudorandom number generators".
"""

import math

import numpy as np

from volmill.kernels.fastmath import from_bits, inverse_normal, log, polynomial
from volmill.kernels.jit import Floats, inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_SINE_SERIES = tuple((-1.0) ** term / math.factorial(2 * term + 1) for term in range(6, -1, -1))
_COSINE_SERIES = tuple((-1.0) ** term / math.factorial(2 * term) for term in range(7, -1, -1))


@inline
def random_bits(key: np.uint64, index: int) -> np.uint64:
    """The 64 bits at `index` of the stream `key`."""
    bits = key + np.uint64(index + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def stream_key(seed: int, block: int, step: int) -> np.uint64:
    return random_bits(random_bits(random_bits(np.uint64(0), seed), block), step)


@inline
def unit_interval(bits: np.uint64) -> float:
    """The top 32 bits as the centre of one of 2^32 equal cells of (0, 1)."""
    mantissa = (bits >> np.uint64(32)) << np.uint64(20)
    one_to_two: float = from_bits(np.int64(mantissa | _BITS_OF_ONE))
    return one_to_two - (1.0 - 2.0**-33)


@inline
def uniform(key: np.uint64, index: int) -> float:
    return unit_interval(random_bits(key, index))


@inline
def normal(key: np.uint64, index: int) -> float:
    return inverse_normal(uniform(key, index))


@inline
def _normal_pair(bits: np.uint64) -> tuple[float, float]:
    """Box and Muller (1958), through half the angle so that short series suffice."""
    radius = math.sqrt(-2.0 * log(unit_interval(bits)))
    half = math.pi * (unit_interval(bits << np.uint64(32)) - 0.5)
    sine = half * polynomial(_SINE_SERIES, half * half)
    cosine = polynomial(_COSINE_SERIES, half * half)
    return radius * (cosine - sine) * (cosine + sine), radius * 2.0 * sine * cosine


@kernel
def fill_normals(seed: int, block: int, step: int, out: Floats) -> None:
    """Standard normals, at about half the cost of `normal`. A longer `out` extends a shorter."""
    key = stream_key(seed, block, step)
    pairs = out.size // 2
    for i in range(pairs):
        out[2 * i], out[2 * i + 1] = _normal_pair(random_bits(key, i))
    if out.size % 2:
        out[-1] = _normal_pair(random_bits(key, pairs))[0]
