"""What `volmill check` says of a basket, before it turns to each member that has quotes."""

import numpy as np

from volmill.cli import output
from volmill.market.market import Basket, Market, Member


def show_basket(market: Market, basket: Basket) -> None:
    pairs = basket.correlation[np.triu_indices(len(basket.members), 1)]
    span = dict.fromkeys(f"{value:.4g}" for value in np.sort(pairs)[[0, -1] * bool(pairs.size)])
    facts = {
        "file": market.source,
        "as of": f"{market.clock.asof:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
        "spot": f"{market.curves.spot:.8g}",
        "fitted to": f"{basket.horizon:.4g} years",
        "correlation": " to ".join(span) or "none",
        **({"exotics": f"{len(market.exotics):,}"} if market.exotics else {}),
    }
    for name, text in market.conventions.items():
        facts[name] = f"{facts[name]}: {text}" if name in facts else text
    output.show_table([{market.underlying: name, "": text} for name, text in facts.items()])
    print()
    columns = basket.members, basket.weights.tolist(), basket.shares(np.zeros(1))[0].tolist()
    output.show_table(
        [
            {
                "member": member.name,
                "spot": member.curves.spot,
                "power": share,
                "vols": _vols(member),
            }
            if basket.triangle
            else {
                "member": member.name,
                "spot": member.curves.spot,
                "weight": weight,
                "share": output.Figure(share, ".2%"),
                "vols": _vols(member),
            }
            for member, weight, share in zip(*columns, strict=True)
        ]
    )
    print()
    for warning in market.warnings:
        output.log.warning("%s %s: %s", market.underlying, market.clock.asof.date(), warning)


def _vols(member: Member) -> str:
    if member.market:
        return f"{len(member.market.vanillas):,} quotes"
    if member.heston:
        return "Heston: " + ", ".join(f"{name} {value:g}" for name, value in member.heston.items())
    return f"lognormal: {member.vol:.2%}"
