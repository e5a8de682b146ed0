"""Early exercise on paths: the martingales that hedge it, and the holder's choice on one date."""

import math

import numpy as np

from volmill.kernels.jit import Floats, Ints, kernel

ACCOUNT, BEST, PAID, WAITED = range(4)
"""The rows of a tally, in today's money. The account holds rebates so far less the hedge's gains.
With a date's exercise value added it is what stopping then yields: `BEST` is the most of that so
far, and `PAID` its value on the date that the rule chose, after `WAITED` others."""


@kernel
def motions(normals: Floats, variances: Floats, lengths: Floats, steps: Ints) -> Floats:
    """Return at rising `steps`, by path, the integral of `variances` and each driver's martingale.

    Each martingale has that integral as its variance. `variances` are by step and path.
    """
    drivers, _, count = normals.shape
    result, sums = np.empty((steps.size, 1 + drivers, count)), np.zeros((1 + drivers, count))
    clock, roots = sums[0], np.empty(count)
    for date in range(steps.size):
        for step in range(steps[date - 1] if date else 0, steps[date]):
            for i in range(count):
                clock[i] += lengths[step] * variances[step, i]
                roots[i] = math.sqrt(lengths[step] * variances[step, i])
            for driver in range(drivers):
                for i in range(count):
                    sums[1 + driver, i] += roots[i] * normals[driver, step, i]
        for row in range(1 + drivers):
            for i in range(count):
                result[date, row, i] = sums[row, i]
    return result


@kernel
def choose(
    date: int, levels: Floats, lines: Floats, premiums: Floats, alive: Floats, tally: Floats
) -> None:
    """Exercise where that gains something and waiting has no premium over it.

    A contract gains lines[n, 0] + lines[n, 1] * level, times the chance that no barrier has been
    touched, `alive`. `tally` is by row, contract and path; its `WAITED` is infinite until then.
    """
    for n in range(lines.shape[0]):
        account, best, paid, waited = tally[0, n], tally[1, n], tally[2, n], tally[3, n]
        cash, units, premium = lines[n, 0], lines[n, 1], premiums[n]
        for i in range(levels.size):
            gain = cash + units * levels[i]
            value = account[i] + alive[i] * gain if gain > 0.0 else -math.inf
            chosen = (gain > 0.0) & (premium[i] <= 0.0) & (waited[i] > date)
            best[i] = value if value > best[i] else best[i]
            paid[i] = value if chosen else paid[i]
            waited[i] = date if chosen else waited[i]
