"""A basket's risk to each of its members, to its index, and to correlation."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from volmill.analytics.risk.buckets import POINT
from volmill.analytics.risk.live_book import Rows
from volmill.analytics.risk.refit import Scenario, member_curves
from volmill.analytics.risk.revaluation import Revaluation
from volmill.engines.dynamics import members_of
from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.models.base import Model
from volmill.models.basket.local_correlation import LocalCorrelation
from volmill.models.basket.surface import BasketSurface
from volmill.models.fan_out import FanOut
from volmill.models.surfaces.base import Surface

MOST_PAIRED_MEMBERS = 5
"""Up to so many members, each pair has rows of its own."""

_SPOT_BUMP, _SPOT_BUMPS = 0.1, (0.0025, 0.03)  # in deviations to the first expiry; least and most
_VOL_BUMP = 0.04  # of the at-the-money vol
_CORRELATION_BUMP, _SHRINKAGE = 0.01, 0.005


def member_rows(book: Revaluation, fan_out: FanOut) -> Iterator[Rows]:
    """Yield a basket's rows. Those by member need a model that has a path for each."""
    if not book.model.context.basket:
        return
    surface = _basket_of(book.model)
    names, pairs = members_of(book.model.engines().simulator), []
    if len(names) <= MOST_PAIRED_MEMBERS:
        pairs = [*combinations(range(len(names)), 2)]
    labels = [f"{names[first]} {names[second]}" for first, second in pairs]
    if names:
        delta, gamma, cross_gamma = _spot_greeks(book, pairs, fan_out)
        yield {"measure": "member_delta", "bucket": names}, delta
        yield {"measure": "member_gamma", "bucket": names}, gamma
        if pairs:
            yield {"measure": "cross_gamma", "bucket": labels}, cross_gamma
        vegas = _vegas(book, fan_out)
        yield {"measure": "member_vega", "bucket": names}, vegas[: len(names)]
        if surface.has_index:
            yield {"measure": ["index_vega"]}, vegas[len(names) :]
    if len(surface.members.surfaces) > 1:
        by_pair = len(pairs) > 1 and not isinstance(book.model, LocalCorrelation)
        risks = _correlation_risks(book, pairs if by_pair else [], fan_out)
        yield {"measure": ["correlation"]}, risks[:1]
        if by_pair:
            yield {"measure": "pair_correlation", "bucket": labels}, risks[1:]


def _basket_of(model: Model) -> BasketSurface:
    """Return the basket's surface, also under a model that has another of its own."""
    return cast(BasketSurface, model.context.models.get("basket", model.surface))


def _spot_greeks(
    book: Revaluation, pairs: list[tuple[int, int]], fan_out: FanOut
) -> tuple[Floats, Floats, Floats]:
    """Return delta and gamma by member, and cross gamma by pair. Smiles move with their spots."""
    curves, members = book.model.context.curves, _basket_of(book.model).members
    given = member_curves(book.model)
    expiry = min(option.expiry for option in book.options)
    deviations = np.sqrt(expiry) * np.array([_at_the_money(s, expiry) for s in members.surfaces])
    bumps = np.diag(np.clip(_SPOT_BUMP * deviations, *_SPOT_BUMPS))

    def scenario(moves: Floats) -> Scenario:
        own = [each.bumped(1.0 + move) for each, move in zip(given, moves.tolist(), strict=True)]
        whole = members.basket.on_curves(own).curves(curves.rate)
        # The basket's clock is weighted by its members' values, but has to keep the paths' grid.
        return Scenario(curves=replace(whole, variance_time=curves.variance_time), members=own)

    moves = [*bumps, *(bumps[first] + bumps[second] for first, second in pairs)]
    scenarios = [Scenario(), *(scenario(sign * move) for move in moves for sign in (1.0, -1.0))]
    values = book.under(scenarios, fan_out)[:, 0]
    slopes, bends = values[1::2] - values[2::2], values[1::2] + values[2::2] - 2.0 * values[0]
    sizes = (bumps @ [each.spot for each in given])[:, None, None]
    count = len(sizes)
    crosses = [
        (bend - bends[first] - bends[second]) / (2.0 * sizes[first] * sizes[second])
        for bend, (first, second) in zip(bends[count:], pairs, strict=True)
    ]
    return slopes[:count] / (2.0 * sizes), bends[:count] / sizes**2, np.array(crosses)


@dataclass(frozen=True, eq=False, kw_only=True)
class _VolMove(Scenario):
    """Every local vol of one member, or with None of the index, is higher by `shift`."""

    place: int | None
    shift: float

    def applied(self, model: Model) -> Model:
        surface = _basket_of(model)
        if self.place is None:
            return model.on_surface(surface.with_index_shifted(self.shift))
        surfaces = [*surface.members.surfaces]
        surfaces[self.place] = surfaces[self.place].shifted(self.shift)
        # Paths of the members do not read the basket's own smile, which is costly to work out.
        members = surface.members.moved(surfaces=tuple(surfaces))
        return model.on_surface(replace(surface, members=members))


def _vegas(book: Revaluation, fan_out: FanOut) -> Floats:
    """Return the change in value for a vol point on each member, and then on any index."""
    basket, expiry = _basket_of(book.model), max(o.expiry for o in book.options)
    surfaces: dict[int | None, Surface] = dict(enumerate(basket.members.surfaces))
    if basket.has_index:
        surfaces[None] = basket
    spans = [_vol_span(surface, expiry) for surface in surfaces.values()]
    scenarios = [
        _VolMove(place=place, shift=shift)
        for place, span in zip(surfaces, spans, strict=True)
        for shift in span
    ]
    values = book.under(scenarios, fan_out)[:, 0]
    return np.asarray(POINT * (values[1::2] - values[::2]) / np.diff(spans)[:, :, None])


def _vol_span(surface: Surface, expiry: float) -> tuple[float, float]:
    """Return shifts to either side, or a short one up if a local vol is too near zero."""
    size = _VOL_BUMP * _at_the_money(surface, expiry)
    with suppress(InputError):
        surface.shifted(-size)
        return -size, size
    return 0.0, 0.5 * size


@dataclass(frozen=True, eq=False, kw_only=True)
class _CorrelationMove(Scenario):
    """`matrix` is the given one with `shift` added to every pair, or to one."""

    matrix: Floats
    shift: float

    def applied(self, model: Model) -> Model:
        if isinstance(model, LocalCorrelation):  # A refit to the index would undo the move.
            return model.with_correlation_moved(self.shift)
        surface = _basket_of(model)
        basket = replace(surface.members.basket, correlation=self.matrix)
        members = surface.members.moved(basket=basket)
        if members_of(model.engines().simulator):
            return model.on_surface(replace(surface, members=members))
        return model.on_surface(surface.with_members(members))


def _correlation_risks(book: Revaluation, pairs: list[tuple[int, int]], fan_out: FanOut) -> Floats:
    """Return the change in value for a point of correlation on every pair, and on each of these."""
    matrix = _basket_of(book.model).members.basket.correlation
    unit = np.eye(len(matrix))
    # With many members, lowering every pair takes more from the matrix's least eigenvalue.
    size = min(_CORRELATION_BUMP, 0.5 / len(matrix))
    directions = [1.0 - unit]
    directions += [np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a]) for a, b in pairs]
    scenarios = [
        _CorrelationMove(matrix=centre + shift * direction, shift=shift)
        for direction in directions
        for centre in [_with_room(matrix, size * direction)]
        for shift in (-size, size)
    ]
    values = book.under(scenarios, fan_out)[:, 0]
    return np.asarray(POINT * (values[1::2] - values[::2]) / (2.0 * size))


def _with_room(matrix: Floats, move: Floats) -> Floats:
    """Return the matrix, shrunk towards the identity if need be to bear the move either way."""
    while min(np.linalg.eigvalsh(matrix + sign * move)[0] for sign in (1.0, -1.0)) < 1e-4:
        matrix = matrix + _SHRINKAGE * (np.eye(len(matrix)) - matrix)
    return matrix


def _at_the_money(surface: Surface, expiry: float) -> float:
    return float(surface.implied_vol(expiry, surface.curves.forward(expiry)))
