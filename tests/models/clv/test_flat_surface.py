"""With no smile, a Brownian kernel and the Bass model are both Black and Scholes's model."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

import volmill
from tests.support.clv import clv_on, context_of
from tests.support.products import every_product
from volmill.market.curves import Curves
from volmill.models.bass import Bass
from volmill.models.clv.ou import OuProcess
from volmill.models.local_vol import LocalVol
from volmill.models.surfaces.black import BlackSurface

pytestmark = pytest.mark.filterwarnings("ignore::volmill.VolmillWarning")


@pytest.fixture(params=["clv-ou", "bass"])
def flat(request):
    def model(vol, rate):
        surface = BlackSurface(Curves.flat(100.0, rate), vol)
        if request.param == "bass":
            return Bass.of(context_of(surface), [0.05, 0.3, 1.0])
        return clv_on(surface, OuProcess(0.0))

    return model


def test_every_product_has_local_vols_price(flat):
    model = flat(0.2, 0.04)
    book = every_product(model)
    expected = volmill.price(book, LocalVol.of(model.context))["price"].values
    assert volmill.price(book, model)["price"].values == pytest.approx(expected, rel=3e-4)


def test_double_no_touch_and_its_one_touch(flat):
    terms = {"expiry": 30 / 365, "lower": 80.0, "upper": 125.0}
    book = [terms | {"product": product} for product in ("no-touch", "one-touch")]
    prices = volmill.price(book, flat(0.2, 0.02))["price"]
    assert prices[0] == pytest.approx(0.998159, abs=2e-6)
    assert prices.sum() == pytest.approx(np.exp(-0.02 * 30 / 365), abs=1e-7)


def test_a_barrier_already_breached(flat):
    terms = {"expiry": 1.0, "strike": 100.0}
    book = [terms | {"product": f"knock-{way}-call", "lower": 105.0} for way in ("out", "in")]
    model = flat(0.2, 0.02)
    expected = [0.0, model.surface.call(1.0, 100.0)]
    assert volmill.price(book, model)["price"].values == pytest.approx(expected, rel=1e-4)


def test_a_barrier_under_a_tiny_vol_and_a_strong_drift(flat):
    barriers = np.linspace(104.0, 106.5, 6)
    book = [{"product": "no-touch", "expiry": 1.0, "upper": each} for each in barriers]
    heights, drift = np.log(barriers / 100.0) / 0.003, 0.05 / 0.003 - 0.0015
    survival = ndtr(heights - drift) - np.exp(2.0 * drift * heights + log_ndtr(-heights - drift))
    prices = volmill.price(book, flat(0.003, 0.05))["price"].values
    assert prices == pytest.approx(np.exp(-0.05) * survival, abs=2e-4)
