import tarfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import volmill
from tests.support.moved_quotes import gap_in_spreads, moved
from tests.support.simulated_quotes import market_of, ssvi_vol
from volmill import InputError, VolmillWarning
from volmill.errors import UnusableStart
from volmill.models.base import Job
from volmill.models.slv.heston import Slv, SlvSettings
from volmill.models.surface_fit.model import FittedSurface
from volmill.models.surface_fit.settings import SurfaceSettings

MOVE = {"spot": -0.003, "vol": 0.02, "minutes": 30, "jiggle": 0.05}
TIMES = np.array([0.05, 0.12, 0.25, 0.5])


def chain(times=TIMES, strikes=25):
    """Simulated quotes 30 bp wide, one of them so far out of line that it needs the correction."""
    scores = np.linspace(-3.0, 1.8, strikes)
    k = 0.2 * np.sqrt(times[:, None]) * scores
    vols = ssvi_vol(times[:, None], k, eta=1.1)
    vols[-1, strikes // 3] += 0.0025
    vols += 3e-4 * np.random.default_rng(0).standard_normal(vols.shape)
    return market_of(times[:, None], np.exp(k), vols, 0.0015)


def surface_of(market, previous=None):
    return FittedSurface.fit(Job(market, SurfaceSettings(), previous=previous))


def surface_gap(market, surface):
    quotes = market.vanillas
    vols = [
        each.implied_vol(quotes.expiry, quotes.strike) for each in (surface, surface_of(market))
    ]
    return (np.abs(vols[0] - vols[1]) / (quotes.ask_vol - quotes.bid_vol)).max()


@pytest.fixture(scope="module")
def morning():
    return volmill.calibrate(chain(), ["slv"])


@pytest.fixture(scope="module")
def noon(morning):
    return volmill.calibrate(moved(chain(), **MOVE), ["slv"], warm_start=morning)


def test_a_warm_refit_is_the_cold_fit_and_records_its_start(morning, noon):
    cold = volmill.calibrate(noon.market, ["slv"])
    assert (noon["slv"].carried.refits, cold["slv"].carried) == (1, None)
    for name in ("surface", "slv"):
        assert (noon.models[name].warm_start, cold.models[name].warm_start) == (morning.id, None)
        assert noon.models[name].key != cold.models[name].key
        assert gap_in_spreads(noon, cold, name) < 0.2


def test_what_a_warm_leverage_differs_by_is_not_taken_for_risk(noon):
    warm = noon["slv"]
    again = warm.on_surface(warm.surface).mean_factor
    np.testing.assert_allclose(again.slices, warm.mean_factor.slices, atol=1e-12)


def test_a_leverage_is_renewed_before_its_errors_add_up(noon):
    worn = replace(noon["slv"], carried=replace(noon["slv"].carried, refits=8))
    job = Job(noon.market, SlvSettings(), {"surface": noon["surface"]}, previous=worn)
    with pytest.raises(UnusableStart, match="after 8 warm refits"):
        Slv.fit(job)


def test_many_refits_in_a_row_do_not_drift(morning):
    surface, random = morning["surface"], np.random.default_rng(1)
    for step in range(1, 13):
        spot, vol = random.normal(0.0, (0.003, 0.02))
        market = moved(chain(), spot, vol, 20 * step, 0.05, step)
        surface = surface_of(market, surface)
    assert surface_gap(market, surface) < 0.1


@pytest.mark.parametrize(
    ("times", "strikes"), [(TIMES[1:], 25), (np.r_[0.02, 0.05, 0.08, 0.25, 0.5, 0.7], 18)]
)
def test_expiries_and_strikes_may_come_and_go(morning, times, strikes):
    market = moved(chain(times, strikes), **MOVE)
    assert surface_gap(market, surface_of(market, morning["surface"])) < 0.2


def test_a_start_that_is_too_far_gives_the_cold_fit_and_says_so(morning):
    market = moved(chain(), vol=0.5)
    with pytest.warns(VolmillWarning) as told:
        run = volmill.calibrate(market, ["slv"], warm_start=morning)
    start = f"fitted from cold, and not from run {morning.id}"
    assert f"surface: {start}: at-the-money vols have moved" in str(told[0].message)
    assert f"slv: {start}: E[V | S] has moved" in str(told[-1].message)
    assert [record.warm_start for record in run.models.values()] == [None, None]
    assert surface_gap(market, run["surface"]) < 1e-9


def test_a_start_of_another_underlying_or_of_format_1_gives_a_cold_fit(morning, tmp_path):
    with pytest.warns(VolmillWarning, match=f"fitted from cold: run {morning.id} is of SIM"):
        volmill.calibrate(replace(chain(), underlying="OTHER"), ["surface"], warm_start=morning)
    with tarfile.open(Path(__file__).parents[1] / "storage" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder = next(tmp_path.glob("**/*T*.json")).parent
    with warnings.catch_warnings(action="ignore"):
        old = volmill.open_run(folder.parent, folder.name)
    with pytest.warns(VolmillWarning, match="fitted from cold: run .* is in format 1"):
        run = volmill.calibrate(
            replace(chain(), underlying=old.underlying), "surface", warm_start=old
        )
    assert (list(run), run.models["surface"].warm_start) == (["surface"], None)


def test_the_command_starts_from_the_latest_run_and_reuses_only_what_is_the_same(command, store):
    def calibrate(vol, *options):
        quotes = moved(chain(TIMES[:2], 12), vol=vol).vanillas
        rows = np.c_[quotes.expiry, 100.0 * quotes.strike, quotes.bid_vol, quotes.ask_vol]
        np.savetxt("q.csv", rows, "%.6f", ",", header="expiry,strike,bid_vol,ask_vol", comments="")
        keys = ("underlying=SIM", "asof=2024-01-02", "spot=100", "rate=0", "yield=0")
        arguments = [part for key in keys for part in ("--set", key)]
        result = command(
            "calibrate", "q.csv", "--local", "--no-report", "--models=surface", *arguments, *options
        )
        if result.status:
            return result
        run = volmill.open_run(store)
        return run.id, run.models["surface"]

    first, record = calibrate(0.0, "--warm-start", "latest")
    assert record.warnings == ("fitted from cold: the store has no earlier surface of SIM",)
    _, record = calibrate(0.01, "--warm-start", "latest")
    assert (record.warm_start, record.reused, record.warnings) == (first, False, ())
    _, record = calibrate(0.01, "--warm-start", "latest")
    assert (record.warm_start, record.reused) == (first, True)
    _, record = calibrate(0.01)
    assert (record.warm_start, record.reused) == (None, False)
    _, record = calibrate(0.0)
    assert (record.reused, record.warnings) == (True, ())
    assert calibrate(0.02, "--warm-start", first)[1].warm_start == first
    assert "has no run" in calibrate(0.0, "--warm-start", "20240102T000000-9-00000000").errors[0]
    assert "`latest` or the id of a run" in calibrate(0.0, "--warm-start", "last").errors[0]


def test_a_start_by_name_needs_a_store():
    with pytest.raises(InputError, match="needs a store"):
        volmill.calibrate(chain(), ["surface"], warm_start="latest")
