"""The flows behind `volmill calibrate` and `--flow`, with the engines that they need.

Starting takes longer than most fits, so the order here keeps two cores busy. Prefect's server
starts while the input is read, and Ray's workers load the models while Prefect is imported. That
is why this module imports the rest of volmill, and Prefect, as late as it can.
"""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from volmill.errors import VolmillError
from volmill.flows.server.launch import OwnServer, private_server
from volmill.tasks import processes
from volmill.tasks.cluster import ray_cluster

if TYPE_CHECKING:
    from volmill.books.base import Book, Valuation
    from volmill.calibration.batch import Batch
    from volmill.calibration.plan import Plan
    from volmill.tasks.ray_tasks import Cluster

log = logging.getLogger(__name__)


def run_flow(
    make_plan: Callable[[], "Plan"], ray_address: str | None = None, workers: int | None = None
) -> "Batch":
    """Make the plan, and work through it in a flow run."""
    with _spare_server() as spare:
        plan = make_plan()
        models = [name for spec in plan.specs for name in spec.settings]
        with _engines(spare, ray_address, workers, models) as cluster:
            log.info("Calibrating on %d CPUs", cluster.cpus)
            return _calibrate(plan, cluster)


def run_book_flow(
    book: "Book", store: str, ray_address: str | None = None, workers: int | None = None
) -> tuple["Valuation", str]:
    """Value the book in a flow run. Return the result, and where it is stored."""
    models = [book.source.model]
    with _spare_server() as spare, _engines(spare, ray_address, workers, models) as cluster:
        log.info("Valuing on %d CPUs", cluster.cpus)
        return _value(book, store, cluster)


def _spare_server() -> AbstractContextManager[OwnServer | None]:
    """Whether a Prefect profile names a server is known only once Prefect is imported."""
    processes.keep_loopback_from_proxies()
    return nullcontext() if os.environ.get("PREFECT_API_URL") else private_server()


@contextmanager
def _engines(
    spare: OwnServer | None, ray_address: str | None, workers: int | None, models: Sequence[str]
) -> Iterator["Cluster"]:
    ray = ray_cluster(ray_address, workers)
    log.info("Starting Prefect and Ray")
    with ray as cluster:
        cluster.warm_up(models)
        from volmill.flows.server.connection import connected

        with connected(spare):
            yield cluster


def _calibrate(plan: "Plan", cluster: "Cluster") -> "Batch":
    from prefect import flow

    from volmill.calibration.batch import Batch
    from volmill.calibration.stage import describe
    from volmill.flows import stages

    batch = Batch(plan)

    @flow(**stages.FLOW_OPTIONS, validate_parameters=False)
    def calibrate(markets: Sequence[str], store: str) -> Any:
        with stages.logging_to_prefect():
            stages.run_stages(batch, cluster)
        return stages.verdict(batch.outcomes, batch.failures)

    try:
        cause = calibrate(plan.request.markets, str(plan.store), return_state=True).message
    except Exception as error:  # Whatever was published before the server failed stands.
        plan.problems.append(f"Prefect failed: {describe(error)}")
        return batch
    if len(batch.outcomes) < len(plan.specs):
        plan.problems.append(f"the flow run broke off: {cause}")
    return batch


def _value(book: "Book", store: str, cluster: "Cluster") -> tuple["Valuation", str]:
    from prefect import flow

    from volmill.books.base import Valuation
    from volmill.calibration.stage import describe
    from volmill.flows import books, stages

    @flow(name=books.FLOW_NAMES[book.kind], persist_result=False, validate_parameters=False)
    def value(contracts: str, model: str, run_id: str) -> tuple[Valuation, str]:
        with stages.logging_to_prefect():
            return books.run_book(book, store, cluster)

    try:
        return value(book.source.contracts, book.source.model, str(book.source.entry.id))
    except VolmillError:
        raise
    except Exception as error:
        raise VolmillError(f"the flow run broke off: {describe(error)}") from error
