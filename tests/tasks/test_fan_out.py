"""The four kinds of work on a real Ray, through `volmill calibrate`, and back from the store."""

import json
import shutil

import numpy as np
import pytest

import volmill
from benchmarks.baskets import lognormal, with_index
from tests.conftest import EXAMPLES
from tests.support.hosts import Host
from tests.support.operations import assert_same_numbers

MODELS = ["clv-ou", "slv", "slv-lognormal", "lmsv", "slv-lvv"]
SETTINGS = """
[models.slv-lognormal]
method = "density"
mixing = 0.5
[models.lmsv]
particles = 140000
[models.slv-lvv]
particles = 8192
"""


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """The first two expiries of simfx. `clv-ou`, `slv` and `lmv` have their default settings."""
    folder = shutil.copytree(EXAMPLES / "simfx", tmp_path_factory.mktemp("ray") / "market")
    for table in (folder / "vanillas.csv", folder / "exotics.csv"):
        table.write_text("\n".join(table.read_text().splitlines()[:11]))
    (folder / "market.toml").write_text((folder / "market.toml").read_text() + SETTINGS)
    return folder


def calibrated(market, place, *options):
    with Host(market.parent / place) as host:
        options = "--models", ",".join(MODELS), "--no-report", *options
        command = host.start("volmill", "calibrate", market, *options)
        assert command.finish() == 0, command.err
    return volmill.open_run(host.folder / "store", "SIMFX")


@pytest.fixture(scope="module")
def run(market):
    return calibrated(market, "ray", "--workers=2")


@pytest.mark.parametrize(
    ("name", "tasks"),
    [
        ("clv-ou", {"candidates": 20, "collocation": 2}),
        ("slv", {"candidates": 4, "leverage": 2}),
        ("slv-lognormal", {"leverage": 2}),
        ("lmv", {"pide": 3}),  # one start at the first expiry, and two at the second
        ("lmsv", {"leverage": 4}),  # two clouds
    ],
)
def test_the_record_counts_the_tasks_of_each_kind(run, name, tasks):
    record = run.models[name]
    assert {kind: count for kind, count in record.fan_out.items() if kind != "other"} == tasks
    assert record.tasks == 1 + sum(record.fan_out.values())


def test_the_trials_and_the_leverage_of_slv_lvv_are_tasks(run):
    tasks = run.models["slv-lvv"].fan_out
    assert tasks["pide"] >= 6
    assert tasks["leverage"] >= 2


def test_every_number_is_that_of_a_local_run(run, market):
    local = calibrated(market, "local", "--local")
    assert_same_numbers(run, local)
    assert not any(record.fan_out for record in local.models.values())


@pytest.mark.parametrize("name", ["lmv", "lmsv", "slv-lvv"])
def test_the_stored_models_price_a_quoted_touch(run, market, name):
    quote = volmill.read_contracts(market / "exotics.csv")[7]
    row = {"product": "no-touch", "expiry": "2013-09-30", "upper": quote.upper, "pays": "foreign"}
    assert volmill.price([row], run[name])["price"][0] == pytest.approx(0.5591, abs=0.0064)


def test_an_autoscaler_sees_waiting_work_and_new_nodes_take_it(tmp_path):
    with Host(tmp_path) as host:
        command = host.start("tests.support.growing_cluster")
        assert command.finish() == 0, command.err
    seen = json.loads(command.out.splitlines()[-1])
    assert seen["queued with no CPUs"] == 1
    assert seen["queued with one CPU"] >= 1
    assert seen["running with three CPUs"] == 3
    assert "item 1 fails at step 2" in seen["error in a chain"]


def test_a_parcel_gives_back_writable_copies():
    from volmill.tasks.parcel import Parcel

    value = {"large": np.arange(1e5).reshape(100, -1).T, "small": np.ones(3)}
    parcel = Parcel.of(value)
    assert len(parcel.pickled) < 1000
    for name, array in parcel.open().items():
        np.testing.assert_array_equal(array, value[name])
        assert array.flags.writeable
        assert not np.shares_memory(array, value[name])


def test_the_slices_and_clouds_of_local_correlation_are_tasks(tmp_path):
    index = {"v0": 0.045, "kappa": 1.5, "theta": 0.045, "xi": 0.1, "rho": -0.6}
    with_index(tmp_path, lognormal([1.0, 1.0], [0.2, 0.3]), 0.4, index, [0.25, 0.5])
    path = tmp_path / "basket.toml"
    path.write_text(
        path.read_text() + "members = [{spot = 1, vol = 0.2}, {spot = 1, vol = 0.3}]\n"
        'correlation = 0.4\nindex = "index.toml"\n'
    )
    with Host(tmp_path / "ray") as host:
        options = "--models", "local-correlation", "--no-report", "--workers=2"
        command = host.start("volmill", "calibrate", path, *options)
        assert command.finish() == 0, command.err
    run = volmill.open_run(host.folder / "store")
    assert run.models["local-correlation"].fan_out == {"correlation": 4}  # two clouds, two slices
    local = volmill.build_model("local-correlation", run)
    assert np.array_equal(run["local-correlation"].table.tilts, local.table.tilts)
