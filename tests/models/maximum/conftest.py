from functools import cache

import pytest

from tests.support.touch_markets import Fits, touch_market


@pytest.fixture(scope="session")
def simfx(bundled_market, fitted_surface):
    return Fits(bundled_market("simfx"), fitted_surface("simfx"))


@pytest.fixture(scope="session")
def simulated():
    return cache(lambda name, **options: Fits(*touch_market(name, **options)))


@pytest.fixture(scope="session")
def yen(simulated):
    """Spot 150, a carry of -5%, and domestic no-touches at three expiries to one year."""
    return simulated("yen", pays="domestic")
