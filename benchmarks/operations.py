"""How `volmill calibrate` scales with markets and with workers, through Prefect and Ray.

    python benchmarks/operations.py [--markets 100] [--models surface,lv]

Each market is the simulated `simfx` with its vols scaled, so that no fit can be reused. Times run
from the moment the engines are up to the closing table. CPU time covers every process.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil

from volmill.storage.store import Store
from volmill.tasks import examples


@dataclass
class Cost:
    start_up: float = 0.0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    driver_cpu_seconds: float = 0.0
    fit_and_check_cpu_seconds: float = 0.0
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
    cost, launched, ready = Cost(), time.monotonic(), None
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
        sys.exit(progress.read_text())
    cost.start_up, cost.seconds = ready - launched, ended - ready
    cost.cpu_seconds = sum(used.values()) - sum(used_at_ready.values())
    cost.driver_cpu_seconds = used[driver.pid] - used_at_ready[driver.pid]
    return cost


def measure(markets, workers, models):
    with tempfile.TemporaryDirectory() as name:
        progress, table, store = (Path(name, part) for part in ("progress", "table", "store"))
        options = [
            f"--store={store}",
            f"--workers={workers}",
            *[f"--models={models}"] * bool(models),
        ]
        with progress.open("w") as errors, table.open("w") as output:
            command = [sys.executable, "-u", "-m", "volmill", "calibrate", *markets, *options]
            cost = watch(psutil.Popen(command, stdout=output, stderr=errors), progress, table)
        runs = Store(store)
        for _, manifest in runs.readable(runs.all_entries()):
            for record in manifest.models.values():
                cost.fit_and_check_cpu_seconds += record.cpu_seconds + record.check_cpu_seconds
        files = filter(Path.is_file, store.rglob("*"))
        cost.stored_megabytes = sum(file.stat().st_size for file in files) / 1e6
    figures = ", ".join(f"{name} {value:.1f}" for name, value in vars(cost).items())
    print(f"{len(markets)} markets, {workers} workers: {figures}", flush=True)
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--markets", type=int, default=100)
    parser.add_argument("--models")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        markets = write_markets(Path(name), arguments.markets)
        tenth = markets[: max(len(markets) // 10, 1)]
        # Compiles the kernels, which is no part of any measurement.
        local = ["calibrate", tenth[0], "--local", f"--store={name}/store"]
        local += [f"--models={arguments.models}"] * bool(arguments.models)
        subprocess.run([sys.executable, "-m", "volmill", *local], check=True, capture_output=True)
        few, many, serial = (
            measure(chosen, workers, arguments.models)
            for chosen, workers in ((tenth, 2), (markets, 2), (markets, 1))
        )
    print(
        f"{len(markets)} markets against {len(tenth)}: {many.seconds / few.seconds:.2f} times the "
        f"time, {many.cpu_seconds / few.cpu_seconds:.2f} times the CPU (target: at most 11), "
        f"{many.driver_megabytes / few.driver_megabytes:.2f} times the driver's memory\n"
        f"two workers against one: {serial.seconds / many.seconds:.2f} times as fast "
        "(target: at least 1.7)\n"
        f"per market: {many.cpu_seconds / len(markets):.2f} CPU seconds, "
        f"{many.driver_cpu_seconds / len(markets):.2f} of them in the driver; "
        f"{many.stored_megabytes / len(markets):.2f} MB stored"
    )


if __name__ == "__main__":
    main()
