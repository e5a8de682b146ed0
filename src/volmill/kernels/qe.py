"""Andersen's (2008) quadratic-exponential scheme for Heston's model."""

import math

import numpy as np

from volmill.kernels.black import normal_cdf
from volmill.kernels.fastmath import log
from volmill.kernels.heston import Heston
from volmill.kernels.jit import Floats, inline, kernel

_SWITCH = 1.5


@inline
def qe_draw(mean: float, variance: float, normal: float, exponential: float) -> float:
    """A draw with these two moments that is never negative. Branch-free, so that loops vectorise.

    While psi = variance / mean^2 is small it is a (b + normal)^2. Otherwise it is an atom at zero
    with an exponential tail, and only then reads `exponential`, which is -ln N(-normal).
    """
    psi = variance / (mean * mean)
    half = 0.5 * min(psi, _SWITCH)
    root = math.sqrt(1.0 - half)
    quadratic = (math.sqrt(root) + math.sqrt(half / (1.0 + root)) * normal) ** 2
    scale = 0.5 * (1.0 + psi)
    return mean * (quadratic if psi <= _SWITCH else scale * max(exponential - log(scale), 0.0))


@kernel
def paths(heston: Heston, times: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(S / F) and V at every time, and I, the integral of V over every step.

    `normals[0]` drives spot and `normals[1]` the rest of the variance. With m the mean of V',
        I  = E[I] + (V' - m) dt / 2,
        x' = x - I / 2 + rho (1 + kappa dt / 2) (V' - m) / xi + sqrt((1 - rho^2) I) Z.
    Taking E[I] exactly keeps the step accurate as xi falls to zero.
    """
    v0, kappa, theta, xi, rho = heston
    steps, count = normals.shape[1], normals.shape[2]
    x, v = np.zeros((steps + 1, count)), np.full((steps + 1, count), v0)
    integrals = np.empty((steps, count))
    spread, shocks, exponentials = np.empty(count), np.empty(count), np.zeros(count)
    apart = math.sqrt(1.0 - rho * rho)
    for step in range(steps):
        dt = times[step + 1] - times[step]
        memory = -math.expm1(-kappa * dt) / kappa
        decay, inflow = math.exp(-kappa * dt), kappa * theta * memory
        spot, other, before, after = normals[0, step], normals[1, step], v[step], v[step + 1]
        for i in range(count):
            mean = inflow + decay * before[i]
            spread[i] = xi * xi * memory * (mean - 0.5 * inflow)
            shocks[i] = rho * spot[i] + apart * other[i]
        for i in range(count):
            if spread[i] > _SWITCH * (inflow + decay * before[i]) ** 2:
                exponentials[i] = -math.log(normal_cdf(-shocks[i]))
        for i in range(count):
            after[i] = qe_draw(inflow + decay * before[i], spread[i], shocks[i], exponentials[i])
        leverage, expected = rho * (1.0 + 0.5 * kappa * dt) / xi, theta * (dt - memory)
        integral, old, new = integrals[step], x[step], x[step + 1]
        for i in range(count):
            surprise = after[i] - inflow - decay * before[i]
            integral[i] = max(expected + memory * before[i] + 0.5 * dt * surprise, 1e-300)
        for i in range(count):
            surprise = after[i] - inflow - decay * before[i]
            noise = apart * math.sqrt(integral[i]) * (apart * spot[i] - rho * other[i])
            new[i] = old[i] - 0.5 * integral[i] + leverage * surprise + noise
    return x, v, integrals
