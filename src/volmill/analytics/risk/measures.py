"""Risk to time, curves and spot, second-order risk to vol, and ladders."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from volmill.analytics.risk.adjoint import VanillaGradient
from volmill.analytics.risk.buckets import POINT
from volmill.analytics.risk.refit import Scenario, member_curves, on_curves, quoted_market
from volmill.analytics.risk.revaluation import Revaluation
from volmill.io.given_quotes import given_quotes, with_quotes_moved
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.market.waiting import after_waiting
from volmill.models.base import Model
from volmill.models.fan_out import FanOut

_STICKY = "delta_sticky_strike"
_DAY = 1.0 / 365.0
_VOL_BUMP = 0.02  # of the lowest at-the-money vol of the book's expiries
_RATE_BUMP, _DIVIDEND_BUMP = 5e-4, 0.02
_SPOT_BUMP = 0.05  # in standard deviations to the first quoted expiry, or to a month if later
_TINY = 0.02  # of a bump, where nothing is fitted again

CurveMove = Callable[[Curves, float], Curves]


def vol_scenario(model: Model, shift: float) -> Scenario:
    """Return every implied vol higher by `shift`, with the model's own parameters held."""
    if (market := quoted_market(model)) is None:
        return Scenario(local_shift=shift)
    levels = np.array([quote.is_level for quote in given_quotes(market)])
    return Scenario(with_quotes_moved(market, shift * levels))


def vol_measures(book: Revaluation, fan_out: FanOut) -> dict[str, Floats]:
    """Return vega, vanna and volga, per vol point and with the model's own parameters held."""
    surface, expiries = book.model.surface, [option.expiry for option in book.options]
    size = _VOL_BUMP * float(surface.implied_vol(expiries, surface.curves.forward(expiries)).min())
    # A local vol may be too near zero to be lowered.
    shifts = size * (np.array([-1.0, 0.0, 1.0]) + (quoted_market(book.model) is None))
    greeks = book.coarser().under([vol_scenario(book.model, s) for s in shifts], fan_out, None)
    _, slope, half_curvature = np.tensordot(
        np.linalg.inv(np.vander(shifts / POINT, increasing=True)), greeks, 1
    )
    return {"parallel_vega": slope[0], "vanna": slope[1], "volga": 2.0 * half_curvature[0]}


def after_wait(model: Model, wait: float) -> Model:
    """Return the model after a wait in which spot, or else every future, stays where it is."""
    curves = after_waiting(model.context.curves, wait)
    if _on_futures(model):
        curves = replace(curves, carry=model.context.curves.carry)
    return on_curves(model, curves, [after_waiting(each, wait) for each in member_curves(model)])


def _on_futures(model: Model) -> bool:
    market = model.context.market
    return bool(market and (market.has_carried_spot or market.separate_futures))


def theta(book: Revaluation, base: Floats) -> Floats:
    """Return the change in value over the next calendar day, if spot and the surface stay."""
    tomorrow = after_wait(book.model, _DAY)
    simulator = book.model.engines().simulator
    if any(book.simulated) and simulator and simulator.drivers > 1 and not simulator.exact:
        # With several factors, paths on two grids have too little in common.
        return book.change(book.model, tomorrow)
    return np.asarray(book.values(tomorrow)[0] - base)


def curve_measures(
    book: Revaluation, spot_greeks: Floats, gradient: VanillaGradient | None, fan_out: FanOut
) -> dict[str, Floats]:
    """Return the risk to spot and to each curve while the quotes stay as they were given.

    Under `lv` the adjoint says what the moved quotes are worth. Other models meet them again.
    """
    model, market = book.model, quoted_market(book.model)
    curves, (base, delta, _) = model.context.curves, spot_greeks
    moves = {each[0]: each[1:] for each in _curve_moves(model) if market or each[0] != _STICKY}

    def moved(name: str, share: float) -> Scenario:
        move, size, _ = moves[name]
        own = move(curves, share * size)
        if market is None:
            return Scenario(curves=own, members=_members_moved(model, move, share * size))
        # A broker's quotes keep their deltas as rates move. Their strikes stay as spot does.
        shifted = replace(market, curves=own)
        return Scenario(shifted if name == _STICKY else _requoted(shifted))

    if gradient is None or not gradient.found.all():
        values = book.under([moved(name, s) for name in moves for s in (1.0, -1.0)], fan_out)[:, 0]
        changes = 0.5 * (values[::2] - values[1::2])
    else:
        changes = np.empty((len(moves), *base.shape))
        for row, name in enumerate(moves):
            near = moved(name, _TINY).market or gradient.market
            if name == _STICKY:
                held = delta * (near.curves.spot - curves.spot)
            else:
                held = book.values(Scenario(curves=near.curves).applied(model))[0] - base
            changes[row] = (held + gradient.change(gradient.vol_changes(near))) / _TINY
    return {
        name: change * unit / size
        for (name, (_, size, unit)), change in zip(moves.items(), changes, strict=True)
    }


def rate_moves(model: Model) -> dict[str, tuple[Curves, float]]:
    """Return for each measure of a curve the moved curves, and the move in the measure's units."""
    return {
        name: (move(model.context.curves, size), size / unit)
        for name, move, size, unit in _curve_moves(model)
        if name != _STICKY
    }


def ladder(
    book: Revaluation, spot_moves: Sequence[float], vol_moves: Sequence[float], fan_out: FanOut
) -> Floats:
    """Return the change in value by vol move and spot move. The smile moves with spot."""
    shifts = [*dict.fromkeys([0.0, *vol_moves])]
    scenarios = [vol_scenario(book.model, POINT * shift) for shift in shifts]
    values = book.under(scenarios, fan_out, [1.0, *(1.0 + move for move in spot_moves)])
    return np.asarray(values[[*map(shifts.index, vol_moves)], 1:] - values[0, 0])


def _members_moved(model: Model, move: CurveMove, size: float) -> list[Curves]:
    """Each member of a sum moves as the basket does. A triangle's rates move one currency each."""
    basket, members = model.context.basket, member_curves(model)
    if basket and basket.triangle:
        moved = move(Curves.flat(1.0), size)
        return basket.triangle.legs_following(members, moved.rate.rates[0], moved.carry.rates[0])
    return [move(each, size) for each in members]


def _requoted(market: Market) -> Market:
    return with_quotes_moved(market, np.zeros(len(given_quotes(market))))


def _curve_moves(model: Model) -> Iterator[tuple[str, CurveMove, float, float]]:
    """Yield each measure's name, its move, the size to move by, and the unit of its result."""
    curves, surface = model.context.curves, model.surface
    expiry = max([*surface.quoted_expiries[:1], 1.0 / 12.0])
    deviation = float(surface.implied_vol(expiry, curves.forward(expiry))) * np.sqrt(expiry)
    yield _STICKY, _spot_moved, _SPOT_BUMP * deviation * curves.spot, 1.0
    if _on_futures(model):
        yield "rho", _discount_moved, _RATE_BUMP, POINT
        return
    yield "rho", _rate_moved, _RATE_BUMP, POINT
    yield "rho_yield", _yield_moved, _RATE_BUMP, POINT
    if curves.dividends:
        yield "dividend", _dividends_moved, _DIVIDEND_BUMP, 0.01


def _spot_moved(curves: Curves, size: float) -> Curves:
    return replace(curves, spot=curves.spot + size)


def _rate_moved(curves: Curves, size: float) -> Curves:
    return replace(curves, rate=curves.rate.shifted(size), carry=curves.carry.shifted(size))


def _discount_moved(curves: Curves, size: float) -> Curves:
    return replace(curves, rate=curves.rate.shifted(size))


def _yield_moved(curves: Curves, size: float) -> Curves:
    return replace(curves, carry=curves.carry.shifted(-size))


def _dividends_moved(curves: Curves, size: float) -> Curves:
    own, factor = curves.dividends, 1.0 + size
    scaled = replace(own, cash=factor * own.cash, proportions=factor * own.proportions)
    return replace(curves, dividends=scaled)
