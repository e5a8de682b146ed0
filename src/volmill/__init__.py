"""Calibrated volatility models from option quotes.

Names load on first use, so that a pricer pays for neither Prefect nor Ray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from volmill.errors import FitError, InputError, StoreError, VolmillError, VolmillWarning

if TYPE_CHECKING:
    from volmill.market.contracts_table import read_contracts
    from volmill.market.reading import read_market, read_markets
    from volmill.models.exposure import exposure
    from volmill.models.replication import replicate
    from volmill.models.valuation import price
    from volmill.storage.history import history
    from volmill.storage.run import Run
    from volmill.storage.serving import open_run
    from volmill.tasks.calibration import calibrate

__all__ = [
    "FitError",
    "InputError",
    "Run",
    "StoreError",
    "VolmillError",
    "VolmillWarning",
    "calibrate",
    "exposure",
    "history",
    "open_run",
    "price",
    "read_contracts",
    "read_market",
    "read_markets",
    "replicate",
]

_MODULES = {
    "Run": "storage.run",
    "calibrate": "tasks.calibration",
    "exposure": "models.exposure",
    "history": "storage.history",
    "open_run": "storage.serving",
    "price": "models.valuation",
    "read_contracts": "market.contracts_table",
    "read_market": "market.reading",
    "read_markets": "market.reading",
    "replicate": "models.replication",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module 'volmill' has no attribute '{name}'")
    return getattr(import_module(f"volmill.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
