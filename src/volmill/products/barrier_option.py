"""Calls and puts that knock out, knock in, or both."""

from dataclasses import replace
from math import inf

from volmill.errors import InputError
from volmill.products.barrier import Barrier
from volmill.products.base import Contract
from volmill.products.delivery import delivered, exchanged, vanilla
from volmill.products.early_exercise import EarlyExercise, exercise_dates
from volmill.products.european import European, cash_at
from volmill.products.knock_out import KnockOut
from volmill.products.package import Package
from volmill.products.payoff import NOTHING, ONE
from volmill.products.product import BARRIER, Product, ProductColumn, Standing
from volmill.products.row import Row
from volmill.products.watching import BARRIER_TERMS, barriers, side_of, watch


def rebate_left(row: Row, rebate: float, touched: float) -> Contract | None:
    """Return what a rebate has still to pay after a touch at this time."""
    if not rebate:
        return None
    if row.get("pays_at") == "hit":
        return cash_at(0.0, rebate) if touched == 0.0 else None
    return delivered(row, cash_at(max(row.expiry, 0.0), rebate))


def _knock_out(row: Row) -> Contract | Standing:
    expiry, payoff, rebate = row.expiry, vanilla(row), row.get("rebate", 0.0)
    exercise, at_hit = _exercise(row), bool(rebate) and row.get("pays_at") == "hit"
    corridor, touched = watch(row, *barriers(row))
    if touched is not None:
        return Standing(rebate_left(row, rebate, touched), "knocked-out")
    if corridor is None:
        plain = (
            European(expiry, payoff)
            if exercise is None
            else EarlyExercise(expiry, payoff, exercise)
        )
        return exchanged(row, plain)
    if exercise is None and not rebate:
        return delivered(row, Barrier(expiry, payoff, corridor))
    if exercise is None and at_hit and row.delivery is not None:
        option = delivered(row, Barrier(expiry, payoff, corridor))
        return Package.of((1.0, option), (1.0, KnockOut(expiry, NOTHING, corridor, rebate, True)))
    return delivered(row, KnockOut(expiry, payoff, corridor, rebate, at_hit, exercise))


def _exercise(row: Row) -> tuple[float, ...] | None:
    """Return a knock-out's exercise dates. `dates` are the barrier's, so these need a tenor."""
    if row.terms.exercise == "bermudan":
        raise InputError("dates are the barrier's; give exercise as a tenor, such as 1M")
    return exercise_dates(replace(row, terms=replace(row.terms, dates=None)))


def _knock_in(row: Row) -> Contract | Standing:
    """Read a knock-in. Its rebate is paid at expiry if it never knocks in."""
    expiry, payoff, rebate = row.expiry, vanilla(row), row.get("rebate", 0.0)
    corridor, touched = watch(row, *barriers(row))
    if touched is not None:
        return Standing(exchanged(row, European(expiry, payoff)), "knocked-in")
    if corridor is None:
        return Standing(rebate_left(row, rebate, 0.0), "expired" if expiry else "expires-today")
    option: Contract = Barrier(expiry, payoff, corridor, knock_in=True)
    if rebate:
        option = Package.of((1.0, option), (rebate, Barrier(expiry, ONE, corridor)))
    return delivered(row, option)


def _knock_in_knock_out(row: Row) -> Contract | Standing:
    """Read it as the knock-out, less the option that either barrier knocks out."""
    expiry, payoff = row.expiry, vanilla(row)
    out, knocked_out = watch(row, *_one_sided(row, "knock_out"))
    if knocked_out is not None:
        return Standing(None, "knocked-out")
    into, knocked_in = watch(row, *_one_sided(row, "knock_in"))
    alive = Barrier(expiry, payoff, out) if out else European(expiry, payoff)
    if knocked_in is not None:
        return Standing(exchanged(row, alive), "knocked-in")
    if out is None or into is None:
        return Standing(None, "expired" if expiry else "expires-today")
    either = replace(out, lower=max(out.lower, into.lower), upper=min(out.upper, into.upper))
    if either == out:
        raise InputError("it knocks out before it can knock in, and so never pays")
    return delivered(row, Package.of((1.0, alive), (-1.0, Barrier(expiry, payoff, either))))


def _one_sided(row: Row, name: str) -> tuple[float, float]:
    level = row.level(name)
    side = side_of(row, name, level)
    if row.terms.on not in ("worst", "best"):
        row.pinned["initial"] = row.initial
    return (level, inf) if side == "lower" else (0.0, level)


_LEVELS = (
    ProductColumn(
        "knock_in",
        "level",
        "ki barrierki barrierknockin kibarrier kilevel knockinbarrier knockinlevel",
    ),
    ProductColumn(
        "knock_out",
        "level",
        "ko barrierko barrierknockout kobarrier kolevel knockoutbarrier knockoutlevel",
    ),
)
PRODUCTS = (
    *Product(
        "knock-out",
        _knock_out,
        needs=("strike", BARRIER),
        allows=(*BARRIER_TERMS, "rebate", "pays_at", "exercise"),
        strikes="not negative",
    ).call_and_put(),
    *Product(
        "knock-in",
        _knock_in,
        ("strike", BARRIER),
        (*BARRIER_TERMS, "rebate"),
        strikes="not negative",
    ).call_and_put(),
    *Product(
        "knock-in-knock-out",
        _knock_in_knock_out,
        needs=("strike", "knock_in", "knock_out"),
        allows=BARRIER_TERMS,
        columns=_LEVELS,
    ).call_and_put(),
)
