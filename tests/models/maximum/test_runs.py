"""The three models through `volmill calibrate`, on Ray, and back from the store."""

import shutil

import pytest

import volmill
from tests.conftest import EXAMPLES
from tests.support.hosts import Host

SETTINGS = "[models.lmsv]\nparticles = 8192\n[models.slv-lvv]\nparticles = 8192\n"


def test_fits_fan_out_on_ray_and_are_served_from_the_store(tmp_path):
    folder = shutil.copytree(EXAMPLES / "simfx", tmp_path / "market")
    for table in (folder / "vanillas.csv", folder / "exotics.csv"):
        table.write_text("\n".join(table.read_text().splitlines()[:11]))
    (folder / "market.toml").write_text((folder / "market.toml").read_text() + SETTINGS)
    with Host(tmp_path) as host:
        options = "--models", "lmsv,slv-lvv", "--workers=2", "--no-report"
        command = host.start("volmill", "calibrate", folder, *options)
        assert command.finish() == 0, command.err
    run = volmill.open_run(tmp_path / "store", "SIMFX")
    assert run.models["lmv"].tasks == 3  # the stage, and two starts at the second expiry
    assert run.models["slv-lvv"].tasks > 6
    local = volmill.calibrate(folder / "market.toml", ["lmv"])
    assert run.dataset("lmv").equals(local.dataset("lmv"))
    quote = volmill.read_contracts(folder / "exotics.csv")[7]
    row = {"product": "no-touch", "expiry": "2013-09-30", "upper": quote.upper, "pays": "foreign"}
    for name in ("lmv", "lmsv", "slv-lvv"):
        assert volmill.price([row], run[name])["price"][0] == pytest.approx(0.5591, abs=0.0064)
