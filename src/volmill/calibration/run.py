"""One market's way from quotes to a published run, whoever does the fitting."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, time
from typing import Any

from volmill.calibration import gates
from volmill.calibration.day_before import judge
from volmill.calibration.keys import stage_key, versions
from volmill.calibration.notices import warnings_to
from volmill.calibration.origins import absolute
from volmill.calibration.spec import CalibrationSpec
from volmill.calibration.stage import Execute, Stage, describe, not_fitted, run_stage
from volmill.calibration.warm_start import COLD, WarmStart
from volmill.errors import InputError, StoreError, VolmillWarning
from volmill.io.reading import Quotes, read_market
from volmill.market.market import Market
from volmill.models.registry import model_class, with_dependencies
from volmill.storage import pointer, zarr_files
from volmill.storage.manifest import Fit, Manifest, ModelRecord, RunId
from volmill.storage.run import Run, assemble
from volmill.storage.serving import day_before, outranking, why_outranked
from volmill.storage.store import Entry, Location, Store


def calibrate(
    market: "Market | Quotes",
    models: Iterable[str] | None = None,
    store: Location | None = None,
    *,
    allow: Iterable[str] = (),
    warm_start: Run | str | None = None,
    **keys: Any,
) -> Run:
    """Fit models to a market, check them, and return the run. All work is done in this process.

    Parameters
    ----------
    market
        A market, or anything that `read_market` reads.
    models
        Names such as "slv". The models on which they are built are fitted too. By default, those
        that suit the market.
    store
        The folder or URL in which to publish the run. Without one, nothing is written.
    allow
        Gates whose moves are to be let through, as for `volmill calibrate --allow`.
    warm_start
        An earlier run to start from, the id of one in the store, or "latest". That is quicker if
        the quotes have moved little since. If not, the fit is made from cold, with a warning.
    keys
        Keys of market.toml, if `market` is a path or a DataFrame.

    Returns
    -------
    Run
        `run["slv"]` is a model. One that failed gives a warning here, and an error when the run is
        asked for it.
    """
    notes: list[str] = []
    with warnings_to(notes.append):
        if not isinstance(market, Market):
            market = read_market(market, **keys)
        elif keys:
            raise InputError(f"the market has been read already, so it takes no {', '.join(keys)}")
        spec = CalibrationSpec.of(market, models, allow=allow)
        destination = None if store is None else Store(store)
        if destination is not None:
            if spec.too_early:
                raise InputError(spec.too_early)
            destination.folder.require_writable()
        start = None if warm_start is None else WarmStart.asked(warm_start, destination, market)
        calibration = MarketCalibration(spec, destination, start=start)
        for name in spec.settings:
            calibration.fit(name)
        run = calibration.publish()
    notes += [*market.warnings, *run.manifest.alerts]
    if run.manifest.withheld:
        notes.append(f"the run is withheld: {'; '.join(run.manifest.withheld)}")
    elif destination is not None and (rival := outranking(destination, Entry.of(run.manifest))):
        notes.append(why_outranked(Entry.of(run.manifest), rival))
    for name, record in run.models.items():
        notes += [f"{name}: {warning}" for warning in record.warnings]
        notes += [f"{name} failed: {cause}" for cause in run.manifest.own_causes(name)]
    for note in notes:
        warnings.warn(f"{spec.label}: {note}", VolmillWarning, stacklevel=2)
    return run


class MarketCalibration:
    """Call `fit` for each model after those it needs, from any thread, and then `publish`."""

    def __init__(
        self,
        spec: CalibrationSpec,
        store: Store | None,
        *,
        refit: bool = False,
        start: WarmStart | None = None,
    ) -> None:
        self.spec = spec
        self._market = spec.market
        self._today = spec.market.clock.asof.date()
        self._store = store
        self._refit = refit
        self._start = start
        self._fits: dict[str, Fit] = {}

    def fit(self, name: str, execute: Execute = run_stage) -> ModelRecord:
        settings = self.spec.settings[name]
        rests_on = {need: self._fits[need] for need in with_dependencies(model_class(name).needs)}
        if failed := [need for need, fit in rests_on.items() if fit.record.failures]:
            fit = not_fitted(settings, _needs_failed(failed[0]))
        else:
            try:
                stage = self._stage(name, rests_on)
                fit = self._told(stage, self._finished(stage) or self._kept(execute(stage)))
            except Exception as error:  # The store or the cluster has failed, and not the fit.
                fit = not_fitted(settings, describe(error))
        self._fits[name] = fit
        return fit.record

    def publish(self, flow_run: str | None = None) -> Run:
        market, store = self._market, self._store
        asof = market.clock.asof
        verdict = judge(store, self.spec)
        snapshot = verdict.pop("snapshot")
        fits = self._gated(verdict["withheld"])
        # A chain is always given a time, and may really be of midnight.
        whole_day = asof.time() == time() and not snapshot.from_prices
        run_id = RunId.new(asof, 1)
        if store is not None:
            run_id = store.next_id(market.underlying, asof, whole_day=whole_day)
        self._fits = {}
        summary = Manifest(
            id=str(run_id),
            underlying=market.underlying,
            asof=asof,
            spot=market.curves.spot,
            created=datetime.now(UTC),
            source=absolute(market.source) if os.path.exists(market.source) else market.source,  # noqa: PTH110
            fingerprints=self.spec.fingerprints,
            warnings=market.warnings,
            versions=versions(),
            flow_run=flow_run,
            models={name: fit.record for name, fit in fits.items()},
            market_key=self.spec.market_key,
            calendar=market.clock.calendar_name,
            **verdict,
        )
        manifest, files = assemble(summary, market, fits)
        manifest = manifest.model_copy(update={"snapshot": snapshot})
        if store is None:
            return Run(manifest, files)
        entry = Entry(market.underlying, run_id)
        store.publish(entry, manifest, files)
        pointer.refresh(store, market.underlying)
        with suppress(StoreError):
            for key in filter(None, (fit.record.key for fit in fits.values())):
                store.drop_stage(market.underlying, key)
        return Run(manifest, files, store.path(entry))

    def _stage(self, name: str, rests_on: dict[str, Fit]) -> Stage:
        kind, settings = model_class(name, self._market), self.spec.settings[name]
        inputs = [fit.record.key for fit in rests_on.values()]
        previous = None
        if self._start and (kind.refits_intraday or kind.warm_starts):
            previous = self._start.serving(name)
        if previous is None and kind.warm_starts:
            previous = self._day_before(name)
        if previous is not None:
            inputs.append(previous.models[name].key)
        key = stage_key(self.spec.market_key, name, settings, inputs)
        return Stage(kind, self._market, settings, key, rests_on, previous)

    def _told(self, stage: Stage, fit: Fit) -> Fit:
        """Return the fit, with a warning if a warm start was asked for and it had none."""
        if stage.previous is not None or not stage.kind.refits_intraday:
            return fit
        kept = [each for each in fit.record.warnings if not each.startswith(COLD)]  # if reused
        told = [self._start.why_cold(stage.kind.name)] if self._start else []
        return fit.updated(warnings=(*told, *kept))

    def _day_before(self, name: str) -> Run | None:
        if self._store is None:
            return None
        return day_before(self._store, self._market.underlying, self._today, name)

    def _finished(self, stage: Stage) -> Fit | None:
        """Return the same fit, from a run that was interrupted or one that was published."""
        if self._store is None or self._refit:
            return None
        with suppress(StoreError):
            fit = self._store.stage(self._market.underlying, stage.key)
            if fit := fit or self._published(self._store, stage):
                metrics = {k: v for k, v in fit.record.metrics.items() if k != "jump_bp"}
                settings = stage.settings.model_dump(mode="json")
                return fit.updated(reused=True, withheld=(), metrics=metrics, settings=settings)
        return None

    def _published(self, store: Store, stage: Stage) -> Fit | None:
        name, today, keys = stage.kind.name, self._today, {stage.key}
        if stage.previous and self._is_unchanged(stage, stage.previous.manifest):
            keys.add(stage.previous.models[name].key)
        for entry, manifest in store.readable(store.entries_of(self._market.underlying, today)):
            if name in manifest.models and manifest.models[name].key in keys:
                files = store.read(entry, manifest, [name])
                return Fit(manifest.models[name], zarr_files.group_of(files, name))
        return None

    def _is_unchanged(self, stage: Stage, start: Manifest) -> bool:
        """Whether a warm start is itself a fit of these quotes, with these settings and sources."""
        records = start.models
        return (
            (start.market_key, start.versions) == (self.spec.market_key, versions())
            and records[stage.kind.name].settings == stage.settings.model_dump(mode="json")
            and all(records[need].key == fit.record.key for need, fit in stage.rests_on.items())
        )

    def _kept(self, fit: Fit) -> Fit:
        if self._store is not None and fit.record.key:
            # A store that cannot be written is reported when the run is published.
            with suppress(StoreError):
                self._store.keep_stage(self._market.underlying, fit)
        return fit

    def _gated(self, causes: tuple[str, ...]) -> dict[str, Fit]:
        """Return the fits, withheld for the market's `causes` or for a jump of their own."""
        fits = {name: self._fits[name] for name in self.spec.settings}
        fits = self._within_jump(fits) if "surface" in fits else fits
        if causes:
            return {name: fit.updated(withheld=causes) for name, fit in fits.items()}
        return fits

    def _within_jump(self, fits: dict[str, Fit]) -> dict[str, Fit]:
        before = self._day_before("surface")  # Earlier days are published by now.
        if before is None:
            return fits
        if (jump := gates.jump_bp(fits["surface"].record, before.models["surface"])) is None:
            return fits
        for name, fit in fits.items():
            withheld = [
                _needs_failed(n) for n in model_class(name).needs if fits[n].record.withheld
            ]
            if (limit := self.spec.settings[name].max_jump_bp) is not None and jump > limit:
                withheld.append(
                    f"at-the-money vol has moved by {jump:.0f} bp since {before.asof.date()}; "
                    f"max_jump_bp is {limit:g}"
                )
            metrics = fit.record.metrics | {"jump_bp": jump}
            fits[name] = fit.updated(metrics=metrics, withheld=tuple(withheld))
        return fits


def _needs_failed(name: str) -> str:
    return f"it needs {name}, which failed"
