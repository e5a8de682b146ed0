"""Takes out of a local vol the ripples that a time step would jump over."""

import math

import numpy as np

from volmill.kernels.jit import Floats, kernel
from volmill.kernels.tridiagonal import factor, solve

_TIME = 0.7  # of a step


@kernel
def _filter(factors: Floats, given: Floats, sweeps: int, smooth: Floats) -> None:
    """Each sweep adds the diffused rest to `smooth`, as in Tukey's (1977) twicing."""
    rest = np.empty((given.size, 1))
    for i in range(given.size):
        smooth[i] = 0.0
    for _ in range(sweeps):
        for i in range(given.size):
            rest[i, 0] = given[i] - smooth[i]
        solve(factors, rest)
        solve(factors, rest)
        for i in range(given.size):
            smooth[i] = max(smooth[i] + rest[i, 0], 0.5 * smooth[i])


@kernel
def homogenised(nodes: Floats, variance: Floats, dt: Floats) -> tuple[Floats, Floats]:
    """For each row, the variance as a step sees it, and the share of correlation that is left.

    A diffusion lingers where its vol is low, and a near-normal step cannot. Over short ripples it
    acts as one with the variance 1 / <vol^-2>, whose correlation with anything else has shrunk by
    <1 / vol> / sqrt(<vol^-2>) (Bensoussan, Lions and Papanicolaou 1978). The local mean <.> is an
    implicit diffusion, sharpened so that a smooth vol changes by the cube of the step.
    """
    size = nodes.shape[1]
    result, shares, factors = np.empty(nodes.shape), np.empty(nodes.shape), np.empty((3, size))
    down, up, given = np.zeros(size), np.zeros(size), np.empty(size)
    for n in range(dt.size):
        x, smooth, share = nodes[n], result[n], shares[n]
        for i in range(size):
            given[i] = smooth[i] = 1.0 / variance[n, i]
        for sweeps in (1, 3):  # the first pass only finds smooth rates for the second
            for i in range(size - 1):
                flux = 4.0 / ((smooth[i] + smooth[i + 1]) * (x[i + 1] - x[i]))
                up[i] = flux / (x[i + 1] - x[max(i - 1, 0)])
                down[i + 1] = flux / (x[min(i + 2, size - 1)] - x[i])
            factor(down, up, _TIME * dt[n], False, factors)
            _filter(factors, given, sweeps, smooth)
        for i in range(size):
            given[i] = math.sqrt(given[i])
        _filter(factors, given, 3, share)
        for i in range(size):
            share[i] = min(share[i] / math.sqrt(smooth[i]), 1.0)
            smooth[i] = 1.0 / smooth[i]
    return result, shares
