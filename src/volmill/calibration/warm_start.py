"""The earlier run from which an intraday refit starts."""

from dataclasses import dataclass
from typing import Self

from volmill.errors import InputError, StoreError
from volmill.market.market import Market
from volmill.models.registry import model_class, with_dependencies
from volmill.storage import market_group
from volmill.storage.manifest import RunId
from volmill.storage.run import Run
from volmill.storage.serving import find_entry
from volmill.storage.store import Entry, Store

LATEST = "latest"
COLD = "fitted from cold"


def check_name(name: str) -> None:
    if name != LATEST and RunId.parse(name) is None:
        raise InputError(
            f"a warm start is `{LATEST}` or the id of a run, not '{name}'; see `volmill runs`"
        )


def find_start(store: Store, name: str, market: Market) -> Entry | None:
    """Return the run with this id, or the latest with a good surface that is of no later day."""
    if name != LATEST:
        return find_entry(store, None, name)
    today = market.clock.today
    entries = [e for e in store.entries(market.underlying) if e.day <= today and not e.withdrawn]
    good = (entry for entry, manifest in store.readable(entries) if "surface" in manifest.served)
    return next(good, None)


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A run to start from, or why there is none."""

    run: Run | None
    refusal: str = ""

    @classmethod
    def asked(cls, start: Run | str, store: Store | None, market: Market) -> Self:
        """`start` is a run, the id of one in the store, or "latest"."""
        if isinstance(start, Run):
            return cls.of(start, market)
        if not isinstance(start, str):
            raise InputError(f"warm_start takes a run, its id or '{LATEST}', not {start!r}")
        check_name(start)
        if store is None:
            raise InputError(
                f"warm_start='{start}' needs a store; without one, pass the run itself"
            )
        return cls.read(store, find_start(store, start, market), market)

    @classmethod
    def read(cls, store: Store, entry: Entry | None, market: Market) -> Self:
        """Read only the models that can be started from. A damaged run is no start."""
        if entry is None:
            return cls(None, f"the store has no earlier surface of {market.underlying}")
        try:
            manifest = store.manifest(entry)
            kinds = [model_class(name) for name in manifest.served]
            names = [kind.name for kind in kinds if kind.refits_intraday or kind.warm_starts]
            files = store.read(entry, manifest, [market_group.GROUP, *with_dependencies(names)])
        except (StoreError, InputError) as error:
            return cls(None, str(error))
        return cls.of(Run(manifest, files), market)

    @classmethod
    def of(cls, run: Run, market: Market) -> Self:
        if run.underlying != market.underlying:
            return cls(None, f"run {run.id} is of {run.underlying}")
        if run.manifest.format < 2:
            return cls(None, f"run {run.id} is in format 1, which keeps no first guess")
        return cls(run)

    def serving(self, model: str) -> Run | None:
        return self.run if self.run and model in self.run.manifest.served else None

    def why_cold(self, model: str) -> str:
        """Return the warning for a model that this start does not serve."""
        cause = f"run {self.run.id} does not serve {model}" if self.run else self.refusal
        return f"{COLD}: {cause}"
