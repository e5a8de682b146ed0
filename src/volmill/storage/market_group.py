"""The `market` group of a run: what the models were fitted to."""

from dataclasses import fields

import xarray as xr

from volmill.market.curves import Curves, RateCurve
from volmill.market.dividends import NO_DIVIDENDS, Dividends
from volmill.market.market import Market
from volmill.market.quotes import Rejection, Vanillas
from volmill.market.settlement import Accrual, SettledCurve
from volmill.market.variance_time import CALENDAR_TIME, VarianceTime
from volmill.schema import Array, Schema
from volmill.storage import market_records as records
from volmill.storage.basket_group import read_basket, with_basket

GROUP = "market"

SCHEMA = Schema(
    {
        "rate_expiry": Array(("rate_pillar",), "Expiry of a zero rate, in years"),
        "rate": Array(("rate_pillar",), "Continuous domestic zero rate"),
        "carry_expiry": Array(("carry_pillar",), "Expiry of a carry, in years"),
        "carry": Array(("carry_pillar",), "Zero rate at which the forward grows between dividends"),
        "dividend_time": Array(("dividend",), "When spot drops by a dividend, in years"),
        "dividend_cash": Array(("dividend",), "Its cash amount"),
        "dividend_proportion": Array(("dividend",), "Its share of spot, taken before the cash"),
        "clock_years": Array(("clock_knot",), "Calendar time of a knot of the variance clock"),
        "clock_variance_time": Array(
            ("clock_knot",), "Variance time there; linear between knots, slope 1 past the last"
        ),
        "accrual_expiry": Array(("accrual_knot",), "FX only: a time to expiry, in years"),
        "accrual_years": Array(
            ("accrual_knot",),
            "Years from the spot date to its delivery; linear between knots, slope 1 past the last."
            " Between pillars, `rate` and `carry` times their expiries are linear in this",
        ),
        "expiry": Array(("quote",), "Time to expiry of a cleaned quote, in years"),
        "strike": Array(("quote",), "Strike"),
        "vol": Array(("quote",), "Black vol"),
        "bid_vol": Array(("quote",), "Bid vol: `vol` without a spread, 0 without a bid"),
        "ask_vol": Array(("quote",), "Ask vol: `vol` without a spread"),
        "row": Array(("quote",), "Line or record of `vanillas_source`, from 1", "int64"),
        "rejected_row": Array(("rejected",), "Line or record of a quote left out", "int64"),
        "rejected_expiry": Array(("rejected",), "Its time to expiry, NaN if unknown"),
        "rejected_strike": Array(("rejected",), "Its strike, NaN if unknown"),
        "rejected_reason": Array(("rejected",), "Why it was left out, in a few fixed words", "str"),
        "rejected_detail": Array(("rejected",), "The particulars", "str"),
    },
    {
        "underlying": "Name",
        "asof": "The market's local date and time, ISO 8601",
        "spot": "Spot",
        "listed": "Time to expiry, in years, of the quoted options on each date",
        "tenors": "Time to expiry of tenors, where the market has a rule of its own",
        "calendar": "Whose open days count: an exchange's code, `crypto`, `fx:PAIR` or nothing",
        "timed": "Whether a date means its close or cut, and not a whole number of days",
        "fx": "FX only: `pair`, `cut`, `cut_zone`, and the `utc_offset` of `asof` in seconds",
        "delta_quotes": "FX quotes as given, as lists: `expiry`, `tenor`, `name`, `vol`, `spread`, "
        "`row`, and the conventions of each",
        "overrides": "List of `row`, `expiry`, `strike` or `quote`, `old_vol` and `new_vol`, which "
        "is null for a quote left out",
        "events": "List of `day`, `weight` in open days, `is_implied`, and the day's `move`",
        "failures": "What is wrong with the inputs; each fails the gates",
        "separate_futures": "Whether each expiry is on an asset of its own",
        "closed_day_weight": "The variance of a weekend day or holiday, in open days",
        "quotes_read": "Quotes in the file, whether fitted, rejected or not needed",
        "exotics": "List of `terms`, `bid` and `ask`. A time in the terms is a number of years or "
        "an object with one key: `tenor`, `date` or `datetime`",
        "settings": "The `[models.NAME]` tables as written",
        "conventions": "What the reader assumed or inferred",
        "warnings": "The reader's warnings",
        "source": "The file that was named",
        "vanillas_source": "The file that row numbers refer to",
    },
)

_QUOTE_COLUMNS = [column.name for column in fields(Vanillas)]
_REJECTION_COLUMNS = [column.name for column in fields(Rejection)]


def to_dataset(market: Market) -> xr.Dataset:
    """Return the market as the dataset of `SCHEMA`, with any basket's members in it."""
    curves = market.curves
    accrual = curves.carry.accrual if isinstance(curves.carry, SettledCurve) else None
    own = SCHEMA.dataset(
        rate_expiry=curves.rate.expiries,
        rate=curves.rate.rates,
        carry_expiry=curves.carry.expiries,
        carry=curves.carry.rates,
        dividend_time=curves.dividends.times,
        dividend_cash=curves.dividends.cash,
        dividend_proportion=curves.dividends.proportions,
        clock_years=curves.variance_time.calendar,
        clock_variance_time=curves.variance_time.variance,
        accrual_expiry=accrual.expiries if accrual else [],
        accrual_years=accrual.years if accrual else [],
        **{name: getattr(market.vanillas, name) for name in _QUOTE_COLUMNS},
        **{
            f"rejected_{name}": [getattr(rejection, name) for rejection in market.rejected]
            for name in _REJECTION_COLUMNS
        },
        underlying=market.underlying,
        spot=curves.spot,
        **records.clock_to_json(market.clock),
        delta_quotes=records.delta_quotes_to_json(market.delta_quotes),
        overrides=[*map(records.override_to_json, market.overrides)],
        events=[*map(records.event_to_json, market.events)],
        failures=market.failures,
        separate_futures=market.separate_futures,
        closed_day_weight=market.closed_day_weight,
        quotes_read=market.quotes_read,
        exotics=[*map(records.exotic_to_json, market.exotics)],
        settings=market.settings,
        conventions=market.conventions,
        warnings=market.warnings,
        source=market.source,
        vanillas_source=market.vanillas_source,
    )
    return with_basket(own, market.basket, SCHEMA, to_dataset)


def from_dataset(dataset: xr.Dataset) -> Market:
    """Return the market that a run of any format holds."""
    attrs = dataset.attrs
    rate, carry = _curve(dataset, "rate"), _curve(dataset, "carry")
    rejected = (dataset[f"rejected_{name}"].values.tolist() for name in _REJECTION_COLUMNS)
    return Market(
        underlying=attrs["underlying"],
        clock=records.clock_from_json(attrs),
        curves=Curves(float(attrs["spot"]), rate, carry, *_dividends_and_clock(dataset)),
        vanillas=Vanillas(*(dataset[name].values for name in _QUOTE_COLUMNS)),
        exotics=tuple(map(records.exotic_from_json, attrs["exotics"])),
        rejected=tuple(map(Rejection, *rejected)),
        settings=attrs["settings"],
        conventions=attrs["conventions"],
        warnings=tuple(attrs["warnings"]),
        source=attrs["source"],
        vanillas_source=attrs["vanillas_source"],
        quotes_read=attrs["quotes_read"],
        basket=read_basket(dataset, rate, SCHEMA, from_dataset),
        delta_quotes=records.delta_quotes_from_json(attrs.get("delta_quotes")),
        overrides=tuple(map(records.override_from_json, attrs.get("overrides", ()))),
        events=tuple(map(records.event_from_json, attrs.get("events", ()))),
        failures=tuple(attrs.get("failures", ())),
        separate_futures=attrs.get("separate_futures", False),
        closed_day_weight=attrs.get("closed_day_weight", 1.0),
    )


def _curve(dataset: xr.Dataset, name: str) -> RateCurve:
    pillars = dataset[f"{name}_expiry"].values, dataset[name].values
    if not dataset.sizes.get("accrual_knot"):
        return RateCurve(*pillars)
    accrual = Accrual(dataset["accrual_expiry"].values, dataset["accrual_years"].values)
    return SettledCurve(*pillars, accrual)


def _dividends_and_clock(dataset: xr.Dataset) -> tuple[Dividends, VarianceTime]:
    if "clock_years" not in dataset:  # format 1
        return NO_DIVIDENDS, CALENDAR_TIME
    dividends = (dataset[f"dividend_{name}"].values for name in ("time", "cash", "proportion"))
    knots = (dataset[f"clock_{name}"].values for name in ("years", "variance_time"))
    return Dividends(*dividends), VarianceTime(*knots)
