"""Which column served as what, and that no column of quotes went unused."""

import re

from volmill.errors import InputError
from volmill.io.draft import Draft
from volmill.io.layouts.matrix import kind_of
from volmill.io.tables.cells import fold, readings, to_text
from volmill.io.tables.header import key
from volmill.io.tables.table import Column, Table
from volmill.io.vocabulary import BY_USER, is_pillar

_BID_OR_ASK = re.compile(r"bid|ask|offer")
_NO_PRICE = re.compile(
    r"size|sz|qty|quant|volume|amount|exch|time|date|underl|stock|spot|spread|basket|fwd|forward|points|rate"
)
_VOL = re.compile(r"iv|vol")
_WING = re.compile(r"\d.*(rr|bf|fly|delta|call|put|[cp]$)|(rr|bf|fly|delta).*\d")


def describe_columns(table: Table) -> dict[str, str]:
    """Return the entries `columns` and `not used` of a market's conventions."""
    roles: dict[str, list[str]] = {}
    for role, column in sorted(table.served.items(), key=lambda each: each[1].positions):
        roles.setdefault(_label(table, column), []).append(role)
    said = "; ".join(
        name if [key(name)] == [*map(key, own)] else f"{name} as {', '.join(own)}"
        for name, own in roles.items()
    )
    unused = dict.fromkeys(table.names[at] or f"column {at + 1}" for at in _unused(table))
    return {"columns": said} | ({"not used": ", ".join(unused)} if unused else {})


def _label(table: Table, column: Column) -> str:
    """Add the positions, where a name does not tell which columns are meant."""
    names = [table.names[at] for at in column.positions if at < len(table.names)]
    if column.name == "cell":
        return f"the cells under {', '.join(names)}"
    if any(table.names.count(name) > 1 for name in names):
        return f"{column.name} ({', '.join(str(at + 1) for at in column.positions)})"
    return column.name


def _unused(table: Table) -> list[int]:
    served = {at for column in table.served.values() for at in column.positions}
    return [
        at
        for at, name in enumerate(table.names)
        if at not in served and (name or any(_sample(table, at)))
    ]


def _sample(table: Table, at: int) -> list[str]:
    return [to_text(row[at]) for row in table.body.sample if at < len(row)]


def refuse_unused_quotes(draft: Draft, is_chain: bool) -> None:
    """Refuse a table in which a column that looks like quotes was not read."""
    table, served = draft.table, draft.table.served
    known = {at: column.meaning for column in table.columns for at in column.positions}
    has_spreads = any(re.search(r"(^|_)(ask|spread)", role) for role in served)
    is_chosen = any(role in served and served[role].rank == BY_USER for role in ("price", "vol"))
    for at in _unused(table):
        name, meaning = table.names[at], known.get(at, "")
        numbers = (value for text in _sample(table, at) for value in readings(text).values())
        if meaning == "ignore" or not any(numbers):
            continue
        advice = None
        if _BID_OR_ASK.search(key(name)) and not (
            has_spreads or is_chosen or _NO_PRICE.search(key(name))
        ):
            advice = _for_bids(key(name), is_chain, "strike" in table)
        elif not is_chain and _is_label(table, name, meaning):
            advice = "a table holds vols by strike or by whole deltas, and in one layout"
        if advice:
            raise InputError(
                f"{table.source}: the column {name!r} holds quotes that would not be used;"
                f' {advice}, or set columns.ignore = ["{name}"]'
            )


def _for_bids(name: str, is_chain: bool, by_strike: bool) -> str | None:
    """Return how to have a column of bids or asks read; None if it is rightly left unused."""
    if is_chain:
        return None if _VOL.search(name) else "name both sides in columns.bid and columns.ask"
    if not by_strike:
        return "name both sides, as in columns.atm_bid and columns.atm_ask"
    advice = "name both sides in columns.bid_vol and columns.ask_vol"
    return (
        advice
        if _VOL.search(name)
        else f'if they are prices set columns.type, as to "call"; if vols, {advice}'
    )


def _is_label(table: Table, name: str, meaning: str) -> bool:
    """Return whether a name is a strike, an expiry or a delta, as those of a matrix are."""
    if is_pillar(meaning):
        pillar = meaning.partition("_")[0]
        return pillar != "atm" and not any(
            role.partition("_")[0] == pillar for role in table.served
        )
    by_delta = any(map(is_pillar, table.served))
    return not meaning and (
        kind_of(name) not in (None, "number") or bool(by_delta and _WING.search(fold(name)))
    )
