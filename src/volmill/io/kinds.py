"""Which kind of quotes a table holds, or which keys would tell."""

from contextlib import suppress
from typing import Literal

import numpy as np

from volmill.errors import InputError
from volmill.io.chains.layout import has_prices, price_fields
from volmill.io.chains.symbols import symbol_column
from volmill.io.tables.table import Table
from volmill.io.vocabulary import VOLS, is_pillar

Kind = Literal["chain", "vols by strike", "vols by delta"]


def kind_of_table(table: Table) -> Kind:
    """Return the kind of quotes that the columns make, or raise an error that names the gap."""
    has_symbols = symbol_column(table) is not None
    has_strikes = has_symbols or "strike" in table
    has_vols = any(name in table for name in VOLS)
    if has_prices(table) and has_strikes and (has_symbols or "type" in table):
        return "chain"
    if has_vols and (has_strikes or "moneyness" in table):
        return "vols by strike"
    if any(name in table for name in ("atm", "atm_bid", "atm_ask")):
        return "vols by delta"
    raise table.lacks(_what_is_missing(table, has_strikes))


def _what_is_missing(table: Table, has_strikes: bool) -> str:
    if any(is_pillar(column.meaning) for column in table.columns):
        return "quotes by delta need an at-the-money vol; name its column in columns.atm"
    if not has_strikes and (has_prices(table) or not ("moneyness" in table or "delta" in table)):
        return "no strike column; name it in columns.strike, by name or by position"
    if has_prices(table):
        as_vols = "columns.vol" if "price" in table else "columns.bid_vol and columns.ask_vol"
        return (
            f"no type column to tell calls from puts; {_type_advice(table)}; or, if these are"
            f" vols, name them in {as_vols}"
        )
    if ("bid" in table) != ("ask" in table):
        absent = "ask" if "bid" in table else "bid"
        return f"no {absent} column; name it in columns.{absent}"
    if "last" in table:
        name = table.best("last")[0].name.partition(" or ")[0]
        return f'no bid and ask columns; to use stale last prices, set columns.price = "{name}"'
    return (
        "no vol column, and no bid and ask columns; name them in columns.vol, columns.price, or"
        " columns.bid and columns.ask"
    )


def _type_advice(table: Table) -> str:
    with suppress(InputError):
        steps = np.diff([table.numbers(each) for each in ("strike", price_fields(table)[1])])
        signs = np.sign(steps[0]) * np.sign(steps[1])
        for sign, side, verb in ((-1.0, "call", "fall"), (1.0, "put", "rise")):
            if np.sum(signs == sign) > 0.8 * np.sum(np.abs(signs) == 1.0):
                return f'prices {verb} with the strike, so for {side}s set columns.type = "{side}"'
    return 'set columns.type to its column, or to "call" or "put" for every row'
