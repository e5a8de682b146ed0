"""Names the exotics that a model was fitted to and misses, and fails it if it meets few."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from volmill.kernels.jit import Bools
from volmill.market.market import Market
from volmill.market.terms import ExoticQuote
from volmill.messages import first_few
from volmill.models.base import Job
from volmill.models.candidates import ExoticQuotes
from volmill.models.check import Check
from volmill.models.settings import SettingsTable
from volmill.products.base import Contract, Form
from volmill.products.rows import contract_from

_USUAL_HALF_SPREAD = 2.5e-3  # of a touch's payout; it stands in where a quote has no spread
_OPTION_SHARE = 0.1  # an option's size, against a foreign touch's
_NOISE_ALLOWANCE = 3.0  # standard errors
_MOST_NAMED = 50


class MissGate(SettingsTable):
    """The gate of a model with enough parameters to meet its exotics."""

    min_fitted_inside_bid_ask: float = Field(
        0.5, ge=0.0, le=1.0, description="Gate on the share of fitted exotics inside bid-ask"
    )
    tolerated_exotic_miss: float = Field(
        0.0, ge=0.0, description="A mean miss, as a share of payout, under which that gate passes"
    )


class LooseMissGate(MissGate):
    """One or two parameters cannot meet many tight quotes, so a mean miss of 1% is let through."""

    tolerated_exotic_miss: float = Field(
        0.01, ge=0.0, description=MissGate.model_fields["tolerated_exotic_miss"].description
    )


def quote_size(contract: Contract, spot: float) -> float:
    """Return a touch's payout, or the like for an option: a tenth of spot."""
    is_option = isinstance(contract, Form) and contract.payoff.is_vanilla
    return contract.notional(spot) * (_OPTION_SHARE if is_option else 1.0)


def half_spread(quote: ExoticQuote, contract: Contract, spot: float) -> float:
    return 0.5 * (quote.ask - quote.bid) or _USUAL_HALF_SPREAD * quote_size(contract, spot)


def outside_bid_ask(check: Check, market: Market) -> Bools:
    """Return which exotics the check puts outside bid-ask beyond its noise, or cannot price."""
    quotes, spot, details = market.exotics, market.curves.spot, check.details
    allowed = [half_spread(q, contract_from(q.terms, market.clock), spot) for q in quotes]
    errors = np.abs(details["check_exotic_price"].values - [quote.mid for quote in quotes])
    return np.asarray(
        ~(errors <= allowed + _NOISE_ALLOWANCE * details["check_exotic_stderr"].values)
    )


def with_misses(check: Check, job: Job[Any], fitted: Bools | None = None) -> Check:
    """Judge the `fitted` exotics, by default all whose price the vanillas leave open."""
    ids = check.details["check_exotic"].values
    if fitted is None:
        fitted = np.isin(ids.tolist(), ExoticQuotes.of(job.market).ids)
    missed = fitted & outside_bid_ask(check, job.market)
    share, least = 1.0 - float(missed[fitted].mean()), job.settings.min_fitted_inside_bid_ask
    quotes, spot = job.market.exotics, job.market.curves.spot
    sizes = [quote_size(contract_from(quote.terms, job.market.clock), spot) for quote in quotes]
    errors = np.abs(check.details["check_exotic_price"].values - [quote.mid for quote in quotes])
    miss = float(np.mean((errors / sizes)[fitted]))
    fails = share < least and not miss < job.settings.tolerated_exotic_miss
    warning = f"fitted but outside bid-ask: {named(ids[missed].tolist())}"
    failure = (
        f"{share:.1%} of the fitted exotics are inside bid-ask, "
        f"below min_fitted_inside_bid_ask = {least:g}; the mean miss is {miss:.2%} of payout, "
        f"and tolerated_exotic_miss is {job.settings.tolerated_exotic_miss:g}; "
        "check the quotes, give the model its parameters, or leave it out of the models"
    )
    return replace(
        check,
        metrics={**check.metrics, "fitted_inside_bid_ask": share},
        warnings=check.warnings + (warning,) * bool(missed.any()),
        failures=check.failures + (failure,) * fails,
    )


def named(ids: Sequence[str]) -> str:
    return first_few([f"'{name}'" for name in ids], _MOST_NAMED)
