"""`volmill check`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volmill.cli import options, output
from volmill.errors import FitError, InputError

if TYPE_CHECKING:
    from volmill.market.market import Market
    from volmill.market.quotes import Rejection

_LISTED_PER_REASON = 5


def check(
    markets: options.Markets,
    overrides: options.Overrides = None,
    list_all: Annotated[
        bool, typer.Option("--all", help="List every quote that is left out.")
    ] = False,
) -> None:
    """Say what was understood of each market, and what was left out and why. Nothing is stored."""
    from volmill.calibration.request import Request, dated, parse_overrides
    from volmill.calibration.spec import CalibrationSpec
    from volmill.cli.check_basket import show_basket
    from volmill.io.reading import find_markets, read_markets
    from volmill.models.surface_fit.screening import screen

    # Today takes the place of any {date} in the paths and keys.
    for day in Request(markets, "", overrides=overrides or ()).days:
        markets = [dated(text, day) for text in markets]
        overrides = [dated(text, day) for text in overrides or ()]
    keys = parse_overrides(overrides or ())
    problems = []
    for path in find_markets(markets):
        try:
            for market in read_markets(path, **keys):
                spec = CalibrationSpec.of(market, None)  # checks the [models] tables
                if market.basket:
                    show_basket(market, market.basket)
                for quoted in market.basket.markets if market.basket else [market]:
                    arbitrage = screen(quoted)
                    _show(quoted, list(arbitrage.values()), list_all)
                    causes = _why_unusable(quoted, arbitrage)
                    problems += [f"{quoted.source}: {spec.label}: {cause}" for cause in causes]
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


def _why_unusable(market: "Market", arbitrage: dict[int, "Rejection"]) -> list[str]:
    """Return why `calibrate` would publish nothing for this market, as far as its inputs tell."""
    import numpy as np

    from volmill.calibration.spec import CalibrationSpec
    from volmill.models.base import Job
    from volmill.models.surface_fit.model import FittedSurface

    quotes = market.vanillas
    sound = (quotes.bid_vol > 0.0) & ~np.isin(np.arange(len(quotes)), list(arbitrage))
    if not sound.any():
        return [*market.failures, "no quote with a bid is left to fit"]
    left_out = Counter(each.expiry for each in arbitrage.values())
    if all(
        2 * n < np.sum((quotes.expiry == at) & (quotes.bid_vol > 0.0)) for at, n in left_out.items()
    ):
        return list(market.failures)
    # Half of an expiry holds arbitrage, and only a fit can tell whether it is too much.
    job: Job[Any] = Job(market, CalibrationSpec.of(market, ["surface"]).settings["surface"])
    try:
        return [*market.failures, *FittedSurface.fit(job).check(job).failures]
    except FitError as error:
        return [*market.failures, str(error)]


def _show(market: "Market", arbitrage: list["Rejection"], list_all: bool) -> None:
    facts = {
        "file": market.vanillas_source,
        "as of": f"{market.clock.asof:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
        "spot": f"{market.curves.spot:.8g}",
        "quotes": (
            f"{market.quotes_read:,} read, {len(market.rejected):,} rejected;"
            f" {len(market.vanillas):,} vanillas,"
            f" of which {len(arbitrage):,} are outliers or hold arbitrage"
        ),
        **({"exotics": f"{len(market.exotics):,}"} if market.exotics else {}),
    }
    lines = list(facts.items())
    for name, text in market.conventions.items():
        parts = text.split("; ") if name == "columns" else [text]
        lines += [(name * (not at), part) for at, part in enumerate(parts)]
    output.show_table([{market.underlying: name, "": text} for name, text in lines])
    print()
    output.show_table(list(_expiries(market)))
    print()
    _show_left_out([*market.rejected, *arbitrage], list_all)
    for warning in market.warnings:
        output.log.warning("%s %s: %s", market.underlying, market.clock.asof.date(), warning)


def _expiries(market: "Market") -> Iterator[dict[str, Any]]:
    from datetime import timedelta

    import numpy as np

    curves, quotes = market.curves, market.vanillas
    for expiry in quotes.expiries.tolist():
        own = quotes.select(quotes.expiry == expiry)
        moment = market.clock.asof + timedelta(minutes=round(expiry * 365 * 24 * 60))
        forward = float(curves.forward(expiry))
        yield {
            "expiry": f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
            "years": output.Figure(expiry, ".5f"),
            "forward": forward,
            "discount": output.Figure(float(curves.discount(expiry)), ".6f"),
            "vanillas": len(own),
            "lowest_strike": output.Figure(own.strike[0], ".6g"),
            "highest_strike": output.Figure(own.strike[-1], ".6g"),
            "vol_at_forward": output.Figure(np.interp(forward, own.strike, own.vol), ".2%"),
        }


def _show_left_out(left_out: Sequence["Rejection"], list_all: bool) -> None:
    if not left_out:
        return
    counts = Counter(each.reason for each in left_out).most_common()
    output.show_table([{"left out": reason, "quotes": count} for reason, count in counts])
    print()
    limit = None if list_all else _LISTED_PER_REASON
    listed = [
        each for reason, _ in counts for each in [r for r in left_out if r.reason == reason][:limit]
    ]
    output.show_table(
        [vars(each) | {"expiry": output.Figure(each.expiry, ".5f")} for each in listed]
    )
    if len(listed) < len(left_out):
        print(f"and {len(left_out) - len(listed):,} more, which --all lists")
    print()
