"""Works through a plan, says how it goes, and remembers only the outcome of each market."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from volmill.calibration.plan import Plan, attempt_on, update_page
from volmill.calibration.reports import render_report
from volmill.calibration.run import MarketCalibration
from volmill.calibration.spec import CalibrationSpec
from volmill.calibration.stage import Execute, describe, run_stage
from volmill.calibration.warm_start import WarmStart
from volmill.errors import StoreError
from volmill.report.stored import Render, write_report
from volmill.storage import attempts
from volmill.storage.age import is_future
from volmill.storage.manifest import Manifest, ModelRecord
from volmill.storage.serving import outranking, why_outranked
from volmill.storage.store import Entry

log = logging.getLogger(__name__)

_SHOWN_METRICS = (
    "mean_error_bp",
    "worst_error_bp",
    "mean_mid_error_bp",
    "inside_bid_ask",
    "exotics_inside_bid_ask",
)


@dataclass(frozen=True, eq=False)
class Outcome:
    spec: CalibrationSpec
    manifest: Manifest | None = None
    path: str | None = None
    report: str | None = None
    error: str | None = None
    """Why the run could not be published."""
    is_outranked: bool = False
    """Whether a run of its own day, or of the future, is served in its place."""

    @property
    def failures(self) -> list[str]:
        label, manifest = self.spec.label, self.manifest
        if manifest is None:
            return [f"{label} is not published: {self.error}"]
        lines = [
            f"{label}: {name} failed: {'; '.join(causes)}"
            for name in manifest.models
            if (causes := manifest.own_causes(name))
        ]
        if manifest.withheld:
            remedy = f"if that is real, `volmill release {manifest.id}` serves it"
            lines.insert(0, f"{label} is withheld: {'; '.join(manifest.withheld)}; {remedy}")
        return lines


def fit_errors(outcomes: Iterable[Outcome]) -> list[dict[str, Any]]:
    """Return a row for each model of each run."""
    return [
        {
            "underlying": outcome.manifest.underlying,
            "asof": str(outcome.spec.day),
            "model": name,
            "status": "withheld" if record.withheld else record.status,
            **{metric: record.metrics.get(metric) for metric in _SHOWN_METRICS},
            "cpu_seconds": record.cpu_seconds,
            "check_cpu_seconds": record.check_cpu_seconds,
            "fan_out": ", ".join(f"{kind} {count}" for kind, count in record.fan_out.items()),
            "run": outcome.manifest.id,
        }
        for outcome in outcomes
        if outcome.manifest is not None
        for name, record in outcome.manifest.models.items()
    ]


class Batch:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._outcomes: dict[CalibrationSpec, Outcome] = {}
        self._last = {spec.market.underlying: spec for spec in plan.specs}
        self._done = count(1)
        self._total = sum(len(spec.settings) for spec in plan.specs)

    @property
    def outcomes(self) -> list[Outcome]:
        return [self._outcomes[spec] for spec in self.plan.specs if spec in self._outcomes]

    @property
    def failures(self) -> list[str]:
        failed_runs = (line for outcome in self.outcomes for line in outcome.failures)
        return [*self.plan.problems, *failed_runs]

    def begin(self, spec: CalibrationSpec) -> MarketCalibration:
        for warning in spec.market.warnings:
            log.warning("%s: %s", spec.label, warning)
        plan, start = self.plan, None
        if spec in plan.starts:
            start = WarmStart.read(plan.store, plan.starts[spec], spec.market)
        return MarketCalibration(spec, plan.store, refit=plan.request.refit, start=start)

    def fit(self, calibration: MarketCalibration, name: str, execute: Execute) -> ModelRecord:
        record, label = calibration.fit(name, execute), calibration.spec.label
        origin = f" (from run {record.warm_start})" if record.warm_start else ""
        state = record.status + (" (reused)" if record.reused else origin * bool(self.plan.starts))
        log.info("[%d/%d] %s: %s %s", next(self._done), self._total, label, name, state)
        for warning in record.warnings:
            log.warning("%s: %s: %s", label, name, warning)
        return record

    def publish(self, calibration: MarketCalibration, flow_run: str | None = None) -> Outcome:
        spec = calibration.spec
        try:
            run = calibration.publish(flow_run)
        except Exception as error:  # The other markets may still be published.
            outcome = Outcome(spec, error=describe(error))
            with suppress(StoreError):
                attempts.record(
                    self.plan.store, attempt_on(spec, "unpublished", outcome.failures[0])
                )
        else:
            outcome = Outcome(
                spec, run.manifest, run.path, is_outranked=self._tell(spec, run.manifest)
            )
        self._outcomes[spec] = outcome
        return outcome

    def _tell(self, spec: CalibrationSpec, manifest: Manifest) -> bool:
        """Warn of large moves and of later runs. Return whether the run is outranked."""
        for alert in manifest.alerts:
            log.warning("%s: %s", spec.label, alert)
        store, entry = self.plan.store, Entry.of(manifest)
        with suppress(StoreError):
            rival = outranking(store, entry)
            if rival is None or manifest.withheld:
                return False
            # Of a back-fill's many earlier days, once is enough.
            if rival.day == entry.day or self._last[entry.underlying] is spec:
                log.warning("%s: %s", spec.label, why_outranked(entry, rival))
            return rival.day == entry.day or is_future(rival.day)
        return False

    def report(self, spec: CalibrationSpec, render: Render) -> None:
        """The run is published by now, and stands whether or not its report can be written."""
        store, outcome = self.plan.store, self._outcomes.get(spec)
        if outcome is None or outcome.manifest is None:
            return
        try:
            path = write_report(store, Entry.of(outcome.manifest), render)
        except Exception as error:
            log.warning("%s: there is no report: %s", spec.label, describe(error))
        else:
            self._outcomes[spec] = replace(outcome, report=path)


def run_in_process(plan: Plan) -> Batch:
    batch = Batch(plan)
    for spec in plan.specs:
        calibration = batch.begin(spec)
        for name in spec.settings:
            batch.fit(calibration, name, run_stage)
        batch.publish(calibration)
        if plan.request.report:
            batch.report(spec, render_report)
    update_page(plan)
    return batch
