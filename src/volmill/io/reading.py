"""Finds markets and reads them."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from volmill import examples
from volmill.errors import InputError, VolmillWarning
from volmill.io.agreement.reader import read_draft
from volmill.io.baskets.reader import read_basket
from volmill.io.description import Description, describe
from volmill.io.draft import NoQuotesError
from volmill.io.kinds import kind_of_table
from volmill.io.layouts.reader import read_quotes
from volmill.io.splitting import split
from volmill.io.tables.reader import sheets_in
from volmill.io.tables.sheets import from_frame, is_frame
from volmill.market.market import Market

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
Quotes: TypeAlias = "PathLike | pd.DataFrame"

_FRAME = Path("DataFrame")
"""What messages call quotes that came from no file."""


def find_markets(paths: Iterable[PathLike]) -> list[Path]:
    """Return each file as it is, and every market.toml under each folder or `example:NAME`."""
    found: dict[Path, Path] = {}
    for path in (examples.resolve(os.fspath(each)) for each in paths):
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
            raise InputError(f"{path}: no such file or folder")
        files = sorted(path.rglob("[Mm]arket.[Tt][Oo][Mm][Ll]")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path}: holds no market.toml; name a file of quotes instead")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def read_market(path: Quotes, **overrides: Any) -> Market:
    """Return the one market in a market.toml, a file of quotes as downloaded, or a DataFrame.

    Parameters
    ----------
    path
        The file, the DataFrame, or a bundled market such as "example:simfx".
    overrides
        Keys of market.toml, such as `spot=1.09`. If the file holds several markets, `underlying`
        and `asof` choose one.

    Returns
    -------
    Market
        What `calibrate` takes. Its `conventions` say what was assumed or inferred, `rejected` lists
        the quotes that were left out, and `warnings` has what you should know.
    """
    found = _unread(path, overrides)
    if len(found) > 1:
        ends = [f"{each.underlying} {each.asof:%Y-%m-%d}" for each in (found[0], found[-1])]
        source = _FRAME if is_frame(path) else path
        raise InputError(
            f"{source}: holds {len(found)} markets, from {ends[0]} to {ends[1]};"
            " choose one with underlying and asof"
        )
    return found[0].read()


def read_markets(path: Quotes, **overrides: Any) -> list[Market]:
    """Return a list of every market in a file or a DataFrame, by underlying and then date.

    The arguments are those of `read_market`. A market with nothing to fit is skipped with a
    warning, unless there is no other.
    """
    markets, empty = [], []
    for unread in _unread(path, overrides):
        try:
            markets.append(unread.read())
        except NoQuotesError as error:
            empty.append(error)
    if not markets:
        raise empty[0]
    for skipped in empty:
        warnings.warn(f"{skipped}; skipped", VolmillWarning, stacklevel=2)
    return markets


class _Unread(NamedTuple):
    underlying: str
    asof: datetime
    read: Callable[[], Market]


def _unread(source: Any, overrides: dict[str, Any]) -> list[_Unread]:
    if is_frame(source):
        return _held_by(_FRAME, describe(_FRAME, overrides), source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a market is a path or a pandas DataFrame, not {type(source).__name__}")
    frame = None
    if is_frame(overrides.get("vanillas")):
        frame, overrides = overrides["vanillas"], overrides | {"vanillas": _FRAME}
    files = find_markets([source])
    return [each for file in files for each in _held_by(file, describe(file, overrides), frame)]


def _held_by(file: Path, keys: Description, frame: "pd.DataFrame | None") -> list[_Unread]:
    if keys.basket is not None:
        basket = read_basket(file, keys, read_markets)
        return [_Unread(basket.underlying, basket.clock.asof, lambda: basket)]
    if frame is None:
        sheets = sheets_in(keys.vanillas, replace(keys.spelling, sheet=keys.sheet))
    else:
        sheets = [from_frame(frame, str(_FRAME))]
    quotes = read_quotes(keys.vanillas, sheets, keys)
    kind = kind_of_table(quotes.table)  # what the table is comes before what it lacks
    drafts = split(file, keys, quotes)
    return [_Unread(each.underlying, each.asof, partial(read_draft, each, kind)) for each in drafts]
