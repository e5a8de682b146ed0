"""FX triangles. The markets are simulated, but for the one that is read from a download."""

import numpy as np
import pandas as pd
import pytest

import volmill
from tests.support.black_scholes import BlackScholes

pytestmark = pytest.mark.filterwarnings("ignore::volmill.VolmillWarning")

# High vols, so that a wrong change of measure shows.
RATES = {"USD": 0.04, "EUR": 0.02, "JPY": 0.005, "GBP": 0.045, "CHF": 0.0}
IN_USD = {"USD": 1.0, "EUR": 1.1, "JPY": 1 / 150, "GBP": 1.3, "CHF": 1.15}
VOLS = 0.25, 0.3, 0.35  # of the first pair, the second, and the cross
TRIANGLES = [
    ("EURUSD", "USDJPY", "EURJPY"),
    ("EURUSD", "GBPUSD", "EURGBP"),
    ("USDJPY", "USDCHF", "CHFJPY"),
    ("USDCHF", "GBPUSD", "CHFGBP"),
]


def spot_of(pair):
    return IN_USD[pair[:3]] / IN_USD[pair[3:]]


def write(folder, names, skews=(0.0, 0.0, 0.0), vols=VOLS, spot_gap=0.0, keys=""):
    for pair, vol, skew, gap in zip(names, vols, skews, (0.0, 0.0, spot_gap), strict=True):
        rows = [
            (expiry, spot_of(pair) * np.exp(score * vol * expiry**0.5), vol * (1.0 + skew * score))
            for expiry in (0.25, 1.0)
            for score in np.linspace(-2.0, 2.0, 9)
        ]
        table = pd.DataFrame(rows, columns=["expiry", "strike", "vol"])
        table.to_csv(folder / f"{pair}.csv", index=False)
        (folder / f"{pair}.toml").write_text(
            f'underlying = "{pair}"\nasof = 2025-01-02\nspot = {spot_of(pair) * (1.0 + gap)}\n'
            f'rate = {RATES[pair[3:]]}\nyield = {RATES[pair[:3]]}\nvanillas = "{pair}.csv"\n'
        )
    first, second, cross = (f'"{pair}.toml"' for pair in names)
    path = folder / "triangle.toml"
    path.write_text(f"[basket]\nmembers = [{first}, {second}]\nindex = {cross}\n{keys}")
    return path


def options_on(pair, on=None):
    terms = {"expiry": 1.0, "on": on}
    return [
        {**terms, "product": "put", "strike": 0.8 * spot_of(pair)},
        {**terms, "product": "call", "strike": 1.2 * spot_of(pair)},
    ]


def own_values(folder, pair, domestic):
    """Of `options_on` the pair, from its own surface, in another currency."""
    surface = volmill.calibrate(folder / f"{pair}.toml", ["surface"])["surface"]
    return volmill.price(options_on(pair), surface)["price"] * spot_of(pair[3:] + domestic)


@pytest.mark.parametrize("names", TRIANGLES, ids=lambda names: names[2])
def test_flat_vols_give_the_triangles_correlation_and_each_pairs_own_prices(tmp_path, names):
    market = volmill.read_market(write(tmp_path, names))
    assert (market.underlying, market.warnings) == (names[2], ())
    assert market.curves.spot == pytest.approx(spot_of(names[2]))
    same_way = names in (TRIANGLES[0], TRIANGLES[3])
    expected = (0.35**2 - 0.25**2 - 0.3**2) / (2 * 0.25 * 0.3) * (1 if same_way else -1)
    assert market.basket.correlation[0, 1] == pytest.approx(expected)
    model = volmill.build_model("multi-lv", volmill.calibrate(market, ["surface"]))
    for pair in names:
        table = volmill.price(
            options_on(pair, None if pair == names[2] else pair), model, paths=8192
        )
        expected = own_values(tmp_path, pair, names[2][3:])
        assert table["price"].values == pytest.approx(expected, rel=0.005)


@pytest.fixture(scope="module", params=[0, 2], ids=["product", "quotient"])
def smiling(request, tmp_path_factory):
    names, folder = TRIANGLES[request.param], tmp_path_factory.mktemp("triangle")
    keys = "correlation = 0.3\n[models.local-correlation]\nparticles = 16384\n"
    path = write(folder, names, (-0.05, 0.04, -0.06), keys=keys)
    volmill.calibrate(path, ["local-correlation"], folder / "store")
    return volmill.open_run(folder / "store"), folder, names


def test_the_stored_model_has_the_smiles_of_the_cross_and_of_both_pairs(smiling):
    run, folder, names = smiling
    metrics = run.models["local-correlation"].metrics
    assert metrics["worst_error_bp"] < 10.0
    assert metrics["members_mean_error_bp"] < 3.0
    book = [row for pair in names for row in options_on(pair, None if pair == names[2] else pair)]
    table = volmill.price(book, run["local-correlation"], paths=1 << 15)
    expected = np.concatenate([own_values(folder, pair, names[2][3:]) for pair in names])
    assert table["price"].values == pytest.approx(expected, rel=0.006)


def test_the_cross_is_its_pairs_product_on_every_path(smiling):
    run, _, names = smiling
    paths = volmill.simulate(run["local-correlation"], [0.25, 1.0], paths=256)
    first, second = (paths["spot"].sel(asset=name).values for name in names[:2])
    product = first * second if names == TRIANGLES[0] else first / second
    assert paths["basket"].values == pytest.approx(product, rel=1e-9)


def test_a_trade_on_one_pair_has_that_pairs_risk(tmp_path):
    """A call on EURUSD is worth its dollar value times USDJPY, and no yen rate moves that."""
    run = volmill.calibrate(write(tmp_path, TRIANGLES[0]), ["surface"])
    call = {"product": "call", "expiry": 1.0, "strike": 1.1}
    model = volmill.build_model("multi-lv", run)
    table = volmill.risk([call | {"on": "EURUSD"}], model, paths=4096)
    found = {name: rows["value"].values for name, rows in table.groupby("measure")}
    own = volmill.calibrate(tmp_path / "EURUSD.toml", ["surface", "lv"])["lv"]
    dollars = volmill.risk([call], own).set_index("measure")["value"]
    value, delta = dollars["value"], dollars["delta"]
    assert value == pytest.approx(BlackScholes(1.1, 0.04, 0.02, 0.25).value(call), rel=0.02)
    assert found["member_delta"] == pytest.approx([150.0 * delta, value], rel=0.01)
    assert found["delta"] == pytest.approx([delta], rel=0.01)
    assert found["rho_yield"] == pytest.approx([150.0 * dollars["rho_yield"]], rel=0.01)
    theta = table.set_index("measure").loc["theta"]
    assert theta["value"] == pytest.approx(150.0 * dollars["theta"], abs=3.0 * theta["stderr"])
    assert abs(found["rho"]) < 1e-3 * abs(found["rho_yield"])


def test_spots_that_do_not_close_are_reported_and_the_pairs_are_used(tmp_path):
    market = volmill.read_market(write(tmp_path, TRIANGLES[0], spot_gap=-0.002))
    assert market.curves.spot == pytest.approx(165.0)
    assert "give a spot of 165, and EURJPY is quoted at 164.67, -0.20%" in market.warnings[0]


@pytest.mark.parametrize(
    ("names", "changes", "message"),
    [
        (("EURUSD", "GBPUSD", "EURJPY"), {}, "EURJPY is not the cross of EURUSD, GBPUSD"),
        (TRIANGLES[0], {"spot_gap": 0.1}, "the right way up"),
        (TRIANGLES[0], {"vols": (0.1, 0.1, 0.3)}, "need a correlation of 3.5"),
        (TRIANGLES[0], {"keys": "weights = [1, 1]"}, "weights do not go with an FX triangle"),
    ],
)
def test_what_is_no_triangle_is_refused(tmp_path, names, changes, message):
    with pytest.raises(volmill.InputError, match=message):
        volmill.read_market(write(tmp_path, names, **changes))


def test_pairs_without_their_cross_are_a_sum_and_say_so(tmp_path):
    path = write(tmp_path, TRIANGLES[0])
    path.write_text(path.read_text().replace('index = "EURJPY.toml"', "correlation = 0"))
    market = volmill.read_market(path, underlying="EURJPY")
    assert "EURUSD and USDJPY are added up" in market.warnings[0]


def test_what_a_triangle_cannot_do_is_refused(smiling):
    run, _, names = smiling
    with pytest.raises(volmill.InputError, match="not for an FX triangle"):
        volmill.calibrate(run.market, ["clv-basket"])
    foreign = next(pair for pair in names if pair[3:] != "JPY")
    american = options_on(foreign, foreign)[0] | {"exercise": "american"}
    with pytest.raises(volmill.InputError, match="a run of its own pair"):
        volmill.price([american], run["local-correlation"])


def test_a_netting_set_across_the_triangle_nets_to_nothing(tmp_path):
    """Euros bought for dollars, and those dollars for yen, are euros bought for yen."""
    run = volmill.calibrate(write(tmp_path, TRIANGLES[0]), ["surface"])
    forward = {"product": "forward", "expiry": 1.0}
    legs = [
        forward | {"on": "EURUSD", "strike": 1.1},
        forward | {"on": "USDJPY", "strike": 150.0, "quantity": 1.1},
    ]
    model, settings = volmill.build_model("multi-lv", run), {"dates": 2, "paths": 2048}
    hedged = volmill.exposure(
        [*legs, forward | {"strike": 165.0, "quantity": -1}], model, **settings
    )
    call = BlackScholes(165.0, 0.005, 0.02, 0.35).value(
        forward | {"product": "call", "strike": 165.0}
    )
    open_ = volmill.exposure(legs, model, **settings).profile
    assert open_["discounted_epe"].iloc[-1] == pytest.approx(call, rel=0.02)
    assert hedged.profile["epe"].max() < 0.03 * call
