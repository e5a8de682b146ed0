"""A basket's part of the `market` group, which makes a run whole without the members' files."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from volmill.market.curves import Curves, RateCurve
from volmill.market.market import Basket, Market, Member
from volmill.market.triangle import Triangle
from volmill.models.basket.stacking import stack, unstack
from volmill.schema import Array, Schema

SCHEMA = Schema(
    {
        "weight": Array(("member",), "Units of each member in the basket"),
        "correlation": Array(("member", "other_member"), "Between the members, after any repair"),
    },
    {
        "horizon": "Years for which the basket is fitted",
        "cross": "For an FX triangle, the pair that the two members make; otherwise empty",
        "members": "List of `name` and either `spot`, `carry` and `vol` or `heston`, or `market`: "
        "the attributes of its own market group. That group's arrays are stacked under names "
        "that start with `member_`, and `sizes` holds this member's share of each dimension",
    },
)


def with_basket(
    dataset: xr.Dataset,
    basket: Basket | None,
    schema: Schema,
    store: Callable[[Market], xr.Dataset],
) -> xr.Dataset:
    """`dataset` and the basket, if there is one. `store` gives a member's group, of `schema`."""
    if basket is None:
        return dataset
    groups = {member.name: store(member.market) for member in basket.members if member.market}
    own = SCHEMA.dataset(
        weight=basket.weights,
        correlation=basket.correlation,
        horizon=basket.horizon,
        cross="".join(basket.triangle.cross) if basket.triangle else "",
        members=[_to_json(member, groups.get(member.name)) for member in basket.members],
    )
    parts = [dataset, own, stack([*groups.values()], schema)]
    return xr.merge(parts, combine_attrs="no_conflicts")


def read_basket(
    dataset: xr.Dataset, rate: RateCurve, schema: Schema, restore: Callable[[xr.Dataset], Market]
) -> Basket | None:
    """Inverse of `with_basket`."""
    if "members" not in dataset.attrs:
        return None
    entries = dataset.attrs["members"]
    groups = unstack(dataset, schema, [e["sizes"] for e in entries if "market" in e])
    members = []
    for entry in entries:
        if "market" in entry:
            market = restore(next(groups).assign_attrs(entry["market"]))
            members.append(Member(entry["name"], market.curves, market))
        else:
            curves = Curves(entry["spot"], rate, RateCurve(*map(np.array, entry["carry"])))
            members.append(Member(entry["name"], curves, None, entry["vol"], entry["heston"]))
    weights, correlation = (np.array(dataset[name]) for name in SCHEMA.arrays)
    triangle = Triangle.of(dataset.attrs.get("cross", ""), [member.name for member in members])
    return Basket(tuple(members), weights, correlation, float(dataset.attrs["horizon"]), triangle)


def _to_json(member: Member, group: xr.Dataset | None) -> dict[str, Any]:
    if group is not None:
        return {"name": member.name, "market": group.attrs, "sizes": dict(group.sizes)}
    carry = member.curves.carry
    return {
        "name": member.name,
        "spot": member.curves.spot,
        "carry": [carry.expiries.tolist(), carry.rates.tolist()],
        "vol": member.vol,
        "heston": member.heston,
    }
