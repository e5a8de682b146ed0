"""The vendors' and exchanges' layouts, as data. To add a source, add an entry."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from volmill.io.tables.dates import DateOrder
from volmill.io.tables.header import key


@dataclass(frozen=True)
class VendorLayout:
    """How to recognise one source's files, and what its columns mean."""

    name: str
    marks: str
    """Names that the header must all have, separated by commas."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    """As `[columns]` in market.toml, except that a name may be absent."""
    listing: Literal["us", "nse", "unknown"] = "unknown"
    """Whose hours and holidays apply, where no symbol says so."""
    date_order: DateOrder | None = None
    """The source's habit, for when nothing in the file settles it."""
    file_name: str = ""
    """A pattern whose groups are the `underlying`, `expiry` or `asof`."""
    sections: Mapping[str, str] = field(default_factory=dict)
    """For each field, a pattern whose group finds it in the title above an expiry's rows."""
    rescaled: tuple[str, ...] = ()
    """Fields that come in another unit. Users often convert them, so the quotes must confirm it."""


_BARCHART_NAME = (
    r"^\$?(?P<underlying>[^-]+)-.*exp-(?P<expiry>\d{4}-\d\d-\d\d|\d\d_\d\d_\d\d)"
    r"(?:.*(?P<asof>\d\d-\d\d-\d{4}))?"
)

LAYOUTS = (
    VendorLayout(
        "OptionMetrics",
        "exdate, cp_flag",
        {
            "underlying": ["ticker", "secid"],
            "vol": "impl_volatility",
            "adjusted": "ss_flag",
            "morning": "am_settlement",
            "ignore": ["root", "last_date"],
        },
        "us",
        "month-first",
        rescaled=("strike",),
    ),
    VendorLayout(
        "OptionMetrics volatility surface",
        "days, impl_volatility, impl_strike",
        {"underlying": ["ticker", "secid"], "strike": "impl_strike", "vol": "impl_volatility"},
    ),
    VendorLayout(
        "iVolatility",
        "option symbol, call/put, style",
        {
            # Strikes are not adjusted for later splits, so spot must not be.
            "spot": [
                "unadjusted stock price",
                "stock_price_close",
                "stock_price_for_iv",
                "adjusted stock close price",
            ],
            "expiry": ["expiration", "option_expiration"],
            "price": "mean price",
        },
        "us",
        "month-first",
    ),
    VendorLayout(
        "iVolatility surface",
        "period, stock_price_for_iv",
        {"days": "period", "spot": "stock_price_for_iv"},
    ),
    VendorLayout(
        "thinkorswim",
        "Exp, Strike, BID, BX, ASK, AX",
        listing="us",
        date_order="month-first",
        file_name=r"(?P<asof>\d{4}-\d\d-\d\d)-StockAndOptionQuoteFor(?P<underlying>\w+)",
        sections={"size": r"\(\d+\) +(\d\S*)", "morning": r"\((Weeklys|Quarterlys|AM|PM)\)"},
    ),
    VendorLayout(
        "TD Ameritrade or Schwab",
        "putCall, strikePrice, quoteTimeInLong",
        {
            "updated": "quoteTimeInLong",
            "spot": "underlyingPrice",
            "rate": {"name": "interestRate", "unit": "%"},
            "yield": {"name": "dividendYield", "unit": "%"},
            "adjusted": "nonStandard",
            "ignore": ["tradeDate", "quoteTime"],
        },
        "us",
    ),
    VendorLayout(
        "Barchart futures options",
        "Strike, Open Int, Premium",
        # The premium is the value of a whole contract, and the last price is the settlement.
        {"price": ["Last", "Latest"], "ignore": "Premium"},
        date_order="month-first",
        file_name=_BARCHART_NAME,
    ),
    VendorLayout(
        "Barchart",
        "Strike, Open Int, Type",
        {"last_trade": ["Last Trade", "Time"]},
        "us",
        "month-first",
        _BARCHART_NAME,
    ),
    VendorLayout(
        "Bybit",
        "bid1Price, ask1Price",
        {
            "bid": "bid1Price",
            "ask": "ask1Price",
            "bid_vol": "bid1Iv",
            "ask_vol": "ask1Iv",
            "asof": "time",
            "forward": "underlyingPrice",
        },
    ),
    VendorLayout(
        "Bloomberg option monitor",
        "Strike, IVM",
        {"vol": {"name": "IVM", "unit": "%"}},
        sections={
            "size": r"CSize (\d+)",
            "rate": r"\bR (-?[\d.]+)",
            "forward": r"IFwd ([\d.]+)",
        },
    ),
    VendorLayout(
        "Bloomberg fields",
        "OPT_STRIKE_PX",
        {
            "strike": "OPT_STRIKE_PX",
            "expiry": "OPT_EXPIRE_DT",
            "type": "OPT_PUT_CALL",
            "spot": "OPT_UNDL_PX",
            "bid": "PX_BID",
            "ask": "PX_ASK",
            "price": ["PX_MID", "PX_SETTLE"],
            "last": "PX_LAST",
            "vol": {"name": "IVOL_MID", "unit": "%"},
        },
    ),
    VendorLayout("Bloomberg vol surface", "Exp Date, ImpFwd", {"forward": "ImpFwd"}),
    VendorLayout(
        "NSE option chain",
        "CHNG IN OI, LTP",
        listing="nse",
        date_order="day-first",
        file_name=r"option-chain-\w+-(?P<underlying>.+)-(?P<expiry>\d\d-[a-z]{3}-\d{4})",
    ),
    VendorLayout(
        "NSE JSON",
        "strikePrice, expiryDate, underlyingValue",
        {"bid": "buyPrice1", "ask": "sellPrice1", "expiry": "expiryDates"},
        "nse",
        "day-first",
    ),
    VendorLayout(
        "NSE bhavcopy, until July 2024",
        "EXPIRY_DT, STRIKE_PR, OPTION_TYP",
        {"price": "SETTLE_PR", "traded": "CONTRACTS"},
        "nse",
        "day-first",
    ),
    VendorLayout(
        "NSE bhavcopy",
        "TckrSymb, XpryDt, StrkPric, OptnTp",
        {
            "underlying": "TckrSymb",
            "asof": "TradDt",
            "expiry": ["FininstrmActlXpryDt", "XpryDt"],
            "strike": "StrkPric",
            "type": "OptnTp",
            "price": "SttlmPric",
            "spot": "UndrlygPric",
            "traded": "TtlTradgVol",
        },
        "nse",
        "day-first",
    ),
    VendorLayout(
        "OptionsDX",
        "QUOTE_READTIME, C_BID, P_BID",
        {"asof": "QUOTE_READTIME"},
        "us",
    ),
    VendorLayout("textbook letters", "S, K, T", {"spot": "S", "rate": "r", "yield": "q"}),
    # These screens show no bids or asks unless asked to.
    VendorLayout("Chinese T-quote", "代码, 最新价", {"price": "最新价"}),
)


def layout_of(names: Iterable[str]) -> VendorLayout | None:
    """Return the first layout whose marks are all among a header's names."""
    held = {key(name) for name in names}
    return next((each for each in LAYOUTS if held >= {*map(key, each.marks.split(","))}), None)
