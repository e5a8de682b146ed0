"""Reads a chain of option prices."""

from dataclasses import replace

import numpy as np

from volmill.io.assembly import assemble
from volmill.io.chains.chain import ChainQuotes
from volmill.io.chains.exercise import likelier_exercise, stated_exercise
from volmill.io.chains.implied_curves import (
    ImpliedCurves,
    KnownInputs,
    curves_of,
    imply_american,
    imply_european,
)
from volmill.io.chains.implied_dividends import with_implied_dividends
from volmill.io.chains.layout import ListedChain, read_listed
from volmill.io.chains.screening import screen
from volmill.io.chains.spot import agreed_spot
from volmill.io.chains.vols import VolConverter
from volmill.io.dividends import check_dividends, read_dividends
from volmill.io.draft import Draft
from volmill.io.futures import futures_kind
from volmill.io.given_curves import GivenCurves, curves_from_keys, with_columns
from volmill.io.limits import HIGHEST_VOL
from volmill.io.overrides import Overrides
from volmill.market.clock import Clock
from volmill.market.curves import Curves, RateCurve
from volmill.market.market import Market
from volmill.market.quotes import Vanillas

_WELL_KNOWN_RATE = 0.02


def read_chain(draft: Draft) -> Market:
    """Return the market of a table of option prices, with curves from parity unless given."""
    listed = read_listed(draft)
    clock = listed.session.clock(listed.clock.listed)
    draft.conventions["settlement"] = listed.session.rule
    chain = screen(draft, listed)
    _spot_from_perpetual(draft, listed.futures)
    # Forwards are held as growth from spot, so they wait for one that is implied.
    given = curves_from_keys(draft, listed.session.years, not draft.keys.spot_is_implied)
    if _premiums_are_in_underlying(draft, listed):
        chain, given = _in_currency(draft, listed, chain, given)
    trusted = chain
    if overrides := Overrides.read(draft, clock):
        trusted = chain.select(overrides.matches(chain.expiry, chain.strike).sum(axis=0) == 0)
    converter, failures = _converter(draft, listed, clock, trusted, given)
    vanillas = _vanillas(draft, chain, converter)
    market = assemble(draft, clock, converter.curves, vanillas, len(listed.options))
    return replace(market, failures=failures)


def _spot_from_perpetual(draft: Draft, futures: ChainQuotes) -> None:
    perpetual = futures.mid[(futures.expiry == 0.0) & (futures.bid > 0.0) & (futures.ask > 0.0)]
    if draft.spot is None and perpetual.size:
        draft.spot = float(perpetual[0])
        draft.conventions["spot"] = "the perpetual future's mid"


def _premiums_are_in_underlying(draft: Draft, listed: ListedChain) -> bool:
    if draft.keys.premium_in:
        return draft.keys.premium_in == "underlying"
    # Those of BTC_USDC are in USDC; those of BTC are fractions of a coin.
    roots = "".join(symbol.root for symbol in listed.symbols[:20] if symbol) or draft.underlying
    is_inverse = listed.session.listing == "crypto" and "_" not in roots
    return is_inverse and bool(np.nanmedian(listed.options.ask) < 1.0)


def _in_currency(
    draft: Draft, listed: ListedChain, chain: ChainQuotes, given: GivenCurves
) -> tuple[ChainQuotes, GivenCurves]:
    """Convert premiums from coin to currency.

    The coin earns nothing, so if no curve is given the rate is the forward's growth.
    """
    if draft.spot is None:
        raise draft.missing("spot")
    draft.conventions["premiums"] = "quoted in the underlying and converted at spot"
    chain = replace(chain, bid=chain.bid * draft.spot, ask=chain.ask * draft.spot)
    implied = imply_european(chain, listed.futures, KnownInputs(draft.spot))
    if implied and given == GivenCurves():
        given = GivenCurves(rate=implied.converter.curves.carry)
    return chain, given


def _converter(
    draft: Draft, listed: ListedChain, clock: Clock, chain: ChainQuotes, given: GivenCurves
) -> tuple[VolConverter, tuple[str, ...]]:
    """Return how prices become vols, and why the market should fail its gates, if it should."""
    spot = None if draft.keys.spot_is_implied else draft.spot
    known = KnownInputs(
        spot, given.rate, read_dividends(draft, clock), futures_kind(draft) is not None
    )
    known = replace(known, is_listed=listed.session.exchange is not None)
    if spot and known.dividends:
        rate = given.rate or RateCurve.flat(0.0)
        check_dividends(draft, Curves(spot, rate, rate, known.dividends))
    implied = imply_european(chain, listed.futures, known)
    exercise = stated_exercise(draft, listed)
    if implied is not None and exercise != "european":
        american = imply_american(chain, implied, known)
        exercise = exercise or likelier_exercise(draft, implied, american)
        implied = american if exercise == "american" else implied
    if exercise is None:
        exercise = "european"
        draft.warnings.append("exercise is not stated, so the options are taken as European")
    draft.conventions["exercise"] = {
        "european": "European",
        "american": "American; early-exercise premiums removed",
    }[exercise]
    are_given = bool(draft.keys.forwards or given.dividend_yield)
    failures: tuple[str, ...] = ()
    if implied is not None:
        if exercise == "american" and not (are_given or known.on_futures):
            implied, known = with_implied_dividends(draft, clock, chain, implied, known)
        draft.spot, failures = agreed_spot(draft, implied.parity, known, given.dividend_yield)
        if not are_given:
            _report_parity(draft, implied, bool((chain.ask > chain.bid).any()))
            curves = curves_of(implied.parity, replace(known, spot=draft.spot))
            return replace(implied.converter, curves=check_dividends(draft, curves)), failures
        if draft.keys.forwards and draft.spot != spot:  # the stated forwards stand
            given = curves_from_keys(draft, listed.session.years)
    curves = _given_curves(draft, with_columns(given, draft, listed.times), implied, known)
    exercise_spot = curves.spot if exercise == "american" else None
    return VolConverter(curves, exercise_spot, known.on_futures), failures


def _report_parity(draft: Draft, implied: ImpliedCurves, has_spreads: bool) -> None:
    parity, misses = implied.parity, implied.misses()
    what = "forwards" if draft.keys.rate is not None else "forwards and discounts"
    check = (
        f"{np.count_nonzero(misses <= 1.0):,} of {misses.size:,} pairs meet within their spreads"
    )
    if not has_spreads:
        miss = np.median(misses * implied.pairs.width)
        check = f"{misses.size:,} pairs without spreads miss by a median of {miss:.2g}"
    draft.conventions["curves"] = f"{what} from put-call parity, which {check}"
    if parity.rate_error > _WELL_KNOWN_RATE:
        draft.warnings.append("the quotes say little about the interest rate; set rate")


def _given_curves(
    draft: Draft, given: GivenCurves, implied: ImpliedCurves | None, known: KnownInputs
) -> Curves:
    """Return the curves that the user states, and warn if parity contradicts them."""
    if implied is None and draft.keys.spot_is_implied:
        raise draft.no_quotes('no strike has both a call and a put, as spot = "implied" needs')
    if implied is None and given == GivenCurves():
        needed = "spot, rate" if draft.spot is None else "rate"
        raise draft.no_quotes(
            f"no strike has both a call and a put; set {needed}, and yield or forwards"
        )
    if draft.spot is None:
        raise draft.missing("spot")
    if implied and given.rate is None and not (given.carry and given.dividend_yield):
        given = replace(given, rate=implied.parity.rate)
    curves = given.complete(draft, draft.spot, known.dividends)
    draft.conventions["curves"] = "as stated"
    if implied and (share := np.mean(implied.misses(curves) > 1.0)) > 0.1 + np.mean(
        implied.misses() > 1.0
    ):
        draft.warnings.append(
            f"{share:.0%} of call-put pairs contradict the stated forwards; leave out yield and"
            " forwards to imply them from the quotes"
        )
    return curves


def _vanillas(draft: Draft, chain: ChainQuotes, converter: VolConverter) -> Vanillas:
    """Return the quotes out of the money, and all at an expiry that lists only one side."""
    rejected = draft.rejected
    chain = chain.without(
        chain.ask <= converter.intrinsic(chain), "below intrinsic value", rejected
    )
    outside = chain.is_call == (chain.strike >= converter.curves.forward(chain.expiry))
    both_sides = np.intersect1d(chain.expiry[chain.is_call], chain.expiry[~chain.is_call])
    used = outside | ~np.isin(chain.expiry, both_sides)
    if not used.all():
        draft.conventions["in the money"] = f"{np.count_nonzero(~used):,} quotes serve parity only"
    chain = chain.select(used)
    bid, mid, ask = (converter.vols(chain, prices) for prices in (chain.bid, chain.mid, chain.ask))
    has_vol = (ask > 0.0) & (ask < HIGHEST_VOL)
    chain.without(~has_vol, "no implied vol", rejected)
    # The mid of a wide quote in the money may have no time value.
    mid = np.where(mid > 0.0, np.minimum(mid, ask), 0.5 * ask)
    quotes = Vanillas(chain.expiry, chain.strike, mid, np.minimum(bid, mid), ask, chain.row)
    return quotes.select(has_vol)
