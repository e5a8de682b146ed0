import ast
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import volmill
from tests.support import toys
from tests.support.toys import write_market
from volmill import InputError, StoreError, VolmillWarning
from volmill.calibration import keys
from volmill.calibration.meter import metered


def test_calibrating_in_process_writes_nothing_and_warns_of_failures(toy_models, tmp_path):
    market = write_market(tmp_path, extra="[models.anchored]\nfault = 'fit'")
    with pytest.warns(VolmillWarning, match="TOY 2024-03-04: anchored failed: no such smile"):
        run = volmill.calibrate(market, models="anchored")
    assert (run.path, list(run), list(run.models)) == (None, ["surface"], ["surface", "anchored"])
    assert run.dataset("surface")["miss_bp"].values == pytest.approx(np.zeros(6), abs=1e-9)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("fault", "cause", "kept"),
    [
        ("fit", "no such smile", False),
        ("bug", "KeyError: 'missing' (toys.py, line", False),
        ("check", "ZeroDivisionError: division by zero (toys.py, line", True),
        ("nan", "mean_error_bp is nan", True),
        ("gate", "too rough", True),
    ],
)
def test_failure_is_a_value(publish, store, fault, cause, kept):
    publish(fault=fault)
    run = volmill.open_run(store)
    assert [record.status for record in run.models.values()] == ["ok", "failed"]
    assert run.models["anchored"].causes[0].startswith(cause)
    with pytest.raises(StoreError, match="anchored failed"):
        run["anchored"]
    if kept:
        assert run.inspect("anchored").days == 1
    else:
        with pytest.raises(StoreError, match="anchored failed"):
            run.inspect("anchored")


def test_a_dataframe_of_quotes_is_calibrated(toy_models, store):
    frame = pd.DataFrame({"expiry": 1.0, "strike": [90, 100, 110], "vol": 0.23})
    market = {"underlying": "X", "asof": "2024-01-02", "spot": 100, "rate": 0.0}
    run = volmill.calibrate(frame, ["surface"], store, **market)
    assert volmill.open_run(store, "X", asof="2024-01-02")["surface"].vol == pytest.approx(0.23)
    with pytest.raises(InputError, match="read already, so it takes no spot"):
        volmill.calibrate(run.market, spot=101)


def test_the_source_that_is_hashed_imports_no_numerical_code_that_is_not():
    package = Path(volmill.__file__).parent
    imported = set()
    for part in keys.NUMERICAL_CODE:
        sources = list((package / part).rglob("*.py"))
        assert sources, f"there is no package {part}"
        for node in (n for path in sources for n in ast.walk(ast.parse(path.read_bytes()))):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    parts = {name.split(".")[1] for name in imported if name.startswith("volmill.")}
    harmless = {"errors", "examples", "messages", "report", "schema", "storage"}
    assert parts - set(keys.NUMERICAL_CODE) <= harmless


def test_nothing_is_fitted_on_a_failed_surface(publish, toy_models):
    run = publish(skew=0.02)
    assert run.models["anchored"].causes == ("it needs surface, which failed",)
    assert toy_models == ["surface"]


def test_the_check_sees_the_model_as_a_reader_will(publish, monkeypatch):
    def lossy(self):
        return self.schema.dataset(vol=round(self.vol, 1), expiries=self.expiries)

    monkeypatch.setattr(toys.Flat, "to_dataset", lossy)
    record = publish(vol=0.23).models["surface"]
    assert (record.status, record.metrics["mean_error_bp"]) == ("failed", pytest.approx(300))


def test_the_gate_on_the_share_inside_bid_ask(toy_models, tmp_path):
    market = write_market(tmp_path, extra="[models.surface]\nmin_inside_bid_ask = 0.9")
    quotes = "expiry,strike,bid_vol,ask_vol\n1,90,.204,.206\n1,100,.19,.21\n1,110,.185,.205"
    (tmp_path / "vanillas.csv").write_text(quotes)
    with pytest.warns(VolmillWarning, match="66.7% of vanillas are inside bid-ask; min_inside"):
        assert list(volmill.calibrate(market, ["surface"])) == []


def test_a_jump_is_measured_from_the_last_day_served_and_withholds_all_that_rests_on_it(publish):
    gate = "[models.surface]\nmax_jump_bp = 500"
    publish(0, 0.20, extra=gate)
    jumped, calm = publish(1, 0.30, extra=gate), publish(2, 0.21, extra=gate)
    assert jumped.models["surface"].causes == (
        "at-the-money vol has moved by 1000 bp since 2024-03-04; max_jump_bp is 500",
    )
    assert jumped.models["anchored"].causes == ("it needs surface, which failed",)
    assert list(calm) == ["surface", "anchored"]
    assert calm.models["surface"].metrics["jump_bp"] == pytest.approx(100)


def test_an_operator_lets_a_real_jump_through_without_a_refit(publish, toy_models):
    publish(0, 0.20)
    assert list(publish(1, 0.30, extra="[models.surface]\nmax_jump_bp = 500")) == []
    toy_models.clear()
    accepted = publish(1, 0.30, extra="[models.surface]\nmax_jump_bp = 2000")
    assert (list(accepted), toy_models) == (["surface", "anchored"], [])
    assert accepted.models["surface"].settings["max_jump_bp"] == 2000
    assert accepted.dataset("surface").attrs["status"] == "ok"


def test_a_warm_start_is_the_last_good_model_of_an_earlier_day(publish):
    publish(0, 0.20)
    tuesday = publish(1, 0.21)
    publish(2, 0.22, fault="gate")
    publish(9, 0.29)
    thursday = publish(3, 0.23)
    assert (thursday["anchored"].days, thursday.models["anchored"].warm_start) == (3, tuesday.id)


def test_a_rerun_fits_only_what_has_changed(publish, toy_models, monkeypatch):
    def refitted(**market):
        toy_models.clear()
        run = publish(1, **market)
        assert [name for name in run.models if not run.models[name].reused] == toy_models
        return list(toy_models)

    assert refitted(models=["surface"]) == ["surface"]
    assert refitted() == ["anchored"]
    assert refitted() == []
    assert refitted(extra="[models.anchored]\nseed = 1") == ["anchored"]
    assert refitted(extra="[models.surface]\nseed = 1") == ["surface", "anchored"]
    assert refitted(vol=0.200001) == ["surface", "anchored"]
    assert refitted(fault="bug") == refitted(fault="bug") == ["anchored"]
    publish(0, 0.19)
    assert refitted() == ["anchored"]
    monkeypatch.setitem(keys.versions(), "source", "edited")
    assert refitted() == ["surface", "anchored"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[models.anchored]\nfualt = 'x'", "'models.anchored.fualt'; did you mean 'fault'"),
        ("[models.anchored]\nseed = -1", "models.anchored.seed = .*-1.* greater than or equal"),
        ("[models.surfce]\nseed = 1", "unknown model 'surfce'; did you mean 'surface'"),
    ],
)
def test_settings_are_checked_first_even_of_models_not_asked_for(
    publish, toy_models, store, table, message
):
    with pytest.raises(InputError, match=f"market.toml: .*{message}"):
        publish(extra=table, models=["surface"])
    assert not toy_models
    assert not store.exists()


def test_blas_has_one_thread_during_a_fit_and_its_own_number_after(publish):
    with metered(), threadpool_limits(2):
        run = publish(models=["spread"])
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}
    assert set(run["spread"].threads) == {1}
    assert run.models["spread"].warnings == ("item 4 is odd",)


def test_compiling_is_not_charged_to_a_fit():
    start = time.thread_time()
    with metered() as usage:
        numba.njit(lambda values: values.sum())(np.ones(3))
    assert 0.0 <= usage.cpu_seconds < 0.2 * (time.thread_time() - start)
