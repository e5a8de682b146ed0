"""A book shares solves and their set-up, and each price is as good as it is alone."""

import numpy as np
import pytest

import volmill
from tests.support.black_scholes import ASOF, BlackScholes, notional
from tests.support.desk_book import ANY_DAY, MIX, desk_book
from volmill.analytics.positions import positions
from volmill.engines.refinement import solve
from volmill.market.clock import Clock
from volmill.models.base import Context
from volmill.models.local_vol import LocalVol
from volmill.models.surfaces.diffusion import DiffusionSurface

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolated")
FLAT = BlackScholes()
EXPIRIES = np.array([0.1, 0.3, 0.6, 1.0, 2.0])


def tabulated(local_vol):
    curves = FLAT.model.context.curves
    surface = DiffusionSurface.from_local_vol(curves, local_vol, EXPIRIES)
    return LocalVol.of(Context(Clock(ASOF), curves, {"surface": surface}))


@pytest.fixture(scope="module")
def rippled():
    return tabulated(lambda t, x: 0.2 - 0.1 * np.tanh(3.0 * x) + 0.02 * np.sin(40.0 * x + 9.0 * t))


@pytest.mark.parametrize("days", [(45, 400), ANY_DAY], ids=["listed", "any day"])
def test_a_book_has_the_closed_forms(days):
    mix = {kind: share for kind, share in MIX.items() if kind not in ("american", "asian")}
    rows = desk_book(200, FLAT.spot, FLAT.vol, days, mix)
    prices = volmill.price(rows, tabulated(lambda t, x: np.full(x.shape, FLAT.vol)))["price"]
    errors = (prices - [*map(FLAT.value, rows)]) / [notional(row, FLAT.spot) for row in rows]
    assert errors.abs().max() < 1e-6


def test_each_price_of_a_book_is_the_one_that_it_has_alone(rippled):
    rows = desk_book(80, FLAT.spot, FLAT.vol, (45, 400), dict.fromkeys(MIX, 1.0))
    alone = [volmill.price([row], rippled)["price"][0] for row in rows]
    np.testing.assert_allclose(volmill.price(rows, rippled)["price"], alone, rtol=1e-11, atol=1e-13)


def test_the_stated_errors_cover_the_change_on_finer_grids(rippled):
    rows = desk_book(27, FLAT.spot, FLAT.vol, (60, 200), dict.fromkeys(MIX, 1.0), seed=1)
    rows += [{"product": "forward-start-call", "strike": 1.0, "start": 0.48, "expiry": 0.5}]
    book, curves = [each.contract for each in positions(rows, rippled)], rippled.context.curves
    found = solve(rippled.engines(), book, curves)
    finer = solve(rippled.engines(), book, curves, found.level + 1)
    assert (np.abs(found.value - finer.value) <= found.error + 1e-12).all()
