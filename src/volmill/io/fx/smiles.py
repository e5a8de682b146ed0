"""Vols at the strikes of one expiry's deltas, from its risk reversals and butterflies.

A market strangle is a price: that of a call and a put whose strikes and values all use the one vol
ATM + butterfly (Clark, 2011, section 3.5). The smile must give their sum, so its own butterflies
are solved for.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from volmill.io.fx.deltas import DeltaRule, UnreachableDeltaError
from volmill.io.fx.interpolation import (
    Interpolation,
    NoSmileError,
    is_convex,
    least_entropy,
    spline,
)
from volmill.kernels.jit import Floats
from volmill.market import black

ATM = 0

Pillars = dict[int, float]
"""Vol by delta in per cent: negative for puts, and `ATM`."""

_SAME_STRIKE = 0.003
"""Nearer than so many standard deviations, a second quote tells a surface nothing new."""


@dataclass(frozen=True)
class Point:
    """A point of a smile. Its `delta` is a key of `Pillars`."""

    delta: int
    log_moneyness: float
    vol: float


@dataclass(frozen=True)
class Wings:
    """The two broker quotes at one delta, as decimal vols."""

    risk_reversal: float
    butterfly: float


def smile_pillars(atm: float, wings: Mapping[int, Wings]) -> Pillars:
    """Return the pillars where a butterfly is the mean of the two vols, less ATM."""
    return {ATM: atm} | {
        sign * delta: atm + each.butterfly + 0.5 * sign * each.risk_reversal
        for delta, each in wings.items()
        for sign in (-1, 1)
    }


def points_of(pillars: Pillars, rule: DeltaRule) -> list[Point]:
    """Return the pillars' points, by rising strike."""
    if min(pillars.values()) <= 0.0:
        raise NoSmileError
    points = [
        Point(
            delta, rule.log_moneyness(delta / 100.0, vol) if delta else rule.at_the_money(vol), vol
        )
        for delta, vol in pillars.items()
    ]
    return sorted(points, key=lambda point: point.log_moneyness)


def solve_market_strangles(
    atm: float, wings: Mapping[int, Wings], rule: DeltaRule
) -> tuple[Pillars, list[Point], bool]:
    """Return the pillars, the points at the strangles' strikes, and whether it is a spline.

    The smile is a spline unless none gives the quotes, or it makes arbitrage which they do not
    hold, as on a pegged currency.
    """
    try:
        pillars, legs = _solved(atm, wings, rule, spline)
    except NoSmileError:
        return *_solved(atm, wings, rule, least_entropy), False
    points = sorted([*points_of(pillars, rule), *legs], key=lambda point: point.log_moneyness)
    if not is_convex(rule.expiry, *_arrays(points)):
        with suppress(NoSmileError, UnreachableDeltaError):  # the surface then names the arbitrage
            return *_solved(atm, wings, rule, least_entropy), False
    return pillars, legs, True


def _arrays(points: list[Point]) -> tuple[Floats, Floats]:
    return np.array([p.log_moneyness for p in points]), np.array([p.vol for p in points])


def _solved(
    atm: float, wings: Mapping[int, Wings], rule: DeltaRule, smile: Interpolation
) -> tuple[Pillars, list[Point]]:
    from scipy.optimize import root

    deltas = list(wings)
    flat = np.array([atm + wings[delta].butterfly for delta in deltas])
    if flat.min() <= 0.0:
        raise NoSmileError
    legs = np.array(
        [
            [
                rule.log_moneyness(sign * delta / 100.0, vol)
                for delta, vol in zip(deltas, flat, strict=True)
            ]
            for sign in (-1, 1)
        ]
    )
    quoted = black.otm_price(rule.expiry, legs, flat).sum(axis=0)
    vega = black.vega(rule.expiry, legs, flat).sum(axis=0)

    def pillars(butterflies: Floats) -> Pillars:
        own = zip(deltas, butterflies.tolist(), strict=True)
        return smile_pillars(atm, {d: Wings(wings[d].risk_reversal, fly) for d, fly in own})

    def misses(butterflies: Floats) -> Floats:
        vols = smile(rule.expiry, *_arrays(points_of(pillars(butterflies), rule)), legs)
        result: Floats = (black.otm_price(rule.expiry, legs, vols).sum(axis=0) - quoted) / vega
        return result

    # Solved for the vols' means, as the solver sizes its steps by its unknowns.
    solution = root(lambda means: misses(means - atm), flat, tol=1e-13)
    if not np.abs(solution.fun).max() < 1e-8:
        raise NoSmileError
    found = pillars(solution.x - atm)
    points = points_of(found, rule)
    labels = [sign * delta for sign in (-1, 1) for delta in deltas]
    vols = smile(rule.expiry, *_arrays(points), legs)
    strangles = map(Point, labels, legs.ravel().tolist(), vols.ravel().tolist())
    nearest = _SAME_STRIKE * atm * rule.expiry**0.5
    return found, [
        leg
        for leg in strangles
        if all(abs(leg.log_moneyness - point.log_moneyness) > nearest for point in points)
    ]
