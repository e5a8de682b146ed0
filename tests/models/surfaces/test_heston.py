import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from volmill.errors import InputError
from volmill.market.curves import Curves
from volmill.models.surfaces.heston import HestonParameters, HestonSmile, HestonSurface

LEWIS = Curves.flat(100.0, 0.01, 0.02)
ANDERSEN = Curves.flat(100.0)
EQUITY = HestonSurface(Curves.flat(100.0, 0.05), HestonParameters(0.04, 1.5, 0.04, 0.3, -0.7))


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


any_parameters = st.builds(
    HestonParameters,
    v0=powers_of_ten(-4, 0),
    kappa=powers_of_ten(-2, 1),
    theta=powers_of_ten(-4, 0),
    xi=powers_of_ten(-3, 0.4),
    rho=st.floats(-0.99, 0.99),
)


@pytest.mark.parametrize(
    ("curves", "parameters", "expiry", "prices", "tolerance"),
    [
        (
            LEWIS,
            (0.04, 4.0, 0.25, 1.0, -0.5),
            1.0,
            {80: 26.774758743999, 100: 16.070154917029, 120: 9.024913483458},
            1e-12,
        ),
        (LEWIS, (0.01, 4, 0.25, 1, -0.5), 0.01, {100: 0.467782671513, 105: 2.5274478232e-6}, 1e-11),
        (
            ANDERSEN,
            (0.04, 0.5, 0.04, 1.0, -0.9),
            10.0,
            {70: 35.84976970, 100: 13.08467014, 140: 0.29577444},
            2e-8,
        ),
        (
            ANDERSEN,
            (0.04, 0.3, 0.04, 0.9, -0.5),
            15.0,
            {70: 37.16966472, 100: 16.64922292, 140: 5.13819049},
            2e-9,
        ),
        (EQUITY.curves, EQUITY.parameters.values, 7 / 365, {100: 1.152084}, 5e-7),
    ],
)
def test_published_calls(curves, parameters, expiry, prices, tolerance):
    surface = HestonSurface(curves, HestonParameters(*parameters))
    assert surface.call(expiry, list(prices)) == pytest.approx(list(prices.values()), rel=tolerance)


@pytest.mark.parametrize(
    "parameters",
    [(0.04, 0.2, 0.09, 1.5, 0.8), (0.3, 3.0, 0.01, 2.0, -0.95), (0.01, 1, 0.01, 0.01, 0)],
)
def test_agrees_with_quantlib_where_moments_explode_or_the_smile_is_flat(parameters):
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(flat, flat, ql.makeQuoteHandle(100.0), *parameters)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-11, 1_000_000)
    surface = HestonSurface(ANDERSEN, HestonParameters(*parameters))
    for years, strike in [(1, 70.0), (1, 110.0), (12, 100.0), (12, 160.0)]:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365 * years))
        option.setPricingEngine(engine)
        assert surface.call(years, strike) == pytest.approx(option.NPV(), abs=1e-7)


def test_far_strikes_at_one_day_keep_a_price_a_vol_and_a_local_vol():
    strikes = np.geomspace(1.0, 1e4, 301)
    calls, puts = EQUITY.call(1 / 365, strikes), EQUITY.put(1 / 365, strikes)
    assert min(calls.min(), puts.min()) >= 0.0
    assert (np.diff(calls) <= 0.0).all()
    assert (np.diff(puts) >= 0.0).all()
    for vols in EQUITY.implied_vol(1 / 365, strikes), EQUITY.local_vol(1 / 365, strikes):
        assert ((vols > 0.1) & (vols < 1.5)).all()


@pytest.mark.parametrize("expiry", [1 / 365, 0.5, 10.0])
def test_tails_density_and_local_variance_are_the_derivatives_of_the_price(expiry):
    smile = EQUITY.smile(expiry)
    k = smile.quantiles(np.array([-9.0, -3.0, -0.7, 0.7, 3.0, 9.0]))
    step = 1e-4 * np.sqrt(expiry) * 0.2
    slope = (smile.otm_price(k + step) - smile.otm_price(k - step)) / (2 * step) / np.exp(k)

    def beyond(levels):
        below, above = smile.tails(levels)
        return np.where(k < 0.0, below, -above)

    assert beyond(k) == pytest.approx(slope, rel=1e-6, abs=0.0)
    density = (beyond(k + step) - beyond(k - step)) / (2 * step)
    assert smile.density(k) == pytest.approx(density, rel=1e-6, abs=0.0)
    later, earlier = (EQUITY.smile(expiry * (1 + bump)).otm_price(k) for bump in (1e-5, -1e-5))
    dupire = (later - earlier) / (1e-5 * expiry) / (density * np.exp(k))
    assert EQUITY.local_variance(np.array([expiry]), k[None])[0] == pytest.approx(dupire, rel=1e-5)


@settings(max_examples=60)
@given(any_parameters, powers_of_ten(-5, 1.4))
def test_shared_contours_agree_with_finer_ones_of_each_level_alone(parameters, expiry):
    levels = np.sqrt(parameters.total_variance(expiry)) * np.sinh(np.linspace(-4.0, 4.0, 25))
    finer = HestonSmile(expiry, parameters, digits=16.0)
    alone = np.hstack([finer.law(np.array([level])) for level in levels])
    together = HestonSmile(expiry, parameters).law(levels)
    assert together == pytest.approx(alone, rel=1e-7, abs=1e-8)


def test_shifting_by_nothing_gives_the_surface_back_and_a_shift_raises_vols():
    strikes = [85.0, 100.0, 115.0]
    unshifted = EQUITY.shifted(0.0).implied_vol(1.0, strikes)
    assert unshifted == pytest.approx(EQUITY.implied_vol(1.0, strikes), abs=2e-4)
    assert EQUITY.shifted(0.01).implied_vol(1.0, strikes) - unshifted == pytest.approx(
        0.01, rel=0.1
    )


@pytest.mark.parametrize(("name", "value"), [("v0", 0.0), ("xi", np.nan), ("rho", -1.0)])
def test_bad_parameters_are_named(name, value):
    good = {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "xi": 0.5, "rho": 0.0}
    with pytest.raises(InputError, match=f"Heston's {name} must"):
        HestonParameters(**{**good, name: value})
