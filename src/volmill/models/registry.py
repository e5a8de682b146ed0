"""Model names and their classes. A model's module loads only when it is asked for."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import cast

from volmill.errors import InputError
from volmill.market.market import Market
from volmill.models.base import Model

_CLASSES = {
    "surface": "surface_fit.model:FittedSurface",
    "lv": "local_vol:LocalVol",
    "clv-ou": "clv.ou:ClvOu",
    "clv-cir": "clv.cir:ClvCir",
    "clv-heston": "clv.heston:ClvHeston",
    "bass": "bass:Bass",
    "heston": "heston:Heston",
    "slv": "slv.heston:Slv",
    "slv-lognormal": "slv.lognormal:SlvLognormal",
    "slv-term": "slv.term:SlvTerm",
    "lmv": "maximum.lmv:Lmv",
    "lmsv": "maximum.lmsv:Lmsv",
    "slv-lvv": "maximum.lvv:SlvLvv",
    "deformation": "deformation:Deformation",
    "elv": "basket.elv:Elv",
    "elv-moments": "basket.moments:ElvMoments",
    "clv-basket": "basket.clv:ClvBasket",
    "multi-lv": "basket.multi_lv:MultiLv",
    "local-correlation": "basket.local_correlation:LocalCorrelation",
}

_BASKET_SURFACE = "basket.surface:BasketSurface"
_FOR_SUMS = ("elv-moments", "clv-basket")

NAMES = tuple(_CLASSES)


def model_class(name: str, market: Market | None = None) -> type[Model]:
    """Given the market, a basket gets its own kind of surface, and others no basket's model."""
    if name not in _CLASSES:
        close = get_close_matches(name.lower(), NAMES, n=1)
        hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(NAMES)}"
        raise InputError(f"unknown model '{name}'; {hint}")
    place = _CLASSES[name]
    if market and market.basket and name == "surface":
        place = _BASKET_SURFACE
    elif market and not market.basket and place.startswith("basket."):
        raise InputError(f"model '{name}' is for a market with a [basket] table")
    elif market and market.basket and market.basket.triangle and name in _FOR_SUMS:
        raise InputError(f"model '{name}' is for a weighted sum, and not for an FX triangle")
    module, attribute = place.split(":")
    return cast(type[Model], getattr(import_module(f"volmill.models.{module}"), attribute))


def default_models(market: Market) -> tuple[str, ...]:
    """What to fit when the user names nothing: a base set, and any model with a settings table."""
    from volmill.models.candidates import ExoticQuotes
    from volmill.models.maximum.targets import has_single_barriers

    if market.path_refusal:
        base = ["surface"]
    elif market.basket:
        base = ["elv", "multi-lv", "local-correlation" if len(market.vanillas) else "clv-basket"]
    else:
        base = ["lv", "clv-ou", "slv", *["lmv"] * has_single_barriers(market)]
        base += ["slv-term"] * ("lower" in ExoticQuotes.of(market).sides)
    return with_dependencies([*base, *market.settings])


def with_dependencies(names: Iterable[str]) -> tuple[str, ...]:
    """The models and all that they need, each after its own needs."""
    ordered: list[str] = []
    for name in names:
        ordered += [*with_dependencies(model_class(name).needs), name]
    return tuple(dict.fromkeys(ordered))
