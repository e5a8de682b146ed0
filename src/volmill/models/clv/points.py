"""Where the nodes of a map with a fixed number of them go (Grzelak et al. 2018)."""

from math import comb

import numpy as np

from volmill.errors import FitError
from volmill.kernels.jit import Floats


def normal_points(count: int) -> Floats:
    """Return the Gauss points of the standard normal law."""
    return np.asarray(np.polynomial.hermite_e.hermegauss(count)[0])


def gauss_points(cumulants: Floats) -> Floats:
    """Return the n Gauss points of a law, from its first 2n cumulants (Golub and Welsch 1969).

    The moments are those of the standardised law: raw ones lose every digit to a large mean.
    """
    count, mean, deviation = cumulants.size // 2, cumulants[0], np.sqrt(cumulants[1])
    standard = np.r_[0.0, cumulants[1:] / deviation ** np.arange(2, cumulants.size + 1)]
    moments = [1.0]
    for order in range(cumulants.size):
        terms = (comb(order, j) * standard[j] * moments[order - j] for j in range(order + 1))
        moments.append(sum(terms))
    gram = np.array([moments[row : row + count + 1] for row in range(count + 1)])
    try:
        root = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        raise FitError(
            f"the kernel's moments do not give {count} Gauss points; "
            'use fewer nodes or points = "normal"'
        ) from None
    pivots = np.diag(root)
    centres = np.diff(np.diag(root, 1) / pivots[:-1], prepend=0.0)
    jacobi = np.diag(centres) + np.diag(pivots[1:-1] / pivots[:-2], -1)
    return np.asarray(mean + deviation * np.linalg.eigvalsh(jacobi))


def stretched(scores: Floats, probability: float) -> Floats:
    """Move and scale the scores so that the outer two have 1 - probability beyond them."""
    from scipy.special import ndtri

    return np.asarray(ndtri(probability) * (2.0 * (scores - scores[0]) / np.ptp(scores) - 1.0))
