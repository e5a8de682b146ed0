"""What every valuation of a book shares: its source, its meter, and how it is stored."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, ClassVar

import pandas as pd

from volmill.calibration import keys
from volmill.calibration.meter import Usage, metered
from volmill.errors import VolmillWarning
from volmill.models.fan_out import FanOut, in_process
from volmill.storage.book_source import Source
from volmill.storage.results import save_result
from volmill.storage.store import Store


@dataclass(frozen=True, eq=False)
class Valuation:
    """A book's result: its table, its totals, and the CPU time and warnings of the work."""

    table: pd.DataFrame
    summary: Mapping[str, Any]
    usage: Usage

    def warn(self) -> None:
        """Repeat here what was said wherever the work ran."""
        for message in self.usage.warnings:
            warnings.warn(message, VolmillWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class Book(ABC):
    """One valuation to be done, with its settings checked. It can be sent to any worker."""

    source: Source
    settings: Mapping[str, Any]
    kind: ClassVar[str]

    @property
    def label(self) -> str:
        return f"{self.source.entry.underlying}: {self.kind} under {self.source.model}"

    @property
    def csv_name(self) -> str:
        source, stem = self.source, PurePath(self.source.contracts).stem
        return f"{stem}-{source.model}-{source.entry.id}-{self.kind}.csv"

    def value(self, fan_out: FanOut = in_process) -> Valuation:
        """Do the work, with `fan_out` to run its pieces."""
        with metered() as usage:
            table, summary = self._compute(fan_out)
        return Valuation(table, summary, replace(usage, warnings=[*dict.fromkeys(usage.warnings)]))

    def save(self, valuation: Valuation, store: str, flow_run: str | None = None) -> str:
        """Store the result beside its run, and return where it is."""
        source, usage, table = self.source, valuation.usage, valuation.table.copy(deep=False)
        table.attrs = {
            "settings": self.settings,
            "summary": valuation.summary,
            "warnings": usage.warnings,
            "versions": keys.versions(),
            "flow_run": flow_run,
            "cpu_seconds": usage.cpu_seconds,
            "tasks": usage.tasks,
        }
        table.attrs.update(source.provenance.items())
        return save_result(Store(store), source.entry, self.kind, source.model, table)

    @abstractmethod
    def _compute(self, fan_out: FanOut) -> tuple[pd.DataFrame, Mapping[str, Any]]: ...
