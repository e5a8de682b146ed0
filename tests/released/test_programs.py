"""Programs written for release ea3cf7a. They must go on running as they are: never edit them.

`manual/` has the code blocks of each page that showed Python, and `examples/` is a plain copy.
"""

import runpy
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import volmill
from tests.support.hosts import Host

HERE = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore::volmill.VolmillWarning")

# What the release named in prose, in `deployments/` and in `volmill.__all__`.
NAMED = {
    "volmill": "FitError InputError Run StoreError VolmillError VolmillWarning calibrate exposure "
    "history open_run price read_contracts read_market read_markets replicate",
    "volmill.flows.deployed": "calibrate price_book book_exposure",
    "volmill.models.deformation": "deform",
    "volmill.models.surfaces.black": "BlackSurface",
    "volmill.models.surfaces.heston": "HestonSurface",
    "volmill.models.surfaces.sabr": "SabrSurface",
    "volmill.pricing.dynamics": "Diffusion Simulator",
}


def example(name):
    return runpy.run_path(str(HERE / "examples" / f"{name}.py"))


@pytest.mark.parametrize("page", sorted(HERE.glob("manual/*.md")), ids=lambda page: page.name)
def test_the_manuals_snippets_run(page, tmp_path):
    if page.name == "README.md":  # Its command starts both engines, which other tests cover.
        volmill.calibrate("example:sx5e-2010", ["lv"], store=tmp_path / "store")
    with Host(tmp_path) as host:
        command = host.start("tests.support.run_page", page)
        assert command.finish() == 0, command.out[-2000:] + command.err[-4000:]


@pytest.mark.parametrize("module", NAMED)
def test_the_names_that_were_shown_import(module):
    assert all(callable(getattr(import_module(module), name)) for name in NAMED[module].split())


def test_the_forward_smile_example(tmp_path):
    smiles = example("clv_forward_smile")["main"](tmp_path / "smile.png", starts=[2.0])
    clv, heston, local = (vols[6] - vols[10] for vols in smiles.values())
    assert min(clv, heston) > local > 0.0


def test_the_moustache_example(tmp_path):
    black, excess = example("clv_moustache")["main"](tmp_path / "plot.png", widths=[10, 20, 50])
    assert black == pytest.approx([0.00240, 0.26771, 0.91480], abs=2e-5)
    assert np.sign(excess[-0.8]).tolist() == [1, 1, -1]


def test_the_comparison_example():
    names = example("slv_clv_deformation")
    table, sabr = names["comparison"](), names["SABR"]
    exact = sum(getattr(sabr, o["product"])(o["expiry"], o["strike"]) for o in names["PORTFOLIO"])
    np.testing.assert_allclose(table.loc["portfolio"], exact, atol=2e-4)
    np.testing.assert_allclose(table.loc["spread", "SLV"], table.loc["spread", "CLV"], atol=0.01)


def test_the_quantlib_example_reads_a_new_run(tmp_path):
    names = example("quantlib_slv")
    run = volmill.calibrate("example:simfx", ["slv"], store=tmp_path)
    tree = xr.open_datatree(run.path, engine="zarr")
    market = tree["market"].dataset
    some = market.isel({market["strike"].dims[0]: slice(7, None, 9)})
    errors = names["vol_errors"](some, *names["to_quantlib"](market, tree["slv"].dataset))
    assert np.abs(errors).max() < 3.0


def test_each_contract_gives_its_payout():
    from volmill.pricing import contracts as old

    call, spots = old.Payoff.call(1.0), {0.5: np.array([2.0, 1.0]), 1.0: np.array([3.0, 0.5])}
    scenarios = SimpleNamespace(
        spot=spots.get,
        average=lambda times: np.mean([spots[time] for time in times], axis=0),
        survival=lambda corridor, expiry: np.array([0.25, 1.0]),
    )
    paid = {
        old.European(1.0, call): 2.0,
        old.EarlyExercise(1.0, call): 2.0,
        old.Barrier(1.0, call, old.Corridor(upper=4.0), knock_in=True): 1.5,
        old.ForwardStart(1.0, call, 0.5): 1.0,
        old.Asian(1.0, call, (0.5, 1.0)): 1.5,
    }
    for contract, amount in paid.items():
        assert isinstance(contract, old.Contract)
        assert contract.payout(scenarios).tolist() == [amount, 0.0]


def test_a_programs_own_contract_is_priced_from_its_payout():
    from volmill.pricing.contracts import Contract, Payoff
    from volmill.pricing.pricer import Pricer

    class Squared(Contract):
        def payout(self, scenarios):
            return self.payoff(scenarios.spot(self.expiry) ** 2)

    model = volmill.build_model("lv", volmill.black_market(0.2, spot=1.0))
    pricer = Pricer(model.engines(), model.context.curves, paths=1 << 13)
    found = pricer.prices([Squared(1.0, Payoff(0.0, 1.0))])
    assert found.value[0] == pytest.approx(np.exp(0.2**2), abs=1e-3)


def test_a_programs_own_simulator_may_give_factors_without_names():
    from volmill.pricing.dynamics import Paths

    levels, variance = np.zeros((2, 4)), np.ones((2, 4))
    assert Paths(levels, levels, variance[1:], (variance,)).factors == {"factor_1": variance}
