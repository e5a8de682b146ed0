"""The keys of market.toml, checked."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, Field, ValidationError

from volmill.errors import InputError
from volmill.io.column_keys import ColumnKey, in_full
from volmill.io.market_keys import PATH_KEYS, MarketKeys, SpellingKeys, Unit, Word
from volmill.io.tables import cells
from volmill.io.tables.files import decode, read_bytes
from volmill.io.tables.reader import Spelling
from volmill.io.vocabulary import QUOTE_COLUMNS, SIDED, is_pillar

_OTHER_NAMES = {"date": "asof", "dividend": "yield", "ticker": "underlying", "quotes": "vanillas"}
_FIELDS = [
    *QUOTE_COLUMNS,
    *(f"{side}_{each}" for side in ("call", "put") for each in SIDED),
    "ignore",
]


StrikeUnit = Literal["currency", "spot", "forward", "log-spot", "log-forward", "delta"]
Keys = TypeVar("Keys", bound=BaseModel)


class Description(MarketKeys):
    """All of market.toml: the market, and how its table of quotes is laid out."""

    vols_in: Unit | None = None
    vanillas: Path
    strikes_in: Annotated[StrikeUnit, Word] | None = None
    matrix_of: Annotated[Literal["vols", "calls", "puts"], Word] | None = None
    columns: dict[str, ColumnKey] = Field(default_factory=dict)
    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    basket: dict[str, Any] | None = None

    @property
    def spelling(self) -> Spelling:
        """How every table is spelled. `sheet` and `columns` speak of the vanillas alone."""
        return Spelling(self.encoding, self.decimal, self.date_order)


def describe(path: Path, overrides: Mapping[str, Any]) -> Description:
    """Return the keys of a TOML file, or of a bare table of quotes, with `overrides` on top."""
    if path.suffix.lower() == ".toml":
        keys = _with_paths(_read_toml(path), path.parent)
    else:
        keys = {"vanillas": path}
    for name, value in _with_paths(overrides, Path(), path.parent).items():
        *tables, last = name.split(".")
        for table in reversed(tables):
            last, value = table, {last: value}
        keys = _merged(_in_full(keys), _in_full({last: value}))
    if "basket" in keys:
        keys = {"vanillas": path, **keys}  # it has no file of quotes
    description = checked(Description, keys, str(path))
    if None not in (description.rate, description.dividend_yield, description.forwards):
        raise InputError(f"{path}: forwards stands in place of yield; give only one of them")
    for meaning in description.columns:
        if meaning not in _FIELDS and not is_pillar(meaning):
            hint = suggestion(meaning, [*_FIELDS, "atm", "rr25", "bf25", "call25", "put25"])
            raise InputError(f"{path}: unknown key {'columns.' + meaning!r}; {hint}")
    return description


def checked(kind: type[Keys], keys: Mapping[str, Any], source: str, prefix: str = "") -> Keys:
    """Return `keys` as a `kind`, or name the first wrong one. `prefix` names their table."""
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    *tables, last = path = [str(part) for part in first["loc"] if "[" not in str(part)] or [""]
    name = ".".join(filter(None, [prefix, *path]))
    if first["type"] == "extra_forbidden":
        known = _keys_of(kind, tables)
        meant = _OTHER_NAMES[last] if _OTHER_NAMES.get(last) in known else last
        raise InputError(f"{source}: unknown key {name!r}; {suggestion(meant, known)}")
    if first["type"] == "missing":
        raise InputError(f"{source}: the key {name} is missing")
    cause = re.sub(r"^(Value error,|Input) ", "", first["msg"])
    cause = "must be a table" if first["type"] in ("dict_type", "model_type") else cause
    raise InputError(f"{source}: {name} = {cells.shown(cells.clean(first['input']))} {cause}")


def checked_spelling(keys: Mapping[str, Any], source: str) -> Spelling:
    """Return how a table is spelt, from a caller's keywords, or name the first wrong one."""
    return Spelling(**checked(SpellingKeys, keys, source).model_dump())


def _keys_of(kind: type[BaseModel], tables: list[str]) -> list[str]:
    for table in filter(lambda name: name in kind.model_fields, tables):
        annotation = kind.model_fields[table].annotation
        options = (annotation, *get_args(annotation))
        kind = next((each for each in options if isinstance(each, type(BaseModel))), kind)
    return [field.alias or name for name, field in kind.model_fields.items()]


def suggestion(wrong: str, known: list[str]) -> str:
    """Return the end of a message: the nearest known name, or else all of them."""
    close = difflib.get_close_matches(cells.fold(wrong), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def _read_toml(path: Path) -> dict[str, Any]:
    text, _ = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        windows = "; write paths with /" if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{windows}") from None


def _with_paths(keys: Mapping[str, Any], *folders: Path) -> dict[str, Any]:
    """Return `keys`, with each file's name resolved in the first of `folders` that holds it."""
    resolved = dict(keys)
    for name in PATH_KEYS:
        value = keys.get(name)
        if isinstance(value, Path) or (isinstance(value, str) and not cells.readings(value)):
            options = [folder / str(value).replace("\\", "/") for folder in folders]
            resolved[name] = next(filter(os.path.exists, options), options[0])
    return resolved


def _in_full(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out `strike = "K"` under `[columns]`, so that `columns.strike.scale` adds to it."""
    if not isinstance(columns := keys.get("columns"), Mapping):
        return dict(keys)
    return {**keys, "columns": {name: in_full(given) for name, given in columns.items()}}


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(name), Mapping)
        merged[name] = _merged(base[name], value) if both else value
    return merged
