"""Modules that a release showed and that have moved since. Their old paths still import."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the modules that now hold its names.
MOVED = {
    "volmill.pricing": (),
    "volmill.pricing.contracts": tuple(
        f"volmill.products.{name}"
        for name in (
            "payoff",
            "view",
            "base",
            "european",
            "barrier",
            "early_exercise",
            "forward_start",
            "asian",
            "payout_contract",
        )
    ),
    "volmill.pricing.dynamics": ("volmill.engines.dynamics",),
    "volmill.pricing.pricer": ("volmill.engines.pricer",),
    "volmill.pricing.maximum": (),
    "volmill.pricing.maximum.sweep": ("volmill.engines.pide.sweep",),
    "volmill.pricing.maximum.variance_function": ("volmill.engines.pide.variance_function",),
}


class MovedModules:
    """An import hook that makes an old module from the names of its successors."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=not MOVED[name])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVED[module.__name__]:
            names = vars(import_module(successor))
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def install() -> None:
    # First in line, or an empty folder left by an upgrade would pass for the old package.
    sys.meta_path.insert(0, MovedModules())
