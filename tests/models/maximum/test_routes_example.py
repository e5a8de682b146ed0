from dataclasses import replace

import pytest

from examples import lvv_routes


@pytest.mark.filterwarnings("ignore:.*extrapolated beyond the quoted strikes")
def test_the_pide_route_beats_paths_alone_on_as_many_particles(bundled_market):
    market = bundled_market("simfx")
    short = market.vanillas.select(market.vanillas.expiry < 0.3)
    market = replace(market, vanillas=short, exotics=market.exotics[:5])
    table = lvv_routes.main(market, [("pide", 1 << 13), ("monte-carlo", 1 << 13)])
    by_pide, by_paths = table["error, %"]
    assert by_pide < 0.474  # the paper's
    assert by_paths > 1.5 * by_pide
