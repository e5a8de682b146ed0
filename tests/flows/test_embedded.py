"""`volmill calibrate` with the Prefect and the Ray that it starts itself."""

import os
import signal
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.hosts import Host, until
from tests.support.operations import assert_same_numbers
from tests.support.toys import write_market
from volmill import open_run

TOY_COMMAND = "tests.support.toys"
BURN = 0.05


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """The same markets with the engines, under a home of their own, and then with `--local`."""
    folder = tmp_path_factory.mktemp("embedded")
    markets = folder / "markets"
    for day in range(3):
        write_market(markets / f"day-{day}", day, 0.2 + day / 100, skew=0.01)
    write_market(markets / "burn", name="BURN {x}", extra=f"[models.spread]\nburn = {BURN}")
    write_market(markets / "fault", name="FAULT", extra="[models.spread]\nfault = true")
    write_market(markets / "bad", name="BAD", extra="rte = 1")
    arguments = "calibrate", "example:sx5e-2010", markets, "--models", "spread,anchored"
    with Host(folder) as host:
        del host.env["XDG_CACHE_HOME"]
        # Nothing listens at this proxy, so whatever went through it would fail.
        proxy = dict.fromkeys(["http_proxy", "HTTP_PROXY", "ALL_PROXY"], "http://127.0.0.1:9")
        database = f"sqlite+aiosqlite:///{host.home}/users.db"
        engines = host.start(
            TOY_COMMAND,
            *arguments,
            "--workers=2",
            **proxy,
            no_proxy="",
            NO_PROXY="",
            PREFECT_API_DATABASE_CONNECTION_URL=database,
        )
        status, survivors = engines.finish(), engines.survivors()
        local = host.start(TOY_COMMAND, *arguments, "--local", "--no-report", "--store", "local")
        assert local.finish() == status
        yield SimpleNamespace(
            host=host, engines=engines, survivors=survivors, store=folder / "store", status=status
        )


def test_local_gives_the_same_numbers(both):
    for name in ("SX5E", "TOY", "BURN {x}", "FAULT"):
        assert_same_numbers(open_run(both.store, name), open_run(both.host.folder / "local", name))


def test_fits_are_ray_tasks_of_a_flow_run_that_fan_out_and_count_all_their_time(both):
    run = open_run(both.store, "BURN {x}")
    assert (run.models["spread"].tasks, run.models["surface"].tasks) == (5, 1)
    assert run.models["spread"].nodes == ("127.0.0.1",)
    assert run.models["spread"].cpu_seconds > 12 * BURN > run.models["spread"].check_cpu_seconds
    assert '"flow_run": "' in Path(run.path).with_suffix(".json").read_text()


def test_workers_have_one_thread_writable_arrays_and_the_users_kernel_cache(both):
    spread = open_run(both.store, "TOY").dataset("spread")
    assert (spread["threads"] == 1).all()
    assert spread["writable"].all()
    assert Path(spread["user_cache"].values[0]).is_relative_to(both.host.home)


def test_days_that_start_warm_are_fitted_in_turn(both):
    assert open_run(both.store, "TOY").dataset("anchored")["days"] == 3


def test_failures_are_named_and_nothing_else_is_printed(both):
    lines = both.engines.err.splitlines()
    bad_file, bad_fit = (line for line in lines if line.startswith("error: "))
    assert both.status == 1
    assert "unknown key 'rte'" in bad_file
    assert bad_fit == "error: FAULT 2024-03-04: spread failed: item 7 has no solution"
    ours = "Starting Prefect and Ray", "Calibrating on 2", "warning: ", "error: "
    progress = [line for line in lines if not line.startswith(ours)]
    assert sorted(line.split()[0] for line in progress) == sorted(
        f"[{done}/18]" for done in range(1, 19)
    )
    assert both.engines.out.count("Published ") == both.engines.out.count("Report ") == 6


def test_nothing_is_left_behind(both):
    assert len(both.engines.family) > 5
    assert both.survivors == []
    assert list(both.host.temp.iterdir()) == []
    written = [path for path in both.host.home.rglob("*") if path.is_file()]
    assert [path for path in written if ".cache" not in path.parts] == []


def test_ray_starts_no_service_that_one_machine_has_no_use_for(both):
    scripts = {Path(word).name for line in both.engines.command_lines for word in line}
    assert "gcs_server" in scripts
    assert not scripts & {"monitor.py", "log_monitor.py", "dashboard.py"}


def test_nothing_even_attempts_an_outside_address(both, tmp_path):
    if not both.host.isolated:
        pytest.skip("counting attempts takes a network namespace, which takes root and iproute2")
    assert both.host.attempts_without_route() == 0
    # The count does see an attempt: with its interface down, even loopback has no route.
    with Host(tmp_path, loopback=False) as control, control.entered():
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            with socket.socket(type=kind) as client:
                assert client.connect_ex(("127.0.0.1", 9))
        assert control.attempts_without_route() == 2


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGINT, "starting"),
        (signal.SIGINT, "fitting"),
        (signal.SIGTERM, "fitting"),
        (signal.SIGKILL, "fitting"),
    ],
)
def test_a_signal_leaves_no_process_and_no_half_run(tmp_path, number, moment):
    hold = tmp_path / "hold"
    hold.mkdir()
    market = write_market(tmp_path, extra=f"[models.spread]\nhold = '{hold}'")
    with Host(tmp_path) as host:
        command = host.start(TOY_COMMAND, "calibrate", market, "--models", "spread")
        command.until(
            lambda: len(command.family) > 3 if moment == "starting" else any(hold.iterdir())
        )
        command.running()
        if number == signal.SIGINT:
            os.killpg(command.process.pid, number)
        command.process.send_signal(number)
        status = command.finish()
        if number == signal.SIGKILL:
            # Ray's two idle agents take another minute to give up.
            until(lambda: all("Agent" in "".join(left[:1]) for left in command.survivors()), 40)
        else:
            assert (status, command.survivors()) == (128 + number, [])
            assert command.err.endswith("error: interrupted\n")
            assert "Traceback" not in command.err
            assert list(host.temp.iterdir()) == []
    assert not list(tmp_path.glob("store/*/*.json"))


def test_bad_input_ends_the_server_that_was_started_ahead(tmp_path):
    market = write_market(tmp_path, extra="rte = 1")
    with Host(tmp_path) as host:
        command = host.start("volmill", "calibrate", market)
        assert (command.finish(), command.survivors()) == (2, [])
        [error] = command.err.splitlines()
        assert "unknown key 'rte'" in error
        assert len(command.family) <= 2  # no Ray
        assert list(host.temp.iterdir()) == []
