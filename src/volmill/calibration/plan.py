"""Reads and checks all input, so that no engine starts for nothing."""

import logging
from dataclasses import dataclass, field
from datetime import date

from volmill.calibration.day_before import days_like, stale_message
from volmill.calibration.inputs import InputReader
from volmill.calibration.origins import absolute
from volmill.calibration.request import Request
from volmill.calibration.spec import CalibrationSpec, allowances, model_names
from volmill.calibration.stage import describe
from volmill.calibration.warm_start import check_name, find_start
from volmill.errors import InputError, StoreError
from volmill.report.stored import write_status_page
from volmill.storage import attempts
from volmill.storage.attempts import Attempt, Fault
from volmill.storage.store import Entry, Store

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    request: Request
    store: Store
    specs: list[CalibrationSpec]
    """The markets to calibrate, earliest first."""
    problems: list[str]
    """One line for each market that cannot be calibrated."""
    attempts: list[Attempt] = field(default_factory=list)
    """A record of each problem that belongs to a day."""
    starts: dict[CalibrationSpec, Entry | None] = field(default_factory=dict)
    """If a warm start is asked for, each market's. No run of this plan is the start of another."""


def make_plan(request: Request) -> Plan:
    """A bad market is a problem in the plan, and leaves a record. No good one is an error."""
    plan = read_plan(request)
    # A slip in a first command by hand is no reason to create a store.
    if request.days or plan.specs or plan.store.folder.names():
        record_attempts(plan)
        if plan.attempts and not plan.specs:
            update_page(plan)
    if not plan.specs:
        raise InputError("\n".join(plan.problems))
    return plan


def read_plan(request: Request, *, warn_of_gaps: bool = True) -> Plan:
    """Return the plan, which may be empty, and write nothing."""
    if request.models is not None:
        model_names(request.models)
    allowances(request.allow)
    if request.warm_start is not None:
        check_name(request.warm_start)
    store = Store(request.store)
    store.folder.require_writable()
    reader = InputReader(request, store)
    for argument in dict.fromkeys(request.markets):
        reader.read(argument)
    for gap in reader.gaps if warn_of_gaps else ():
        log.warning("%s", gap)
    plan = Plan(request, store, [], reader.problems, reader.attempts)
    _admit(plan, sorted(reader.specs, key=lambda spec: spec.market.clock.asof))
    if name := request.warm_start:
        plan.starts.update({spec: find_start(store, name, spec.market) for spec in plan.specs})
    return plan


def record_attempts(plan: Plan) -> None:
    try:
        for attempt in plan.attempts:
            attempts.record(plan.store, attempt)
    except StoreError as error:
        log.warning("the store keeps no record of the bad input: %s", error)


def update_page(plan: Plan) -> None:
    if plan.request.report:
        try:
            write_status_page(plan.store, plan.request.day)
        except Exception as error:  # The runs stand without it.
            log.warning("the store's page is out of date: %s", describe(error))


def attempt_on(spec: CalibrationSpec, fault: Fault, cause: str) -> Attempt:
    """A market that is dated in the future was presumably meant for today."""
    return Attempt(
        day=date.today() if fault == "future" else spec.day,
        fault=fault,
        cause=cause,
        source=absolute(spec.market.source),
        underlyings=(spec.market.underlying,),
    )


def _admit(plan: Plan, specs: list[CalibrationSpec]) -> None:
    """Refuse a date in the future, and quotes copied from an earlier day if a day was asked for."""
    first_seen: dict[tuple[str, str], date] = {}
    for spec in specs:
        attempt = None
        if spec.too_early:
            attempt = attempt_on(spec, "future", spec.too_early)
        elif plan.request.days and "stale" not in spec.allow:
            own = [(spec.market.underlying, fingerprint) for fingerprint in spec.fingerprints]
            seen = [first_seen.setdefault(key, spec.day) for key in own]
            if (original := min([spec.day, *seen, *days_like(plan.store, spec)])) < spec.day:
                attempt = attempt_on(spec, "stale", stale_message(spec, original))
        if attempt is None:
            plan.specs.append(spec)
        else:
            plan.attempts.append(attempt)
            plan.problems.append(attempt.cause)
