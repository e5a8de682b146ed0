"""Stages, reports and books as Ray tasks. Import it through `cluster`, which sets the switches."""

import math
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Condition, Event
from typing import TYPE_CHECKING, Any

import ray
from ray.exceptions import RayError

from volmill.calibration import keys
from volmill.calibration.stage import Stage, run_stage
from volmill.errors import VolmillError
from volmill.models.fan_out import FanOut, Result
from volmill.models.registry import model_class
from volmill.storage.manifest import Fit
from volmill.storage.run import Run
from volmill.tasks.parcel import Parcel
from volmill.tasks.pieces import TASK_OPTIONS, cause, node, on_ray

if TYPE_CHECKING:
    from volmill.books.base import Book, Valuation

_POLL_SECONDS = 0.2
_RECOUNT_SECONDS = 2.0
_SUBMITTED_PER_CPU = 2  # where the cluster may grow
_SHORT_JOB_SECONDS = 5.0  # about the CPU time in which two further workers start


class Cluster:
    """Runs each stage as a Ray task, from as many threads as there are stages to run.

    A stage that waits for its pieces holds a worker process, so only so many are submitted: one for
    each CPU, or two where the cluster `may_grow`. Those that Ray then queues are the demand that
    its autoscaler sees, and the limit rises as nodes join.

    The embedded Ray gets one stage fewer, until stages have queued for some seconds. The worker
    that this spares takes the pieces, so a short job need not wait for further workers to start.
    """

    def __init__(self, may_grow: bool) -> None:
        self._may_grow = may_grow
        self._first_queued = math.inf
        self._counted = -_RECOUNT_SECONDS, 0
        self._submitted, self._turns = 0, Condition()
        self._cancelled = Event()
        self._warming: list[Any] = []  # Ray prints the error of a task that nobody holds.

    @property
    def cpus(self) -> int:
        """The number of CPUs in the cluster now."""
        if (now := time.monotonic()) >= self._counted[0] + _RECOUNT_SECONDS:
            self._counted = now, int(ray.cluster_resources().get("CPU", 0))
        return self._counted[1]

    def warm_up(self, models: Sequence[str]) -> None:
        """Have workers import the model of each stage to come. It does not wait for them.

        With a CPU to spare, one of them compiles the kernels of `slv` while the surface is fitted.
        """
        names = set(models)
        self._warming = [
            _warm_up_task.remote(names, worker == 1 and "slv" in names)
            for worker in range(min(self.cpus, len(models)))
        ]

    def execute(self, stage: Stage) -> Fit:
        return self._run(f"{stage.market.underlying}: {stage.kind.name}", _stage, stage, on_ray)

    def render(self, run: Run, before: Run | None) -> bytes:
        # Workers import this module, and most have no use for the plotting library.
        from volmill.calibration.reports import render_report

        return self._run(f"{run.underlying}: report", render_report, run, before)

    def value(self, book: "Book") -> "Valuation":
        return self._run(book.label, book.value, on_ray)

    def cancel(self) -> None:
        """Make every waiting thread raise. Ray ends the tasks when the driver leaves."""
        self._cancelled.set()

    def _run(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        with self._turn():
            work = Parcel.of((function, arguments))
            reply = _call_task.options(name=name).remote(work, keys.versions()["volmill"])
            try:
                while not ray.wait([reply], timeout=_POLL_SECONDS)[0]:
                    self._stop_if_cancelled()
                result: Result = ray.get(reply).open()
            except RayError as error:
                raise VolmillError(cause(error)) from None
        return result

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._turns:
            self._stop_if_cancelled()
            while self._submitted >= self._most_submitted():
                self._first_queued = min(self._first_queued, time.monotonic())
                self._turns.wait(_RECOUNT_SECONDS)
                self._stop_if_cancelled()
            self._submitted += 1
        try:
            yield
        finally:
            with self._turns:
                self._submitted -= 1
                self._turns.notify_all()

    def _most_submitted(self) -> int:
        if self._may_grow:
            return _SUBMITTED_PER_CPU * max(self.cpus, 1)
        is_short = time.monotonic() < self._first_queued + _SHORT_JOB_SECONDS
        return max(self.cpus - is_short, 1)

    def _stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError


def _call(work: Parcel, driver_version: str) -> Parcel:
    if (version := keys.versions()["volmill"]) != driver_version:
        raise VolmillError(f"a worker has volmill {version}, and the driver {driver_version}")
    function, arguments = work.open()
    return Parcel.of(function(*arguments))


_call_task: Any = ray.remote(**TASK_OPTIONS)(_call)


def _warm_up(models: set[str], rehearses: bool) -> None:
    for name in models:
        model_class(name)
    if rehearses:
        from volmill.calibration.rehearsal import rehearse_slv

        rehearse_slv()


_warm_up_task: Any = ray.remote(num_cpus=1, max_retries=0)(_warm_up)


def _stage(stage: Stage, fan_out: FanOut) -> Fit:
    fit = run_stage(stage, fan_out)
    nodes = tuple(sorted({*fit.record.nodes, node()}))
    return fit.updated(tasks=fit.record.tasks + 1, nodes=nodes)
