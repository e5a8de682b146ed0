"""One underlying's market and models on one day, and the files that hold them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Literal, overload

import pandas as pd
import xarray as xr

from volmill.analytics.surface_table import surface_table
from volmill.analytics.vols import PILLARS, broker_sheet, vol_table
from volmill.errors import InputError, StoreError
from volmill.io.coordinates import Expiries, Strikes
from volmill.market.market import Market
from volmill.models.base import Job, Model
from volmill.models.registry import model_class
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.storage import market_group, zarr_files
from volmill.storage.manifest import Fit, Manifest, ModelRecord
from volmill.storage.zarr_files import Files

if TYPE_CHECKING:
    from volmill.models.bass import Bass
    from volmill.models.clv.model import Clv
    from volmill.models.deformation import Deformation
    from volmill.models.heston import Heston
    from volmill.models.local_vol import LocalVol
    from volmill.models.slv.model import StochasticLocal
    from volmill.models.slv.term import SlvTerm
    from volmill.models.surface_fit.model import FittedSurface

TABLE = "surface/table"


class Run:
    """One market and the models that were fitted to it, from `calibrate` or `open_run`.

    `run["lv"]` is a model to price with. It is never one that failed its gates.
    """

    def __init__(
        self,
        manifest: Manifest,
        files: Files,
        path: str | None = None,
        fallback: Callable[[str], "Run"] | None = None,
    ) -> None:
        self._manifest = manifest
        self._files = files
        self._fallback = fallback
        self._restored: dict[str, Model] = {}
        self._stand_ins: dict[str, Run] = {}
        self.path = path
        """The Zarr folder; None for a run that was not stored."""

    @property
    def manifest(self) -> Manifest:
        """The record of where the run came from, and of its moves since the day before."""
        return self._manifest

    @property
    def id(self) -> str:
        """The as-of time, the revision and a random token, as in 20100301T000000-1-9f3a61c0."""
        return self._manifest.id

    @property
    def underlying(self) -> str:
        """The market's name, such as SX5E."""
        return self._manifest.underlying

    @property
    def asof(self) -> datetime:
        """The date and time of the quotes."""
        return self._manifest.asof

    @property
    def models(self) -> Mapping[str, ModelRecord]:
        """Status, causes, metrics, settings and CPU time of every model, failed ones included."""
        return self._manifest.models

    @cached_property
    def market(self) -> Market:
        """The quotes, curves and conventions, as they were read."""
        return market_group.from_dataset(self.dataset(market_group.GROUP))

    def __repr__(self) -> str:
        models = ", ".join(f"{name}: {record.status}" for name, record in self.models.items())
        return f"<Run {self.id} of {self.underlying} ({models})>"

    def __iter__(self) -> Iterator[str]:
        """Yield the names of the models that passed their gates."""
        return iter(self._manifest.served)

    @overload
    def __getitem__(self, name: Literal["surface"]) -> "FittedSurface": ...
    @overload
    def __getitem__(self, name: Literal["lv", "elv", "elv-moments"]) -> "LocalVol": ...
    @overload
    def __getitem__(self, name: Literal["slv", "slv-lognormal"]) -> "StochasticLocal": ...
    @overload
    def __getitem__(self, name: Literal["clv-ou", "clv-cir", "clv-heston"]) -> "Clv": ...
    @overload
    def __getitem__(self, name: Literal["slv-term"]) -> "SlvTerm": ...
    @overload
    def __getitem__(self, name: Literal["bass"]) -> "Bass": ...
    @overload
    def __getitem__(self, name: Literal["heston"]) -> "Heston": ...
    @overload
    def __getitem__(self, name: Literal["deformation"]) -> "Deformation": ...
    @overload
    def __getitem__(self, name: str) -> Model: ...
    def __getitem__(self, name: str) -> Model:
        """Return a model that passed its gates: this run's, or the latest earlier run's."""
        return self.serving(name).inspect(name)

    def serving(self, name: str) -> "Run":
        """Return the run whose model `run[name]` is: this one, unless it failed here."""
        if name in self._manifest.served:
            return self
        if self._fallback is None:
            raise StoreError(why_not_served(self._manifest, name))
        if name not in self._stand_ins:
            self._stand_ins[name] = self._fallback(name)
        return self._stand_ins[name]

    @overload
    def inspect(self, name: Literal["surface"]) -> "FittedSurface": ...
    @overload
    def inspect(self, name: str) -> Model: ...
    def inspect(self, name: str) -> Model:
        """Return the model of this very run, whether or not it passed its gates."""
        if name not in self.models or not self.models[name].fitted:
            raise StoreError(why_not_served(self._manifest, name))
        return restore(name, self.dataset, self.market, self._restored, self.id)

    def dataset(self, group: str) -> xr.Dataset:
        """Return the arrays of a model and of its check, of `market`, or of `surface/table`."""
        if group == TABLE:
            if files := zarr_files.group_of(self._files, TABLE):
                return zarr_files.decode(files)
            return surface_table(self.inspect("surface"), self.market)  # format 1
        if group != market_group.GROUP and group not in self.models:
            raise StoreError(why_not_served(self._manifest, group))
        return zarr_files.decode(zarr_files.group_of(self._files, group))

    def vols(
        self,
        expiries: Expiries | None = None,
        strikes: Strikes | None = None,
        *,
        broker: bool = False,
    ) -> pd.DataFrame:
        """Return the surface's implied vols, as decimals: a row for each expiry and strike.

        By default the expiries are the quoted ones, and the strikes 10P, 25P, ATM, 25C and 10C. A
        `broker` sheet has a row for each expiry, with ATM, risk reversals and butterflies.
        """
        if broker and strikes is not None:
            raise InputError("a broker sheet takes no strikes")
        run = self.serving("surface")
        surface, expiries = run["surface"], run.market.expiries if expiries is None else expiries
        if broker:
            table = broker_sheet(surface, run.market, expiries)
        else:
            table = vol_table(
                surface, run.market, expiries, PILLARS if strikes is None else strikes
            )
        return table.assign(run=run.id, asof=run.asof.date().isoformat())


def table_files(model: Model, market: Market) -> dict[str, bytes]:
    """Return the files of the subgroup `table` if the model is a surface, and otherwise none."""
    if not isinstance(model, Surface):
        return {}
    files = zarr_files.encode(surface_table(model, market))
    return {f"table/{name}": content for name, content in files.items()}


def restore(
    name: str,
    dataset_of: Callable[[str], xr.Dataset],
    market: Market,
    restored: dict[str, Model],
    run_id: str = "",
) -> Model:
    """Rebuild a model on those that it needs, adding each to `restored`."""
    if name not in restored:
        kind = model_class(name, market)
        needs = {need: restore(need, dataset_of, market, restored, run_id) for need in kind.needs}
        context = replace(Job(market, Settings(), needs).context, run_id=run_id)
        restored[name] = kind.from_dataset(dataset_of(name), context)
    return restored[name]


def why_not_served(manifest: Manifest, name: str) -> str:
    """Return, in words, why a run does not serve this model."""
    run = f"run {manifest.id} of {manifest.underlying}"
    if name in manifest.models:
        return f"{name} failed in {run}: {'; '.join(manifest.models[name].causes)}"
    model_class(name)  # A misspelt name gets the registry's suggestion.
    return f"{run} has no {name}, only {', '.join(manifest.models)}"


def assemble(manifest: Manifest, market: Market, fits: Mapping[str, Fit]) -> tuple[Manifest, Files]:
    """Return the run's manifest with the checksums of its files, and those files."""
    groups = {market_group.GROUP: zarr_files.encode(market_group.to_dataset(market))}
    for name, fit in fits.items():
        groups[name] = zarr_files.with_attributes(fit.files, fit.record.attributes())
    attributes = manifest.model_dump(mode="json", exclude={"models", "checksums"})
    files = zarr_files.join(groups, attributes)
    return manifest.with_checksums(files), files
