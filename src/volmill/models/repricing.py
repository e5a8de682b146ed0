"""The default check: the pricing engines reprice the surface and the quotes under a model."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from volmill.engines.base import Engines
from volmill.engines.mc.estimator import DEFAULT_PATHS, MOST_SEED
from volmill.engines.pricer import Pricer, Prices, implied_vols
from volmill.kernels.jit import Floats
from volmill.market import black
from volmill.market.curves import Curves
from volmill.market.market import Market
from volmill.market.quotes import Vanillas
from volmill.models.check import Check
from volmill.models.forward_smile import forward_smile
from volmill.models.settings import Settings
from volmill.models.surfaces.base import Surface
from volmill.products.base import Contract
from volmill.products.european import European
from volmill.products.payoff import Payoff
from volmill.products.rows import contract_from
from volmill.schema import Array, Schema

CALL_DELTAS = np.array([0.95, 0.9, 0.85, 0.75, 0.65, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05])
_BP = 1e4
_NOISE_ALLOWANCE = 3.0  # standard errors

_GRID = ("check_expiry", "check_delta")
VANILLA_SCHEMA = Schema(
    {
        "check_expiry": Array(("check_expiry",), "Each quoted expiry, in years"),
        "check_delta": Array(("check_delta",), "Black forward call delta on the surface"),
        "check_strike": Array(_GRID, "Strike with that delta"),
        "check_error_bp": Array(_GRID, "The model's implied vol less the surface's"),
        "check_stderr_bp": Array(_GRID, "Its Monte Carlo standard error; 0 from a solver"),
    }
)
EXOTIC_SCHEMA = Schema(
    {
        "check_exotic": Array(("check_exotic",), "Id of each quoted exotic", "str"),
        "check_exotic_price": Array(("check_exotic",), "The model's price; NaN if it has none"),
        "check_exotic_stderr": Array(("check_exotic",), "Its Monte Carlo standard error"),
        "check_exotic_bid": Array(("check_exotic",), "Quoted bid"),
        "check_exotic_ask": Array(("check_exotic",), "Quoted ask"),
    }
)


def reprice(
    engines: Engines,
    surface: Surface,
    market: Market,
    settings: Settings,
    paths: int = DEFAULT_PATHS,
) -> Check:
    """Judge a model by its best engine, from the 5-delta put to the 5-delta call at each expiry.

    A gate fails only by more than Monte Carlo noise explains. Paths are not those of the fit.
    """
    seed = (settings.seed + 1) % MOST_SEED
    pricer = Pricer(engines, market.curves, None, paths, seed, engines.check_level)
    vanillas, exotics = (
        _VanillaBook(surface, market.curves, market.vanillas),
        _ExoticBook(market, pricer),
    )
    # As one book, so that Monte Carlo draws its paths once.
    prices, count = (
        pricer.prices([*vanillas.contracts, *exotics.contracts]),
        len(vanillas.contracts),
    )
    checks = [
        vanillas.judge(prices.part(slice(count)), settings),
        exotics.judge(prices.part(slice(count, None)), settings),
    ]
    smile = forward_smile(pricer, surface, float(market.vanillas.expiry.max()))
    return Check(
        {name: value for check in checks for name, value in check.metrics.items()},
        xr.merge([*(check.details for check in checks), smile]),
        tuple(warning for check in checks for warning in check.warnings),
        tuple(failure for check in checks for failure in check.failures),
    )


def reprice_vanillas(
    pricer: Pricer, surface: Surface, vanillas: Vanillas, settings: Settings
) -> Check:
    """Judge the vanillas alone."""
    book = _VanillaBook(surface, pricer.curves, vanillas)
    return book.judge(pricer.prices(book.contracts), settings)


class _VanillaBook:
    """The grid of deltas and the two-sided quotes together, so that each expiry is solved once."""

    def __init__(self, surface: Surface, curves: Curves, vanillas: Vanillas) -> None:
        self.surface, self.curves, self.expiries = surface, curves, vanillas.expiries
        self.quotes = quotes = vanillas.select(vanillas.two_sided)
        smiles = map(surface.spot_smile, self.expiries.tolist())
        self.levels = np.array([smile.delta_levels(CALL_DELTAS) for smile in smiles])
        self.times = np.broadcast_to(self.expiries[:, None], self.levels.shape)
        self.strikes = curves.forward(self.times) * np.exp(self.levels)
        expiries = np.r_[self.times.ravel(), quotes.expiry]
        strikes = np.r_[self.strikes.ravel(), quotes.strike]
        self.contracts = _out_of_the_money(expiries, strikes, curves)

    def judge(self, prices: Prices, settings: Settings) -> Check:
        errors, noise = self._errors_bp(prices.part(slice(self.levels.size)))
        metrics = {
            "mean_error_bp": float(np.abs(errors).mean()),
            "worst_error_bp": float(np.abs(errors).max()),
        }
        if noise.any():
            metrics["mean_stderr_bp"] = float(noise.mean())
        failures = [*_missed_vol_gates(errors, noise, self.expiries, settings)]
        if len(self.quotes):
            quoted = prices.part(slice(self.levels.size, None))
            share, at_best = _shares_inside(quoted, *self._bids_and_asks())
            metrics["inside_bid_ask"] = share
            if at_best < settings.min_inside_bid_ask:
                failures.append(_missed_share("vanillas", share, "min_inside_bid_ask", settings))
        details = VANILLA_SCHEMA.dataset(
            check_expiry=self.expiries,
            check_delta=CALL_DELTAS,
            check_strike=self.strikes,
            check_error_bp=errors,
            check_stderr_bp=noise,
        )
        return Check(metrics, details, failures=tuple(failures))

    def _errors_bp(self, prices: Prices) -> tuple[Floats, Floats]:
        """Return the vol errors on the grid of deltas, and their standard errors."""
        curves, times, levels = self.curves, self.times, self.levels
        target = self.surface.implied_vol(times, self.strikes)
        vega = curves.discount(times) * curves.forward(times) * black.vega(times, levels, target)
        vols = implied_vols(self.contracts[: levels.size], prices.value, curves)
        # A price that implies no vol is a gross miss.
        errors = np.nan_to_num(vols).reshape(levels.shape) - target
        return _BP * errors, _BP * prices.stderr.reshape(levels.shape) / vega

    def _bids_and_asks(self) -> tuple[Floats, Floats]:
        curves, quotes = self.curves, self.quotes
        forwards = curves.forward(quotes.expiry)
        moneyness, scale = (
            np.log(quotes.strike / forwards),
            curves.discount(quotes.expiry) * forwards,
        )
        bid, ask = (
            black.otm_price(quotes.expiry, moneyness, v) for v in (quotes.bid_vol, quotes.ask_vol)
        )
        return scale * bid, scale * ask


def _out_of_the_money(expiries: Floats, strikes: Floats, curves: Curves) -> list[Contract]:
    calls = (strikes >= curves.forward(expiries)).tolist()
    return [
        European(expiry, Payoff.call(strike) if call else Payoff.put(strike))
        for expiry, strike, call in zip(expiries.tolist(), strikes.tolist(), calls, strict=True)
    ]


def _missed_vol_gates(
    errors: Floats, noise: Floats, expiries: Floats, settings: Settings
) -> Iterator[str]:
    sizes = np.abs(errors)
    if (sizes - noise).mean() > settings.max_mean_error_bp:
        yield (
            f"the mean vol error, {sizes.mean():.3g} bp, is above "
            f"max_mean_error_bp = {settings.max_mean_error_bp:g}"
        )
    excess = sizes - _NOISE_ALLOWANCE * noise
    if excess.max() > settings.max_worst_error_bp:
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        yield (
            f"the vol error at {expiries[row]:.4g} years and call delta {CALL_DELTAS[column]:g}, "
            f"{sizes[row, column]:.3g} bp, is above "
            f"max_worst_error_bp = {settings.max_worst_error_bp:g}"
        )


class _ExoticBook:
    """The quoted exotics that a model can price."""

    def __init__(self, market: Market, pricer: Pricer) -> None:
        self.quotes, self.spot = market.exotics, market.curves.spot
        every = [contract_from(quote.terms, market.clock) for quote in self.quotes]
        self.priced = np.array([pricer.engine_for(each) is not None for each in every], bool)
        self.contracts = [each for each, can in zip(every, self.priced, strict=True) if can]

    def judge(self, prices: Prices, settings: Settings) -> Check:
        if not self.quotes:
            return Check({})
        bid, ask = np.array([(quote.bid, quote.ask) for quote in self.quotes]).T
        priced, metrics, failures = self.priced, {}, []
        if self.contracts:
            misses = np.abs(prices.value - 0.5 * (bid + ask)[priced])
            sizes = [contract.notional(self.spot) for contract in self.contracts]
            metrics["exotics_mean_error"] = float(np.mean(misses / sizes))
        if (spread := priced & (ask > bid)).any():
            share, at_best = _shares_inside(prices.part(spread[priced]), bid[spread], ask[spread])
            metrics["exotics_inside_bid_ask"] = share
            if at_best < settings.min_exotics_inside_bid_ask:
                gate = "min_exotics_inside_bid_ask"
                failures.append(_missed_share("exotics", share, gate, settings))
        value, stderr = np.full((2, priced.size), np.nan)
        value[priced], stderr[priced] = prices.value, prices.stderr
        details = EXOTIC_SCHEMA.dataset(
            check_exotic=[quote.terms.id for quote in self.quotes],
            check_exotic_price=value,
            check_exotic_stderr=stderr,
            check_exotic_bid=bid,
            check_exotic_ask=ask,
        )
        unchecked = f"{np.sum(~priced)} quoted exotics are not checked: the model cannot price them"
        return Check(metrics, details, () if priced.all() else (unchecked,), tuple(failures))


def _shares_inside(prices: Prices, bid: Floats, ask: Floats) -> tuple[float, float]:
    """Return the share inside bid-ask, and the share that could be within the engines' errors."""
    outside = np.maximum(bid - prices.value, prices.value - ask)
    allowance = _NOISE_ALLOWANCE * prices.stderr + prices.grid_error
    return float(np.mean(outside <= 0.0)), float(np.mean(outside <= allowance))


def _missed_share(quotes: str, share: float, gate: str, settings: Settings) -> str:
    least = getattr(settings, gate)
    return f"{share:.1%} of the {quotes} are inside bid-ask, below {gate} = {least:g}"
