"""How `volmill calibrate` scales with markets and with workers, through Prefect and Ray.

Each market is the simulated `simfx` with its vols scaled, so that no fit can be reused, and gets
the default models. Times run from the moment the engines are up to the closing table. CPU time
covers every process.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd
import psutil

import volmill
from benchmarks.harness import Figure
from benchmarks.waiting import wall_seconds
from volmill import examples
from volmill.storage.manifest import RunId
from volmill.storage.store import Entry, Store


@dataclass
class Cost:
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    driver_cpu_seconds: float = 0.0
    driver_megabytes: float = 0.0
    stored_megabytes: float = 0.0


def write_markets(folder, count):
    source = examples.folder("simfx")
    description = (source / "market.toml").read_text().replace('exotics = "exotics.csv"', "")
    quotes = pd.read_csv(source / "vanillas.csv", dtype={"expiry": str})
    markets = [folder / f"market-{number}" for number in range(count)]
    for number, market in enumerate(markets):
        market.mkdir()
        (market / "market.toml").write_text(description.replace("SIMFX", f"SIM{number}"))
        scaled = quotes.assign(vol=quotes["vol"] * (1.0 + 0.001 * number))
        scaled.to_csv(market / "vanillas.csv", index=False)
    return markets


def watch(driver, progress, table):
    """Samples the command's processes until it prints its table."""
    cost, ready = Cost(), None
    used, used_at_ready = {}, {}
    while driver.poll() is None and not table.stat().st_size:
        with suppress(psutil.NoSuchProcess):
            cost.driver_megabytes = max(cost.driver_megabytes, driver.memory_info().rss / 1e6)
            for process in (driver, *driver.children(recursive=True)):
                used[process.pid] = sum(process.cpu_times()[:2])
        if ready is None and "Calibrating on" in progress.read_text():
            ready, used_at_ready = time.monotonic(), dict(used)
        time.sleep(0.2)
    ended = time.monotonic()
    if driver.wait() or ready is None:
        raise RuntimeError(progress.read_text())
    cost.seconds = ended - ready
    cost.cpu_seconds = sum(used.values()) - sum(used_at_ready.values())
    cost.driver_cpu_seconds = used[driver.pid] - used_at_ready[driver.pid]
    return cost


def measure(markets, workers):
    with tempfile.TemporaryDirectory() as name:
        progress, table, store = (Path(name, part) for part in ("progress", "table", "store"))
        options = f"--store={store}", f"--workers={workers}"
        with progress.open("w") as errors, table.open("w") as output:
            command = [sys.executable, "-u", "-m", "volmill", "calibrate", *markets, *options]
            cost = watch(psutil.Popen(command, stdout=output, stderr=errors), progress, table)
        files = filter(Path.is_file, store.rglob("*"))
        cost.stored_megabytes = sum(file.stat().st_size for file in files) / 1e6
    return cost


def scaling(q):
    with tempfile.TemporaryDirectory() as name:
        markets = write_markets(Path(name), 100)
        # Compiles the kernels, which is no part of any measurement.
        local = "calibrate", markets[0], "--local", f"--store={name}/store"
        subprocess.run([sys.executable, "-m", "volmill", *local], check=True, capture_output=True)
        few, many = measure(markets[:10], 2), measure(markets, 2)
        serial = measure(markets, 1)
    growth = many.cpu_seconds / few.cpu_seconds
    yield Figure("CPU of 100 markets over that of 10", growth, "times", at_most=11)
    yield Figure("Driver's memory with 10 markets", few.driver_megabytes, "MB")
    yield Figure("Driver's memory with 100", many.driver_megabytes, "MB")
    yield Figure("Two workers against one", serial.seconds / many.seconds, "times", at_least=1.7)
    yield Figure("Cores busy with one worker", serial.cpu_seconds / serial.seconds, "cores")
    yield Figure("CPU per market, all processes", many.cpu_seconds / 100, "s")
    yield Figure("CPU per market, the driver's share", many.driver_cpu_seconds / 100, "s")
    yield Figure("Stored per market, with its report", many.stored_megabytes / 100, "MB")


def write_long_store(folder, days):
    """One run of the default models, published again for each day with its files linked."""
    run = volmill.calibrate("example:sx5e-2010", store=folder / "one")
    store = Store(folder / "store")
    for day in range(days):
        asof = run.asof + timedelta(day)
        entry = Entry(run.underlying, RunId.new(asof, 1))
        shutil.copytree(run.path, store.path(entry), copy_function=os.link)
        manifest = run.manifest.model_copy(update={"id": str(entry.id), "asof": asof})
        Path(store.folder.locate(entry.file("json"))).write_bytes(manifest.to_bytes())
    return str(store)


def long_history(q):
    with tempfile.TemporaryDirectory() as name:
        store = write_long_store(Path(name), 2000)
        history = sys.executable, "-m", "volmill", "history", f"--store={store}"
        command = min(wall_seconds(*history) for _ in range(2))
        start = time.monotonic()
        volmill.history(store)
        call = time.monotonic() - start
    yield Figure("`volmill history` of 2,000 runs", command, "s", at_most=3.0)
    yield Figure("`volmill.history` of them, with the arrays", call, "s", at_most=3.0)


BENCHMARKS = [scaling, long_history]
