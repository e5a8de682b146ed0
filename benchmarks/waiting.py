"""What a user waits for, by the clock: the README's command, the engines' start, and one price."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

from benchmarks.harness import Figure

ROOT = Path(__file__).parents[1]
UV = os.environ.get("UV", "uv")


@contextmanager
def empty_folder():
    with tempfile.TemporaryDirectory() as name, chdir(name):
        yield Path(name)


def wall_seconds(*command, **variables):
    # volmill keeps its bytecode in any case, and its peers must have theirs too.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    start = time.monotonic()
    subprocess.run(list(map(str, command)), env=environment, check=True, capture_output=True)
    return time.monotonic() - start


def fresh_clone(folder):
    """Copy the project without its environment and kernels. Return the variables of a new user.

    Only uv's cache of packages is shared, so that no figure is that of the network.
    """
    for name in ("pyproject.toml", "uv.lock", "README.md"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / "src", folder / "src", ignore=shutil.ignore_patterns("__pycache__"))
    variables = {
        "UV_CACHE_DIR": subprocess.check_output([UV, "cache", "dir"], text=True).strip(),
        "UV_PYTHON": str(Path(sys.executable).resolve()),
        "UV_PROJECT_ENVIRONMENT": str(folder / ".venv"),
        "XDG_CACHE_HOME": str(folder / "cache"),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    wall_seconds(UV, "sync", "--locked", **variables)
    shutil.rmtree(folder / ".venv")
    return variables


def private_engines(home):
    """Return the variables that keep a bare Prefect and Ray from calling outside the machine."""
    lines = (ROOT / "deployments/private.env").read_text().splitlines()
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return dict(line.split("=") for line in lines if not line.startswith("#")) | {
        "HOME": str(home),
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


def readme_command(q):
    """All through `uv run`. The first time also makes the environment."""
    with empty_folder() as folder:
        user, switches = fresh_clone(folder), private_engines(folder)

        def calibrate(*arguments):
            return wall_seconds(UV, "run", "volmill", "calibrate", *arguments, **user)

        def bare(*arguments):
            script = ROOT / "benchmarks/bare_engines.py"
            return wall_seconds(UV, "run", "python", script, *arguments, **user, **switches)

        first = calibrate("example:sx5e-2010")
        bare()  # builds Prefect's database
        # In turns, so that a slow spell of the machine falls on both.
        turns = [(calibrate("example:sx5e-2010", "--refit"), bare()) for _ in range(2)]
        later, bare_flow = map(min, zip(*turns, strict=True))
        unchanged = calibrate("example:sx5e-2010")
        Path("market.toml").write_text(
            'underlying = "FLAT"\nasof = 2024-03-04\nspot = 100\nrate = 0\nyield = 0\n'
            'vanillas = "vols.csv"'
        )
        Path("vols.csv").write_text("expiry,strike,vol\n1,100,0.2\n")
        one_quote = calibrate("market.toml", "--models=surface", "--no-report")
        bare_engines = bare("--ray")
    command = "`uv run volmill calibrate example:sx5e-2010`"
    yield Figure(f"{command} in a fresh clone", first, "s", at_most=50)
    yield Figure("The same again, which reuses the fits", unchanged, "s")
    yield Figure("The same with `--refit`", later, "s")
    yield Figure("A bare Prefect flow", bare_flow, "s")
    yield Figure("`--refit` beyond the bare flow", later - bare_flow, "s", at_most=3)
    yield Figure("A bare Prefect flow on a bare Ray", bare_engines, "s")
    ratio = one_quote / bare_engines
    yield Figure("`volmill calibrate` of one quote, over that", ratio, "times", at_most=1.2)


def one_price(q):
    with empty_folder() as folder:
        (folder / "book.csv").write_text("id,product,expiry,strike\natm,call,1,2800\n")
        volmill = sys.executable, "-m", "volmill"
        wall_seconds(*volmill, "calibrate", "example:sx5e-2010", "--local", "--models=lv")
        commands = (
            (sys.executable, "-c", "import xarray, zarr, numba"),
            (*volmill, "price", "book.csv", "--model=lv"),
        )
        # In turns, so that a slow spell of the machine falls on both.
        turns = [[wall_seconds(*command) for command in commands] for _ in range(5)]
    imports, price = map(min, zip(*turns, strict=True))
    yield Figure("Importing xarray, zarr and numba", imports, "s")
    yield Figure("`volmill price` of one call, over that", price / imports, "times", at_most=2.0)


BENCHMARKS = [readme_command, one_price]
