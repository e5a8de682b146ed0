"""Black prices and implied vols on broadcast arrays.

Prices are undiscounted, per unit of forward and out of the money: puts below the forward, calls
from it up. `log_moneyness` is ln(strike / forward).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from volmill.kernels.jit import Floats
from volmill.kernels.math import black


def otm_price(expiry: ArrayLike, log_moneyness: ArrayLike, vol: ArrayLike) -> Floats:
    """Return the price of the option that is out of the money."""
    return _broadcast(black.otm_prices, log_moneyness, np.sqrt(expiry) * np.asarray(vol))


def vega(expiry: ArrayLike, log_moneyness: ArrayLike, vol: ArrayLike) -> Floats:
    """Return the derivative of `otm_price` in the vol."""
    root: Floats = np.sqrt(expiry)
    return root * _broadcast(black.vegas, log_moneyness, root * np.asarray(vol))


def implied_vol(expiry: ArrayLike, log_moneyness: ArrayLike, price: ArrayLike) -> Floats:
    """Return the vol at which `otm_price` is this price; NaN if no vol gives it."""
    root: Floats = np.sqrt(expiry)
    return _broadcast(black.implied_deviations, log_moneyness, price) / root


def _broadcast(
    function: Callable[[Floats, Floats], Floats], first: ArrayLike, second: ArrayLike
) -> Floats:
    left, right = np.asarray(first, float), np.asarray(second, float)
    if left.shape != right.shape:
        left, right = np.broadcast_arrays(left, right)
    return function(left.flatten(), right.flatten()).reshape(left.shape)
