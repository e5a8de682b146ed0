"""Prices a book on shared paths of any simulator, a block at a time.

Wherever the time step matters, each path is also run on a grid half as fine. A pilot halves the
step until the difference is lost in the noise, and what remains of it enters the standard error.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volmill.engines.dynamics import Simulator
from volmill.engines.mc.book import Estimate, SimulatedBook
from volmill.engines.mc.sampling import REPLICATES
from volmill.engines.refinement import tolerance
from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.market.curves import Curves
from volmill.products.base import Contract

DEFAULT_PATHS = 1 << 16
FEWEST_PATHS, MOST_PATHS = 2 * REPLICATES, 1 << 30
MOST_SEED = (1 << 63) - 1
MOST_DATES = 10_000
"""Distinct dates in one book."""
_PILOT_SHARE = 8
_FIRST_PATHS = 1 << 12  # on the way to a tolerance


def simulate(
    simulator: Simulator,
    contracts: Sequence[Contract],
    curves: Curves,
    *,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    level: int | None = None,
    bumps: Sequence[float] | None = None,
    like: tuple[Simulator, Curves] | None = None,
) -> Estimate:
    """Value `contracts` together. Memory does not grow with `paths`.

    A given `level` skips the pilot and the coarse paths: there are about 8 * 2^level steps to each
    expiry, and simulators with the same breaks and drivers get the same random numbers. `bumps`
    multiply today's spot for each contract. Two calls on different variance clocks share their
    paths if each names the other's simulator and curves as `like`.
    """
    check_sampling(paths, seed)
    book = _book(simulator, contracts, curves, paths, seed, bumps)
    if like and level is not None:
        book = replace(book, like=_book(like[0], contracts, like[1], paths, seed, bumps))
    if level is not None or not book.counts.any():
        return _at_level(book, paths, level or 0)
    pilot_paths = min(paths, max(paths // _PILOT_SHARE, DEFAULT_PATHS))
    negligible = 0.1 * np.array([tolerance(contract, curves.spot) for contract in contracts])
    pilot = _pilot(book, pilot_paths, 0.5 * np.sqrt(pilot_paths / paths), negligible, book.levels())
    return pilot if pilot.paths >= paths else book.run(paths, pilot.level, with_coarse=True)


def simulate_to(
    simulator: Simulator,
    contracts: Sequence[Contract],
    curves: Curves,
    *,
    errors: Floats,
    most_paths: int,
    seed: int = 0,
) -> Estimate:
    """Take as few steps and paths as bring each contract's standard error under its `errors`."""
    check_sampling(most_paths, seed)
    book = _book(simulator, contracts, curves, min(most_paths, DEFAULT_PATHS), seed)
    paths = min(_FIRST_PATHS, most_paths)
    estimate = _at_level(book, paths, 0) if not book.counts.any() else None
    while True:
        if book.counts.any():
            levels = range(estimate.level if estimate else 1, book.levels().stop)
            estimate = _pilot(book, paths, 0.0, 0.7 * errors, levels)
        assert estimate is not None
        # Noise is what more paths cure. The measured effect of the time step holds some too.
        rest = np.hypot(estimate.step_effect(2.0), estimate.exercise_error)
        shortfall = np.where(rest < errors, estimate.stderr, estimate.noise) / errors
        if shortfall.max() <= 1.0 or paths >= most_paths:
            return estimate
        paths = min(paths << int(np.ceil(1.5 * np.log2(shortfall.max()))), most_paths)
        if not book.counts.any():
            estimate = _at_level(book, paths, 0)


def _pilot(
    book: SimulatedBook, paths: int, share_of_noise: float, allowed: Floats, levels: range
) -> Estimate:
    """Return the estimate at the first level whose step has no more effect than is allowed."""
    # The more contracts, the larger the change that chance alone brings to one of them.
    chance = 0.5 + np.sqrt(2.0 * np.log(10.0 * len(book.contracts)))
    for level in levels[:-1]:
        if book.timeline(level).resolved:
            pilot = book.run(paths, level, with_coarse=True)
            slack = np.maximum(allowed, 0.5 * pilot.exercise_error)
            if (pilot.step_effect(chance) <= share_of_noise * pilot.noise + slack).all():
                return pilot
    return book.run(paths, levels[-1], with_coarse=True)


def check_sampling(paths: int, seed: int) -> None:
    for name, value, least, most in (
        ("paths", paths, FEWEST_PATHS, MOST_PATHS),
        ("seed", seed, 0, MOST_SEED),
    ):
        if not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(
                f"{name} must be a whole number from {least:,} to {most:,}, got {value!r}"
            )


def _book(
    simulator: Simulator,
    contracts: Sequence[Contract],
    curves: Curves,
    paths: int,
    seed: int,
    bumps: Sequence[float] | None = None,
) -> SimulatedBook:
    bumps = bumps or [1.0] * len(contracts)
    book = SimulatedBook(
        simulator, contracts, curves, int(seed), bumps, training_paths=int(paths) // 2
    )
    if len(book.dates) > MOST_DATES:
        raise InputError(
            f"these contracts have {len(book.dates):,} different dates and Monte Carlo takes "
            f"{MOST_DATES:,} at once; price them in parts"
        )
    return book


def _at_level(book: SimulatedBook, paths: int, level: int) -> Estimate:
    """Exact steps from date to date need no finer level."""
    return book.run(paths, level if book.counts.any() else 0, with_coarse=False)
