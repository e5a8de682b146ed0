"""Any European payoff as cash, a forward, and out-of-the-money options (Carr and Madan 1998).

    f(S) = f(F) + f'(F) (S - F) + integral of f''(K) (put below F, call above) dK

The payoff is joined by straight lines between strikes, so f'' becomes the change of slope at each.
Strikes are added where the lines miss it, which takes care of kinks and jumps.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volmill.errors import InputError, VolmillWarning
from volmill.kernels.jit import Floats
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.smile import Smile

PayoffFunction = Callable[[Floats], ArrayLike]

_REACH = 8.0  # normal scores
_FIRST_STRIKES = 512
_TOLERANCE = 1e-7  # of the payoff's mean size
_NARROWEST = 1e-8  # of a strike; a tighter spread would lose its digits
_MOST_STRIKES = 1 << 17
_MOST_FROM_TAILS = 1e-4


@dataclass(frozen=True, eq=False)
class Replication:
    """A portfolio that pays the payoff, and its value today."""

    price: float
    cash: float
    """Paid at expiry."""
    forwards: float
    """Units of the forward struck at `forward`, which costs nothing."""
    forward: float
    strikes: Floats
    weights: Floats
    """Units of the put at each strike below `forward`, and of the call from it up."""


def replicate(
    payoff: PayoffFunction, surface: Surface, expiry: float, strikes: ArrayLike | None = None
) -> Replication:
    """Price any European payoff as a portfolio of cash, forwards, puts and calls.

    Parameters
    ----------
    payoff
        A function from an array of spots at expiry to an array of payments.
    surface
        Such as `run["surface"]`.
    expiry
        In years.
    strikes
        Hold options only at these and at the forward. The portfolio then pays the payoff at each,
        and is straight between and beyond them. By default, strikes are added until it converges.

    Returns
    -------
    Replication
        `price` is today's value. The portfolio is `cash` paid at expiry, `forwards` units of the
        forward struck at `forward`, and `weights` units of the options at `strikes`: puts below the
        forward, and calls from it up.
    """
    if not isinstance(surface, Surface):
        raise InputError(f"surface must be such as run['surface'], got {type(surface).__name__}")
    forward = float(surface.curves.forward(_years(expiry)))
    smile = surface.spot_smile(float(expiry))
    if strikes is None:
        nodes, values = _refined(payoff, smile, forward)
    else:
        surface.cdf(expiry, strikes)  # refuses what is not a strike
        nodes = np.union1d(np.asarray(strikes, float), [forward])
        if not nodes[0] < forward < nodes[-1]:
            raise InputError(f"strikes must lie on both sides of the forward, {forward:.6g}")
        values = _values(payoff, nodes)
    slopes, centre = np.diff(values) / np.diff(nodes), int(np.searchsorted(nodes, forward))
    weights = np.diff(slopes)
    options = weights @ smile.otm_price(np.log(nodes[1:-1] / forward)) * forward
    price = float(surface.curves.discount(expiry) * (values[centre] + options))
    cash, units = float(values[centre]), float(slopes[centre - 1])
    return Replication(price, cash, units, forward, nodes[1:-1], weights)


def _years(expiry: float) -> float:
    if not (isinstance(expiry, int | float | np.number) and 0.0 < expiry < np.inf):
        raise InputError(f"expiry must be a positive number of years, got {expiry!r}")
    return float(expiry)


def _values(payoff: PayoffFunction, spots: Floats) -> Floats:
    values = np.broadcast_to(np.asarray(payoff(spots.copy()), float), spots.shape)
    for wrong in spots[~np.isfinite(values)][:1]:
        raise InputError(f"the payoff is not finite at spot {wrong:.6g}")
    return values


def _refined(payoff: PayoffFunction, smile: Smile, forward: float) -> tuple[Floats, Floats]:
    """Halve the gaps whose miss, times their probability, is above their share of the tolerance."""
    scores = np.linspace(-_REACH, _REACH, 33)
    levels = np.interp(
        np.linspace(-_REACH, _REACH, _FIRST_STRIKES), scores, smile.quantiles(scores)
    )
    nodes = forward * np.exp(np.union1d(levels[np.abs(levels) > _NARROWEST], [0.0]))
    while True:
        values, masses = _values(payoff, nodes), _masses(smile, np.log(nodes / forward))
        sizes = masses * (np.abs(values[1:]) + np.abs(values[:-1])) / 2.0
        gaps = np.diff(nodes)
        # Two probes, since a jump or a bend either way could leave the middle on the line.
        misses = masses * sum(
            np.abs(_values(payoff, nodes[:-1] + at * gaps) - values[:-1] - at * np.diff(values))
            for at in (0.3, 0.7)
        )
        allowed = 2.0 * _TOLERANCE * sizes.sum()
        wide = (misses > allowed / gaps.size) & (gaps > _NARROWEST * nodes[1:])
        if misses.sum() <= allowed or not wide.any() or nodes.size > _MOST_STRIKES:
            break
        nodes = np.sort(np.r_[nodes, (nodes[:-1] + 0.5 * gaps)[wide]])
    if nodes.size > _MOST_STRIKES:
        _warn(f"{nodes.size:,} strikes do not follow the payoff closely; the price is rough")
    low, high = forward * np.exp(smile.quantiles(np.array([-6.0, 6.0])))
    if sizes[(nodes[1:] < low) | (nodes[:-1] > high)].sum() > _MOST_FROM_TAILS * sizes.sum():
        _warn("the price rests on outcomes rarer than one in a billion, far beyond any quote")
    return nodes, values


def _masses(smile: Smile, levels: Floats) -> Floats:
    below, above = smile.tails(levels)
    return np.where(levels[1:] <= 0.0, np.diff(below), -np.diff(above))


def _warn(message: str) -> None:
    warnings.warn(message, VolmillWarning, stacklevel=4)
