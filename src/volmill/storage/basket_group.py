"""A basket's part of the `market` group. The members' own groups are stacked end to end."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from volmill.market.basket import Basket, Member
from volmill.market.curves import Curves, RateCurve
from volmill.market.market import Market
from volmill.schema import Array, Schema

SCHEMA = Schema(
    {
        "weight": Array(("member",), "Units of each member in the basket"),
        "correlation": Array(("member", "other_member"), "Between the members, after any repair"),
    },
    {
        "horizon": "Years for which the basket is fitted",
        "members": "List of `name` and either `spot`, `carry` and `vol` or `heston`, or `market`: "
        "the attributes of its own market group. That group's arrays are stacked under names "
        "that start with `member_`, and `sizes` holds this member's share of each dimension",
    },
)

_PREFIX = "member_"


def with_basket(
    dataset: xr.Dataset, basket: Basket | None, store: Callable[[Market], xr.Dataset]
) -> xr.Dataset:
    """`dataset` and the basket, if there is one. `store` gives a member's own market group."""
    if basket is None:
        return dataset
    groups = {member.name: store(member.market) for member in basket.members if member.market}
    own = SCHEMA.dataset(
        weight=basket.weights,
        correlation=basket.correlation,
        horizon=basket.horizon,
        members=[_to_json(member, groups.get(member.name)) for member in basket.members],
    )
    for name, first in next(iter(groups.values()), xr.Dataset()).items():
        values = np.concatenate([group[name].values for group in groups.values()])
        own[f"{_PREFIX}{name}"] = (f"{_PREFIX}{first.dims[0]}", values, first.attrs)
    return xr.merge([dataset, own], combine_attrs="no_conflicts")


def read_basket(
    dataset: xr.Dataset, rate: RateCurve, restore: Callable[[xr.Dataset], Market]
) -> Basket | None:
    """Inverse of `with_basket`."""
    if "members" not in dataset.attrs:
        return None
    stacked = dataset[[name for name in dataset if str(name).startswith(_PREFIX)]]
    stacked = stacked.rename({n: str(n).removeprefix(_PREFIX) for n in {*stacked, *stacked.dims}})
    members = []
    for entry in dataset.attrs["members"]:
        if "market" not in entry:
            carry = RateCurve(*map(np.array, entry["carry"]))
            member = Member(entry["name"], Curves(entry["spot"], rate, carry))
            members.append(replace(member, vol=entry["vol"], heston=entry["heston"]))
            continue
        sizes = entry["sizes"].items()
        own = stacked.isel({dim: slice(size) for dim, size in sizes})
        stacked = stacked.isel({dim: slice(size, None) for dim, size in sizes})
        own.attrs = entry["market"]
        market = restore(own)
        members.append(Member(entry["name"], market.curves, market))
    weights, correlation = (np.array(dataset[name]) for name in SCHEMA.arrays)
    return Basket(tuple(members), weights, correlation, float(dataset.attrs["horizon"]))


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
