"""What the benchmarks share: a measured figure, a point of an error curve, and the meters."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any

DOWNLOADS = Path(__file__).resolve().parents[2] / "shared" / "downloads"


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        return too_high or (self.at_least is not None and not self.value >= self.at_least)


@dataclass(frozen=True)
class Point:
    """One setting of one method, on the chart of error against CPU time for its job."""

    job: str
    method: str
    setting: str
    cpu_seconds: float
    error: float
    error_unit: str


def cpu_seconds(work: Callable[[], Any], repeats: int = 1, warm: bool = True) -> tuple[float, Any]:
    """The least CPU time of `repeats` calls, and the result. A first call compiles the kernels."""
    if warm:
        work()
    best, result = float("inf"), None
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return best, result


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    """Of this process. Each benchmark has a process of its own."""
    import resource
    import sys

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9


def measured(function, q):
    """What one benchmark finds on one thread, and its peak memory."""
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # brings a BLAS of its own, which must be loaded to be limited
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return list(function(q)), peak_gigabytes()
