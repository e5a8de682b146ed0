"""The unit of work: fit one model to one market, reload it, and check it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from traceback import extract_tb
from typing import Any, cast

import xarray as xr

from volmill.calibration import gates
from volmill.calibration.meter import Usage, metered
from volmill.calibration.warm_start import COLD
from volmill.errors import FitError, UnusableStart, VolmillError
from volmill.market.market import Market
from volmill.models.base import Job, Model
from volmill.models.check import Check
from volmill.models.fan_out import FanOut, in_process
from volmill.models.settings import Settings
from volmill.storage import zarr_files
from volmill.storage.manifest import Fit, ModelRecord
from volmill.storage.run import Run, restore, table_files


@dataclass(frozen=True, eq=False)
class Stage:
    kind: type[Model]
    market: Market
    settings: Settings
    key: str
    rests_on: Mapping[str, Fit]
    """The models that it needs, and those that they need."""
    previous: Run | None = None

    def job(self, fan_out: FanOut) -> Job[Any]:
        def dataset_of(name: str) -> xr.Dataset:
            return zarr_files.decode(self.rests_on[name].files)

        restored: dict[str, Model] = {}
        needs = {name: restore(name, dataset_of, self.market, restored) for name in self.kind.needs}
        previous = None if self.previous is None else self.previous[self.kind.name]
        market = self.market
        if market.basket and "surface" in restored:
            # A basket has no quotes but those that its surface gives it.
            market = cast(Any, restored["surface"]).quoted(market)
        return Job(market, self.settings, needs, fan_out, previous)


Execute = Callable[[Stage], Fit]


def run_stage(stage: Stage, fan_out: FanOut = in_process) -> Fit:
    """Whatever goes wrong comes back in the record, with as much of the model as there is."""
    fitting, checking = Usage(), Usage()
    files: zarr_files.Files = {}
    key, start = "", None if stage.previous is None else stage.previous.id
    try:
        if stage.kind.needs and (refusal := stage.market.path_refusal):
            raise FitError(refusal)
        job = stage.job(fan_out)
        with metered() as fitting:
            try:
                dataset = stage.kind.fit(job).to_dataset()
            except UnusableStart as cause:
                fitting.warnings[:] = [f"{COLD}, and not from run {start}: {cause}"]
                job, start = replace(job, previous=None), None
                dataset = stage.kind.fit(job).to_dataset()
        files = zarr_files.encode(dataset)
        with metered() as checking:
            model = stage.kind.from_dataset(zarr_files.decode(files), job.context)
            check, table = _check(model, job), table_files(model, job.market)
        files, key = zarr_files.encode(_merged(dataset, check.details)) | table, stage.key
    except Exception as error:
        check = Check({}, failures=(describe(error),))
    record = ModelRecord(
        key=key,
        fitted=bool(files),
        settings=stage.settings.model_dump(mode="json"),
        metrics=zarr_files.plain(check.metrics),
        warnings=tuple(dict.fromkeys([*fitting.warnings, *checking.warnings, *check.warnings])),
        failures=check.failures,
        cpu_seconds=fitting.cpu_seconds,
        check_cpu_seconds=checking.cpu_seconds,
        tasks=fitting.tasks + checking.tasks,
        fan_out=dict(sorted((fitting.fan_out + checking.fan_out).items())),
        nodes=tuple(sorted(fitting.nodes | checking.nodes)),
        warm_start=start,
    )
    return Fit(record, files)


def not_fitted(settings: Settings, cause: str) -> Fit:
    return Fit(ModelRecord(settings=settings.model_dump(mode="json"), failures=(cause,)), {})


def describe(error: BaseException) -> str:
    """One line. An error that volmill did not raise on purpose also says where it arose."""
    message = " ".join(str(error).split())
    if isinstance(error, VolmillError):
        return message
    frames = extract_tb(error.__traceback__)
    where = f" ({PurePath(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {message}{where}"


def _check(model: Model, job: Job[Any]) -> Check:
    check = model.check(job)
    metrics = dict(check.metrics)
    if not model.needs:
        metrics |= gates.at_the_money_vols(model.surface, job.market)
    failures = (*check.failures, *gates.missed(check.metrics, job.settings))
    return Check(metrics, check.details, check.warnings, failures)


def _merged(dataset: xr.Dataset, details: xr.Dataset) -> xr.Dataset:
    if clash := set(dataset.data_vars) & set(details.data_vars):
        raise ValueError(f"the model and its check both store {sorted(map(str, clash))}")
    return xr.merge([dataset, details], compat="equals", join="exact", combine_attrs="no_conflicts")
