"""A model on a moved market: with its dynamics held, or fitted again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, cast

from volmill.io.description import checked
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.models.base import Job, Model
from volmill.models.registry import model_class, with_dependencies
from volmill.models.surface_fit.model import FittedSurface


@dataclass(frozen=True, eq=False)
class Scenario:
    """A moved market, and how much of the model follows it."""

    market: Market | None = None
    refit: Literal["surface", "all"] = "surface"
    """With "surface", a model keeps its own parameters and only meets the new vanillas."""
    seed: int = 0
    """Added to the seed of each model that is fitted in full."""
    curves: Curves | None = None
    """In place of a market: other curves under the same dynamics of X."""
    members: Sequence[Curves] = ()
    """With `curves`, those of a basket's members."""
    local_shift: float | None = None
    """In place of a market, for a model with no quotes: what is added to every local vol."""

    def applied(self, model: Model) -> Model:
        if self.market is None:
            model = model if self.curves is None else on_curves(model, self.curves, self.members)
            shift = self.local_shift
            return model if shift is None else model.on_surface(model.surface.shifted(shift))
        surface = cast(FittedSurface, model.surface).refitted(self.market)
        if self.refit == "surface":
            return on_curves(model, self.market.curves).on_surface(surface)
        fitted: dict[str, Model] = {"surface": surface}
        for name in with_dependencies([model.name])[1:]:
            kind = model_class(name, self.market)
            keys = checked(kind.settings_type, self.market.settings.get(name, {}), "the run")
            settings = keys.model_copy(update={"seed": keys.seed + self.seed})
            needs = {need: fitted[need] for need in kind.needs}
            fitted[name] = kind.fit(Job(self.market, settings, needs))
        return fitted[model.name]


def quoted_market(model: Model) -> Market | None:
    """Return the market whose own quotes the model was fitted to, if there is one."""
    market = model.context.market
    return (
        market
        if market and not market.basket and isinstance(model.surface, FittedSurface)
        else None
    )


def member_curves(model: Model) -> list[Curves]:
    """Return the curves of a basket's members; none for a single asset."""
    basket = model.context.basket
    return [member.curves for member in basket.members] if basket else []


def on_curves(model: Model, curves: Curves, members: Sequence[Curves] = ()) -> Model:
    """Return a model or a surface with the same dynamics of X, on other curves.

    A basket also needs those of its `members`.
    """
    own: Any = model
    names = {field.name for field in fields(own)}
    changes: dict[str, Any] = {"curves": curves} if "curves" in names else {}
    if "members" in names:
        basket = own.members.basket.on_curves(members)
        changes["members"] = own.members.moved(basket=basket, given_curves=curves)
    if "context" in names:
        context = model.context
        needs = {name: on_curves(need, curves, members) for name, need in context.models.items()}
        basket = context.basket and context.basket.on_curves(members)
        changes["context"] = replace(context, curves=curves, models=needs, basket=basket)
    return cast(Model, replace(own, **changes))
