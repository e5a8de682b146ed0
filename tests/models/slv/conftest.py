from dataclasses import replace

import pytest

import volmill
from tests.support.slv import TRUE_HESTON


@pytest.fixture(scope="session")
def true_run(bundled_market, tmp_path_factory):
    """Simfx with the Heston parameters that simulated it, and the mixing left to the exotics."""
    market = replace(bundled_market("simfx"), settings={"slv": {"heston": TRUE_HESTON}})
    return volmill.calibrate(market, ["slv"], tmp_path_factory.mktemp("slv") / "store")
