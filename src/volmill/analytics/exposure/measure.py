"""`volmill.exposure`: checks a netting set and its settings, values it, and warns of doubts."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from volmill.analytics.exposure.credit import Credit
from volmill.analytics.exposure.dates import ProfileDates
from volmill.analytics.exposure.netting import Delegate, ExposureEngines, NettingSet
from volmill.analytics.exposure.profile import Profile
from volmill.analytics.exposure.result import Exposure, Method
from volmill.analytics.exposure.settings import ExposureSettings
from volmill.analytics.exposure.trades import NettedTrade
from volmill.analytics.positions import Position, positions, require_model
from volmill.analytics.pricers import origin_of
from volmill.engines import grids
from volmill.engines.dynamics import Simulator
from volmill.engines.pde.solver import DiffusionSolver
from volmill.errors import InputError, UnsupportedContractError, VolmillWarning
from volmill.io.description import checked
from volmill.kernels.jit import Floats
from volmill.models.base import Model
from volmill.models.clv import drift
from volmill.models.local_vol import LocalVol
from volmill.products.european import European, cash_at
from volmill.products.payoff import Payoff
from volmill.products.rows import describe

_MOST_VALUES = {"pde": 1 << 26, "regression": 1 << 23}  # dates times paths
_ONE_DAY = 1.0 / 365.0
_NO_TRADE = NettedTrade(0.0, cash_at(_ONE_DAY, 0.0), (), [_ONE_DAY])  # for a book that has ended
_LEAST_SIZE = 1e-4  # of the gross notional: trades that cancel leave only rounding
_ERROR_WORTH_A_WARNING = 0.05  # of the largest mean absolute value


@runtime_checkable
class _Drifting(Protocol):
    """A model whose spot is not a martingale."""

    def conditional_drift(self, expiry: float) -> Floats: ...


def exposure(contracts: Any, model: Model, *, fixings: Any = None, **settings: Any) -> Exposure:
    """Return the exposure of a netting set by date, and its CVA and DVA.

    Parameters
    ----------
    contracts
        The trades of one netting set, on one underlying, as for `price`.
    model
        A model of a run that has paths, such as `run["lv"]`.
    fixings
        A table `date,spot` of the past, for trades that have begun.
    dates
        How many, evenly spaced up to the last payment (50); or a step such as "1M"; or a list of
        dates, tenors and years.
    paths, seed
        For Monte Carlo: 20,000 and 0.
    quantile
        The quantile that defines PFE: 0.95.
    threshold, own_threshold, margin_period
        Naming any of these makes a collateral agreement. The counterparty posts what it owes
        beyond `threshold` (0), and we do beyond `own_threshold` (the same; infinite if we never
        post). The margin period of risk is in calendar days (14).
    spread, hazard, recovery
        For CVA: the counterparty's flat credit spread, or its hazard rate, which is a number, a
        table `expiry,hazard` or a dict of the two. Recovery is 0.4.
    own_spread, own_hazard, own_recovery
        The same for DVA.

    Returns
    -------
    Exposure
        `profile` is a DataFrame with a row for today and for each date, and columns such as `epe`,
        `ene` and `pfe`. `value` is today's value. `cva` and `dva` are None without a spread or a
        hazard rate. All amounts are in domestic currency.
    """
    return Study.of(contracts, model, settings, fixings).run(model)


@dataclass(frozen=True, eq=False)
class Study:
    """A calculation whose input has passed every check. It is plain data, and reads no file."""

    trades: Sequence[NettedTrade]
    due: float
    """What the trades that end today pay, in domestic currency."""
    statuses: Mapping[str, int]
    settings: ExposureSettings
    dates: ProfileDates
    credits: tuple[Credit | None, Credit | None]
    method: Method

    @classmethod
    def of(cls, contracts: Any, model: Model, keys: Mapping[str, Any], fixings: Any = None) -> Self:
        settings = checked(ExposureSettings, keys, "exposure")
        _simulator_of(model)
        clock, book = model.context.clock, positions(contracts, model, fixings)
        _check_support(book, model)
        live = [(each.quantity, each.contract) for each in book if each.contract]
        engines = engines_of(model, max((each.expiry for _, each in live), default=_ONE_DAY))
        trades = [engines.trade(*each) for each in live] or [_NO_TRADE]
        payments = [trade.payment_times for trade in trades]
        asked = settings.times(clock, max(times[-1] for times in payments))
        dates = ProfileDates.of(asked, payments, settings.collateral)
        regressed = engines.is_proxy or any(trade.legs is None for trade in trades)
        method: Method = "regression" if regressed else "pde"
        if (count := dates.valued.size) * settings.paths > _MOST_VALUES[method]:
            raise InputError(
                f"{settings.paths:,} paths are too many for the {count:,} dates that have to be "
                f"valued; take at most {_MOST_VALUES[method] // count:,}"
            )
        due = sum(each.quantity * each.due for each in book)
        statuses: dict[str, int] = dict(Counter(each.status for each in book))
        return cls(trades, due, statuses, settings, dates, settings.credits(clock), method)

    def netting_set(self, model: Model) -> NettingSet:
        engines, settings = engines_of(model, self._last_expiry), self.settings
        return NettingSet(self.trades, engines, self.dates.valued, settings.paths, settings.seed)

    def run(self, model: Model, delegate: Delegate | None = None) -> Exposure:
        settings, context, netting_set = self.settings, model.context, self.netting_set(model)
        values = netting_set.values(delegate)
        values.due[0] += self.due
        profile = Profile.of(
            values, self.dates, settings.collateral, context.curves, settings.quantile
        )
        spot = context.curves.spot
        gross = sum(abs(trade.quantity) * trade.contract.notional(spot) for trade in self.trades)
        sizes = (float(np.abs(row).mean()) for row in (*values.held, *values.due))
        size = max(*sizes, _LEAST_SIZE * gross)
        relative_error = profile.error.max() / size if size else 0.0
        for message in self._warnings(model, netting_set.engines.is_proxy, relative_error):
            warnings.warn(message, VolmillWarning, stacklevel=3)
        shown, statuses = self.dates.shown, self.statuses
        result = Exposure.of(profile, shown, context, self.credits, self.method, statuses)
        result.profile.attrs.update(origin_of(model))
        return result

    @property
    def _last_expiry(self) -> float:
        return max(trade.contract.expiry for trade in self.trades)

    def _warnings(self, model: Model, is_proxy: bool, relative_error: float) -> Iterator[str]:
        clock, breaks = model.context.curves.variance_time, model.surface.breaks
        horizon = float(clock.of(self._last_expiry))
        if isinstance(model, _Drifting):
            fault = drift.describe(self._last_expiry, model.conditional_drift(self._last_expiry))
            better = "elv" if model.context.basket else "bass or lv"
            yield f"under {model.name} {fault}; future values carry that, so prefer {better}"
        if breaks.size and horizon > breaks[-1] + grids.SAME_TIME:
            last = clock.years(breaks[-1])
            yield f"vols are extrapolated past the last quoted expiry, {last:.4g} years"
        if is_proxy and any(trade.legs and trade.contract.exercise_right for trade in self.trades):
            yield (
                f"under {model.name} options are exercised when it would be best under local vol, "
                "which understates their value"
            )
        if relative_error > _ERROR_WORTH_A_WARNING:
            yield (
                f"future values are uncertain by up to {relative_error:.0%} of their usual size; "
                "see valuation_error"
            )


def engines_of(model: Model, horizon: float) -> ExposureEngines:
    """Return the model's simulator, and a solver that reaches so many calendar years."""
    simulator, curves = _simulator_of(model), model.context.curves
    martingale = not isinstance(model, _Drifting)
    longest = European(float(curves.variance_time.of(horizon)), Payoff.call(curves.spot))
    for solver in model.engines().solvers:
        if isinstance(solver, DiffusionSolver) and solver.can_price(longest):
            return ExposureEngines(simulator, solver, curves, False, martingale)
    context = replace(model.context, models={"surface": model.surface})
    proxy = DiffusionSolver(LocalVol.of(context).diffusion, curves)
    return ExposureEngines(simulator, proxy, curves, True, martingale)


def _check_support(book: Sequence[Position], model: Model) -> None:
    refusal = model.engines().refusal
    for each in book:
        if each.contract and (reason := refusal(each.contract)):
            raise UnsupportedContractError(
                f"{describe(each.terms)}: model '{model.name}' cannot value this "
                f"{each.terms.product}: {reason}; model 'lv' can"
            )


def _simulator_of(model: Model) -> Simulator:
    if simulator := require_model(model).engines().simulator:
        return simulator
    other = "elv" if model.context.basket else "lv"
    raise InputError(
        f"model '{model.name}' has no paths, which exposure needs; model '{other}' has"
    )
