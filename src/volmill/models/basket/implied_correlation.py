"""Implied correlation as desks quote it: from the basket's vol and its members' at one delta."""

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.basket.surface import BasketSurface

_CALL_DELTAS = np.linspace(0.95, 0.05, 19)


def implied_correlation(basket: BasketSurface, expiry: float) -> tuple[Floats, Floats]:
    """Return the basket's strikes from 5-delta put to 5-delta call, and the correlation at each.

    It is the one number for every pair that makes the members' implied variances add up to the
    basket's. `expiry` is in calendar years.
    """
    smiles = [each.spot_smile(expiry) for each in (basket, *basket.members.surfaces)]
    levels = [smile.delta_levels(_CALL_DELTAS) for smile in smiles]
    whole, *vols = (smile.implied_vol(k) for smile, k in zip(smiles, levels, strict=True))
    shares = basket.members.basket.shares(np.array([expiry]))[0]
    # An inverted pair's puts are calls on the cross, and the deltas lie evenly about one half.
    parts = np.array([a * (v if a > 0.0 else v[::-1]) for a, v in zip(shares, vols, strict=True)])
    alone = np.sum(parts**2, axis=0)
    correlations = (whole**2 - alone) / (parts.sum(axis=0) ** 2 - alone)
    return basket.curves.forward(expiry) * np.exp(levels[0]), correlations
