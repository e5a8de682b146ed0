"""What prices and risk share: a model's pricer, a contract's engine, and a result's origin."""

from dataclasses import replace
from typing import get_args

from volmill.analytics.positions import require_model
from volmill.engines.dynamics import members_of
from volmill.engines.mc.estimator import DEFAULT_PATHS, check_sampling
from volmill.engines.pricer import Engine, Pricer
from volmill.errors import InputError, UnsupportedContractError
from volmill.market.terms import Terms
from volmill.models.base import Model
from volmill.products.base import Contract
from volmill.products.rows import describe

_MOST_PATHS_FOR_TOLERANCE = 1 << 22


def pricer_of(
    model: Model, engine: Engine | None, paths: int | None, seed: int, tolerance: float | None
) -> Pricer:
    """Check a user's arguments, and return the pricer that they ask for."""
    require_model(model)
    if engine not in (None, *get_args(Engine)):
        raise InputError(f"engine must be 'pde' or 'mc', got {engine!r}")
    if tolerance is not None and not (isinstance(tolerance, float) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance must be a number from 1e-9 to 0.1, got {tolerance!r}")
    if paths is None:
        paths = DEFAULT_PATHS if tolerance is None else _MOST_PATHS_FOR_TOLERANCE
    check_sampling(paths, seed)
    return Pricer(model.engines(), model.context.curves, engine, paths, seed, tolerance=tolerance)


def engine_of(terms: Terms, contract: Contract, pricer: Pricer, model: str) -> Engine:
    """Return the engine that will price a contract, or raise an error that names one that can."""
    if engine := pricer.engine_for(contract):
        return engine
    start = f"{describe(terms)}: model '{model}' cannot price this {terms.product}"
    if other := replace(pricer, engine=None).engine_for(contract):
        raise UnsupportedContractError(f"{start} with engine '{pricer.engine}'; use '{other}'")
    if contract.needs_members and not members_of(pricer.engines.simulator):
        raise UnsupportedContractError(
            f"{start}: it has one spot, and this needs members of a basket; model 'multi-lv' can"
        )
    reason = pricer.engines.refusal(contract)
    raise UnsupportedContractError(f"{start}{f': {reason}' if reason else ''}; model 'lv' can")


def origin_of(model: Model) -> dict[str, str]:
    """Return the names of what a result was worked out from. A model in memory has no run."""
    context = model.context
    day, run = context.clock.today.isoformat(), context.run_id
    return {"underlying": context.underlying, "asof": day, "run": run, "model": model.name}
