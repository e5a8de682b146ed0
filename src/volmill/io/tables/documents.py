"""Flattens a JSON document into lists of records."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from volmill.errors import InputError
from volmill.io.limits import MAX_CELLS

Record = dict[str, Any]

_MOST_LISTS = 1000
_SIDES = ("call", "calls", "put", "puts", "ce", "pe")
_DATE_KEY = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2,4}$")


def record_lists(text: str, path: Path) -> list[list[Record]]:
    """Return the innermost lists of objects, longest first, joined where they hold the same things.

    A record inherits the fields of the objects around it, unless its own list has such a field:
    an option without an ask must not get the underlying's.
    """
    try:
        found = list(_innermost_lists(_parse(text), "", {}))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply or has a huge number") from None
    own_fields: dict[str, set[str]] = {}
    for name, records, _ in found:
        own_fields.setdefault(name, set()).update(*records)
    cells = sum(len(records) * (len(own_fields[name]) + len(up)) for name, records, up in found)
    if cells > MAX_CELLS or len(own_fields) > _MOST_LISTS:
        raise InputError(f"{path}: over the limit of {MAX_CELLS:,} cells or {_MOST_LISTS} lists")
    joined: dict[frozenset[str], list[Record]] = {}
    for name, records, around in found:
        inherited = {key: value for key, value in around.items() if key not in own_fields[name]}
        own = frozenset(own_fields[name])
        kind = next((other for other in joined if _are_alike(own, other)), own)
        joined.setdefault(kind, []).extend(record | inherited for record in records)
    if not joined:
        raise InputError(f"{path}: the JSON holds no list of records")
    return sorted(joined.values(), key=len, reverse=True)


def _are_alike(first: frozenset[str], second: frozenset[str]) -> bool:
    return len(first & second) >= max(3.0, 0.75 * min(len(first), len(second)))


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return json.loads("[" + ",\n".join(filter(str.strip, text.splitlines())) + "]")


def _innermost_lists(
    node: Any, name: str, around: Record
) -> Iterator[tuple[str, list[Record], Record]]:
    if isinstance(node, dict):
        if records := _by_column(node):
            yield name, records, around | _plain(node)
            return
        fields = around | _scalars(node)
        for key, child in node.items():
            if key.lower() in _SIDES:
                yield from _innermost_lists(child, "options", fields | {"side key": key})
            elif key == "filtered" and "records" in node:
                continue  # NSE repeats its first expiry there
            elif day := _DATE_KEY.match(key):
                yield from _innermost_lists(child, name, fields | {"expiry key": day[0]})
            elif isinstance(child, dict | list):
                yield from _innermost_lists(child, name if key[:1].isdigit() else key, fields)
    elif isinstance(node, list):
        objects = [item for item in node if isinstance(item, dict)]
        if any(map(_holds_records, objects)):
            for item in objects:
                yield from _innermost_lists(item, name, around)
        elif objects:
            yield name, [record for item in objects for record in _by_side(item)], around


def _holds_records(item: Record) -> bool:
    """Return whether an object is a container of records, and not a record itself.

    An option with a bid of its own is a record, even if it lists its deliverables.
    """
    lists = (value for value in item.values() if isinstance(value, list) and value)
    return any(isinstance(each[0], dict) for each in lists) and "bid" not in item


def _by_side(item: Record) -> list[Record]:
    """Return one record, or one each for the call and the put that an object holds."""
    sides = [
        key for key, value in item.items() if isinstance(value, dict) and key.lower() in _SIDES
    ]
    if not sides:
        return [_scalars(item)]
    shared = _plain(item)
    return [
        shared
        | {key: value for key, value in _scalars(item[side]).items() if value or key not in shared}
        | {"side key": side}
        for side in sides
    ]


def _by_column(node: Record) -> list[Record]:
    """Return the rows of a table that is kept column by column, as pandas writes by default."""
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        lists = (row for row in rows if isinstance(row, list))
        return [dict(zip(map(str, names), row, strict=False)) for row in lists]
    columns = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in node.items()
        if isinstance(value, list) or (isinstance(value, dict) and all(map(str.isdigit, value)))
    }
    is_table = len(columns) > 2 and len({len(cells) for cells in columns.values()}) == 1
    if not is_table or any(isinstance(c, dict | list) for each in columns.values() for c in each):
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain(node: Record) -> Record:
    return {key: value for key, value in node.items() if not isinstance(value, dict | list)}


def _scalars(node: Record) -> Record:
    """Return an object's plain fields, and those of the objects in it where the names are free."""
    fields = _plain(node)
    for child in node.values():
        if isinstance(child, dict):
            fields = _scalars(child) | fields
    return fields
