"""The keys of market.toml that describe the market itself, and the types of their values."""

import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from volmill.io.limits import HIGHEST_RATE, HIGHEST_UNSTATED_RATE
from volmill.io.tables import cells, dates
from volmill.market.clock import Expiry

RATE_UNIT_ADVICE = (
    'is too large for a rate as a decimal; if it is per cent, set rates_in = "percent"'
)

PATH_KEYS = ("vanillas", "exotics", "forwards", "rate", "yield", "dividends", "overrides")


class Midnight(date):
    """A date that was written with a time of 00:00, which a market that never shuts means."""


def _word(value: Any) -> Any:
    return cells.to_word(value) if isinstance(value, str) else value


def _number(value: Any, info: ValidationInfo) -> float:
    cell = cells.clean(value)
    if cells.is_percentage(cell):
        raise ValueError("is a percentage, where an amount is needed")
    no_comma = "." if "," not in cells.to_text(cell) else None
    number = cells.to_number(cell, info.data.get("decimal") or no_comma)
    if math.isnan(number):
        raise ValueError("is not a number")
    return number


def _rate_or_path(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Path):
        return value
    unit = info.data.get("rates_in")
    if cells.is_percentage(value):
        value, unit = value.replace("%", ""), "percent"
    rate = _number(value, info) / (100.0 if unit == "percent" else 1.0)
    if abs(rate) > (HIGHEST_RATE if unit else HIGHEST_UNSTATED_RATE):
        raise ValueError(RATE_UNIT_ADVICE)
    return rate


def _moment(value: Any, info: ValidationInfo) -> date | None:
    moment = dates.to_moment(cells.clean(value), info.data.get("date_order"))
    if moment and not isinstance(moment, datetime) and ":" in str(value):
        return Midnight(moment.year, moment.month, moment.day)
    return moment


def _cut(value: Any) -> tuple[time, str]:
    clock, _, zone = str(value).strip().partition(" ")
    zone = zone.strip().replace(" ", "_") or "New_York"
    names = (zone, *(f"{part}/{zone}" for part in ("America", "Europe", "Asia", "Australia")))
    for name in names:
        with suppress(ValueError, KeyError, OSError):
            return time.fromisoformat(clock.zfill(5)).replace(tzinfo=None), ZoneInfo(name).key
    raise ValueError('is not a time and a place, such as "15:00 Tokyo" or "16:00 Europe/London"')


def _expiry(value: Any, info: ValidationInfo) -> Expiry | None:
    return dates.to_expiry(cells.clean(value), info.data.get("date_order"), ".")


def _name(value: Any) -> str:
    name = unicodedata.normalize("NFKC", cells.to_text(cells.clean(value)))
    if re.fullmatch(r"[A-Za-z]{3}/[A-Za-z]{3}", name):
        return name.replace("/", "").upper()
    if not 0 < len(name) <= 64 or name.startswith(".") or re.search(r"[/\\]", name):
        raise ValueError("must have 1 to 64 characters, no slash and no leading dot")
    return name


Word = BeforeValidator(_word)
Amount = Annotated[float, BeforeValidator(_number), Field(gt=0.0)]
Rate = Annotated[float | Path, BeforeValidator(_rate_or_path)]
Unit = Annotated[Literal["decimal", "percent"], Word]


class StrictKeys(BaseModel):
    """A table of keys in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class FxKeys(StrictKeys):
    """The table `[fx]`. None leaves a convention to the file or to the currency pair."""

    delta: Annotated[Literal["spot", "forward"], Word] | None = None
    forward_delta_after: Annotated[Any, BeforeValidator(_expiry)] = None
    premium_adjusted: bool | None = None
    atm: Annotated[Literal["delta-neutral", "forward"], Word] | None = None
    butterfly: Annotated[Literal["market", "smile"], Word] | None = None
    point: Amount | None = None
    cut: Annotated[tuple[time, str], BeforeValidator(_cut)] | None = None


class ClockKeys(StrictKeys):
    """The table `[clock]`: the calendar, and the weights of closed days and events."""

    calendar: str | None = None
    closed_day_weight: Annotated[float, BeforeValidator(_number), Field(ge=0.0, le=1.0)] | None = (
        None
    )
    events: Path | None = None


class SpellingKeys(StrictKeys):
    """The keys that say how a file is written, where it does not show that itself."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Annotated[dates.DateOrder, Word] | None = None
    sheet: Annotated[str, BeforeValidator(str)] | None = None


class MarketKeys(SpellingKeys):
    """What the user says of a market. None leaves it to the file or to convention."""

    rates_in: Unit | None = None
    underlying: Annotated[str, BeforeValidator(_name)] | None = None
    asof: Annotated[Any, BeforeValidator(_moment)] = None
    spot: Amount | None = None
    rate: Rate | None = None
    dividend_yield: Rate | None = Field(None, alias="yield")
    forwards: Path | None = None
    dividends: Path | None = None
    overrides: Path | None = None
    futures: Annotated[Literal["one-asset", "separate"], Word] | None = None
    exotics: Path | None = None
    expiry: Annotated[Any, BeforeValidator(_expiry)] = None
    exercise: Annotated[Literal["european", "american"], Word] | None = None
    premium_in: Annotated[Literal["currency", "underlying"], Word] | None = None
    fx: FxKeys = Field(default_factory=FxKeys)
    clock: ClockKeys = Field(default_factory=ClockKeys)
    _spot_is_implied: bool = PrivateAttr(False)

    @property
    def spot_is_implied(self) -> bool:
        """Whether `spot = "implied"` was written; `spot` is then None."""
        return self._spot_is_implied

    @model_validator(mode="wrap")
    @classmethod
    def _take_implied_spot(cls, keys: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        spot = keys.get("spot") if isinstance(keys, Mapping) else None
        is_implied = isinstance(spot, str) and _word(spot) == "implied"
        checked = validate({**keys, "spot": None} if is_implied else keys)
        checked._spot_is_implied = is_implied
        return checked
