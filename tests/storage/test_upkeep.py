import os
from pathlib import Path

import pytest

from volmill import StoreError, VolmillWarning, open_run


def ids(command, store):
    return [run["id"] for run in command("runs", "--store", store, "--format", "json").json]


def test_rolling_back_and_forward(publish, any_store, command):
    monday, tuesday, wednesday = (publish(d, 0.2 + d / 100, into=any_store) for d in range(3))
    assert command("rollback", monday.id, "--store", any_store).status == 0
    assert open_run(any_store).id == monday.id
    with pytest.raises(StoreError, match="no run of 2024-03-05"):
        open_run(any_store, asof="2024-03-05")
    with pytest.warns(VolmillWarning, match="rolled back"):
        assert open_run(any_store, run_id=tuesday.id).id == tuesday.id
    command("rollback", wednesday.id, "--store", any_store)
    assert open_run(any_store).id == wednesday.id
    listed = command("runs", "--store", any_store, "--format", "json").json
    assert [run["withdrawn"] for run in listed] == [False, True, False]


def test_a_new_run_is_served_after_a_rollback(publish, store, command):
    first, _ = publish(), publish(vol=0.5)
    command("rollback", first.id)
    assert publish(vol=0.21).id == open_run(store).id


def test_rolling_back_one_day_leaves_later_days(publish, store, command):
    first, _, later = publish(0, 0.2), publish(0, 0.5), publish(1, 0.21)
    command("rollback", first.id, "--same-day")
    assert (open_run(store, asof="2024-03-04").id, open_run(store).id) == (first.id, later.id)


def test_there_is_no_rolling_back_to_a_damaged_or_unknown_run(publish, store, command):
    first, second = publish(0), publish(1, 0.21)
    (Path(first.path) / "zarr.json").unlink()
    assert command("rollback", first.id).status == command("rollback", "what").status == 2
    assert open_run(store).id == second.id


def test_pruning_keeps_the_last_good_run_of_each_model(publish, any_store, command):
    faults = ["", "", "gate", "gate"]
    runs = [publish(d, 0.2 + d / 100, fault=f, into=any_store) for d, f in enumerate(faults)]
    dry = command("prune", "--keep-days", 1, "--dry-run", "--store", any_store)
    assert (dry.out.count("Would delete"), len(ids(command, any_store))) == (2, 4)
    command("prune", "--keep-days", 1, "--store", any_store)
    assert ids(command, any_store) == [runs[3].id, runs[1].id]
    verified = command("verify", "--store", any_store)
    assert (verified.status, verified.out, verified.err) == (0, "2 of 2 runs are sound\n", "")


def test_pruning_superseded_runs_changes_nothing_that_a_reader_gets(publish, store, command):
    _, holder, top = publish(0, 0.2), publish(0, 0.21), publish(0, 0.22, models=["surface"])
    publish(1, 0.9)
    command("rollback", top.id)
    command("prune", "--superseded")
    assert ids(command, store) == [top.id, holder.id]


def test_only_old_leftovers_of_our_own_are_pruned(publish, store, command):
    kept, old, fresh = publish(0), publish(1, 0.21), publish(2, 0.22)
    for run in (old, fresh):
        Path(run.path).with_suffix(".json").unlink()
    stranger = store / "TOY" / "stages" / "notes.txt"
    stranger.write_text("mine")
    for path in (stranger, *Path(old.path).rglob("*"), *Path(kept.path).rglob("*")):
        os.utime(path, (0, 0))
    assert command("verify").err.count("belongs to no published run") == 2
    assert command("prune").out == f"Deleted {old.path}\n"
    assert all(Path(path).exists() for path in (kept.path, fresh.path, stranger))


def test_a_store_whose_path_looks_like_a_pattern(publish, tmp_path, command):
    store = tmp_path / "vols [old]*"
    old, latest = publish(0, into=store), publish(1, 0.21, into=store)
    Path(old.path).with_suffix(".results").mkdir()
    command("prune", "--keep-days", 1, "--store", store)
    assert ids(command, store) == [latest.id]
    assert {path.stem for path in store.glob("TOY/2*")} == {latest.id}
    assert command("verify", "--store", store).status == 0
