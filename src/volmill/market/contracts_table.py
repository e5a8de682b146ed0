"""Reads a contracts table."""

from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from volmill.market.clock import Tenor
from volmill.market.terms import Terms


def _expiry(cell: Any) -> Any:
    if not isinstance(cell, str) or cell.isalpha():
        return cell
    if cell[-1] in "DWMY":
        return Tenor(int(cell[:-1]), cell[-1])
    return date.fromisoformat(cell) if "-" in cell else float(cell)


def read_contracts(source: Any) -> tuple[Terms, ...]:
    if isinstance(source, str | Path):
        source = pd.read_csv(source)
    if isinstance(source, pd.DataFrame):
        source = source.to_dict("records")
    return tuple(
        row if isinstance(row, Terms) else _terms(row, n) for n, row in enumerate(source, 1)
    )


def _terms(row: Any, number: int) -> Terms:
    given = {k: v for k, v in row.items() if k in Terms.__annotations__ and not pd.isna(v)}
    for name in {"expiry", "start", "monitoring", "exercise"} & set(given):
        given[name] = _expiry(given[name])
    return Terms(**given | {"id": str(given.get("id", number)), "origin": f"row {number}"})
