"""Books a row of a contracts table on a market. The product's own module does the reading."""

from dataclasses import dataclass

from volmill.errors import InputError, UnsupportedContractError
from volmill.market.clock import Clock
from volmill.market.terms import Terms, underlying_key
from volmill.products.base import Contract
from volmill.products.booking_market import BookingMarket
from volmill.products.catalog import PRODUCTS
from volmill.products.european import cash_at
from volmill.products.faults import columns_of
from volmill.products.on_members import OnMembers
from volmill.products.package import Package
from volmill.products.product import Product, Standing, Status
from volmill.products.row import Row
from volmill.products.seasoned import Seasoned


@dataclass(frozen=True)
class Position:
    """A trade on one day. A unit is worth `due` and the price of `contract` together."""

    terms: Terms
    """With a trade date, and with levels as numbers: another day books the same trade from them."""
    contract: Contract | None
    """What one unit has still to pay; None if that needs no model and is all in `due`."""
    quantity: float
    """The number of units, negative if sold."""
    status: Status
    due: float = 0.0
    """What one unit pays today, in domestic currency, if the trade ends today."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""

    @property
    def id(self) -> str:
        return self.terms.id


def position_from(terms: Terms, market: BookingMarket) -> Position:
    """Return the trade as it stands on the market's day, aged on its fixings."""
    try:
        return _position(Row(terms, market))
    except (InputError, UnsupportedContractError) as error:
        raise type(error)(f"{describe(terms)}: {error}") from None


def contract_from(terms: Terms, clock: Clock) -> Contract:
    """Return one unit of a fresh trade whose levels are numbers, such as a quoted exotic."""
    market = BookingMarket(clock)
    is_live = market.time(terms.expiry, terms.trade_date or clock.today) > 0.0
    if is_live and (contract := position_from(terms, market).contract):
        return contract
    raise InputError(
        f"{describe(terms)}: expiry {terms.expiry} is not after the market's date, {clock.asof:%F}"
    )


def describe(terms: Terms) -> str:
    """Return where a contract came from, for messages."""
    name = f"contract '{terms.id}'"
    return f"{terms.origin}, {name}" if terms.origin else name


def _position(row: Row) -> Position:
    terms, market = row.terms, row.market
    if (product := PRODUCTS.get(terms.product)) is None:
        raise InputError(f"unknown product '{terms.product}'")
    if len({underlying_key(name) for name in (terms.underlying, market.underlying) if name}) > 1:
        raise InputError(f"it is on {terms.underlying}, but the model is of {market.underlying}")
    if row.trade_day > market.clock.today:
        row.notes.append("trade_date is after the market's date; it is valued as if made already")
    if row.expiry < 0.0 and (row.delivery is None or row.delivery < 0.0):
        return Position(terms, None, terms.quantity, "expired")
    quantity = terms.quantity / _unit(row, product)
    outcome = product.read(row)
    contract, status = outcome if isinstance(outcome, Standing) else Standing(outcome, "live")
    contract, due = _aged(contract, row) if contract else (None, 0.0)
    if terms.on and (level := row.past.of_members):
        expiry = contract.expiry if contract else 0.0
        paid_in = row.past.exchange_rate(expiry, row.delivery or expiry)
        contract = contract and OnMembers.of(contract, level, row.past.spot, paid_in)
        due *= paid_in.today if paid_in else 1.0
    if status == "live" and (row.expiry < 0.0 or (contract is None and row.expiry > 0.0)):
        status = "expired"
    elif status == "live" and row.expiry < 2.0 / 365.0:
        status = "expires-today" if market.day(row.expiry) == market.clock.today else status
    pinned = terms.changed(trade_date=row.trade_day, **row.pinned)
    return Position(pinned, contract, quantity, status, due, tuple(dict.fromkeys(row.notes)))


def _aged(contract: Contract, row: Row) -> tuple[Contract | None, float]:
    """Answer from fixings whatever dates have passed, and settle a contract that has no others."""
    if not (times := [time for time in contract.dates if time <= 0.0]):
        return contract, 0.0
    if times == [0.0] and contract.expiry > 0.0 and _is_strike_set_now(contract):
        return contract, 0.0
    spots = [
        tuple(row.past.members(time).tolist()) if contract.needs_members else (row.past.at(time),)
        for time in times
    ]
    seasoned = Seasoned(contract.expiry, contract, tuple(zip(times, spots, strict=True)))
    if contract.expiry > 0.0:
        return seasoned, 0.0
    flows = [(time, float(amount[0])) for time, amount in seasoned.cash_flows(None)]
    later = [(1.0, cash_at(time, amount)) for time, amount in flows if time > 0.0]
    due = sum((amount for time, amount in flows if time == 0.0), 0.0)
    return Package.of(*later) if later else None, due


def _is_strike_set_now(contract: Contract) -> bool:
    """Return whether it is a forward start that begins now, and so still moves with spot."""
    parts = contract.parts if isinstance(contract, Package) else ((1.0, contract),)
    return all((black := part.black_terms) and black.start == 0.0 for _, part in parts)


def _unit(row: Row, product: Product) -> float:
    """Settle what the row's currencies mean, and return how much of its notional is one unit."""
    terms, pair, allowed = row.terms, row.past.pair, columns_of(product)
    pays, counted = terms.pays, terms.currency
    sides = dict(zip(pair, ("foreign", "domestic"), strict=True)) if pair else {}
    if pays not in (None, "domestic", "foreign"):
        if pays not in sides:
            known = f"{pair.foreign} or {pair.domestic}" if pair else "domestic or foreign"
            raise InputError(f"it pays {pays}, but only {known} can be priced; quantos cannot")
        pays = row.pinned["pays"] = sides[pays]
    if pays == "foreign" and "pays" not in allowed:
        raise InputError(f"pays does not apply to {terms.product}; leave it empty")
    if counted is None:
        return 1.0
    if pair is None:
        row.notes.append(f"{counted} is taken for the currency in which spot is quoted")
        return 1.0
    if counted not in sides:
        raise InputError(f"its notional is in {counted}, not {pair.foreign} or {pair.domestic}")
    if "pays" in allowed:  # The notional of a touch or a digital is its payout.
        if pays not in (None, sides[counted]):
            raise InputError(f"its notional is in {counted}, but it pays the other currency")
        row.pinned["pays"] = sides[counted]
        return 1.0
    if sides[counted] == ("domestic" if product.in_cash else "foreign"):
        return 1.0
    if product.in_cash or "start" in product.needs or not row.get("strike"):
        raise InputError(f"the notional of a {terms.product} cannot be given in {counted}")
    return row.level("strike")
