"""What a user waits for, by the clock: first compilation, the engines' start, and one price."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

from benchmarks.harness import Figure

ROOT = Path(__file__).parents[1]


@contextmanager
def empty_folder():
    with tempfile.TemporaryDirectory() as name, chdir(name):
        yield Path(name)


def wall_seconds(*arguments, repeats=1, **variables):
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables

    def once():
        start = time.monotonic()
        command = [sys.executable, *map(str, arguments)]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.monotonic() - start

    return min(once() for _ in range(repeats))


def first_run(q):
    command = "-m", "volmill", "calibrate", "example:sx5e-2010", "--refit"
    with empty_folder() as folder:
        caches = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "XDG_CACHE_HOME": str(folder)}
        first, later = (wall_seconds(*command, **caches) for _ in range(2))
    yield Figure("`volmill calibrate example:sx5e-2010`, the first time ever", first, "s")
    yield Figure("The same with kernels compiled", later, "s")


def engine_start(q):
    lines = (ROOT / "deployments/private.env").read_text().splitlines()
    switches = dict(line.split("=") for line in lines if not line.startswith("#"))
    switches["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "120"
    switches["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with empty_folder() as folder:
        (folder / "ray_bootstrap_config.yaml").write_text("{}")
        (folder / "market.toml").write_text(
            'underlying = "FLAT"\nasof = 2024-03-04\nspot = 100\nrate = 0\nyield = 0\n'
            'vanillas = "vols.csv"'
        )
        (folder / "vols.csv").write_text("expiry,strike,vol\n1,100,0.2\n")
        # The first of each pair builds Prefect's database, so the second is the one that counts.
        script = ROOT / "benchmarks/bare_engines.py"
        bare = wall_seconds(script, repeats=2, HOME=str(folder), **switches)
        command = "calibrate", "market.toml", "--models=surface", "--refit", "--no-report"
        ours = wall_seconds("-m", "volmill", *command, repeats=2)
    yield Figure("A bare Prefect flow on a bare Ray", bare, "s")
    yield Figure("`volmill calibrate` of one quote, over that", ours / bare, "times", at_most=1.2)


def one_price(q):
    with empty_folder() as folder:
        (folder / "book.csv").write_text("id,product,expiry,strike\natm,call,1,2800\n")
        wall_seconds("-m", "volmill", "calibrate", "example:sx5e-2010", "--local", "--models=lv")
        commands = (
            ("-c", "import xarray, zarr, numba"),
            ("-m", "volmill", "price", "book.csv", "--model=lv"),
        )
        # In turns, so that a slow spell of the machine falls on both.
        turns = [[wall_seconds(*command) for command in commands] for _ in range(8)]
    imports, price = map(min, zip(*turns, strict=True))
    yield Figure("Importing xarray, zarr and numba", imports, "s")
    yield Figure("`volmill price` of one call, over that", price / imports, "times", at_most=2.0)


BENCHMARKS = [first_run, engine_start, one_price]
