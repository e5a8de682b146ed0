"""Wording that many messages share, above all to keep a list of rows or names to one line."""

from collections.abc import Iterable, Sequence


def first_few(items: Sequence[object], most: int) -> str:
    """Return at most so many items and a count of the rest, as in "a, b and 3 more"."""
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def each_once(found: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a place and a message, return each message once, led by its first place."""
    places: dict[str, list[str]] = {}
    for place, message in found:
        places.setdefault(message, []).append(place)
    return [f"{first_few(where, 1)}: {message}" for message, where in places.items()]


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or the plural: "1 day" or "3 days"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
