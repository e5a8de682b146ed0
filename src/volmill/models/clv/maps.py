"""The map from a kernel's state to log-moneyness, g = F_S^-1(F_X(x)), at any date."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from volmill.errors import FitError
from volmill.kernels.fit.halving import REACH
from volmill.kernels.jit import Floats
from volmill.kernels.math import hermite
from volmill.models.clv.cubic import Cubic
from volmill.models.clv.points import normal_points, stretched
from volmill.models.clv.process import Process
from volmill.models.clv.quantiles import smile_curve
from volmill.models.settings import SettingsTable
from volmill.models.surfaces.base import Surface

EARLIEST = 1e-4
"""Maps settle as time falls to 0, so this one, at 53 minutes, serves all earlier times.

Only a quoted expiry comes sooner.
"""

_MOST_REMEMBERED = 4096
_SAMPLES_PER_GAP = 32
_LIKELY = np.array([-6.0, 6.0])
_ENDS = np.array([-REACH, REACH])


class Collocation(SettingsTable):
    """How maps are built. All but `tolerance` serve to reproduce the papers' few-node maps."""

    tolerance: float = Field(
        3e-5, ge=1e-8, le=0.1, description="Error of a map in normal score, about that of vol / vol"
    )
    nodes: int | None = Field(
        None, ge=2, le=24, description="A fixed number of nodes, in place of a tolerance"
    )
    points: Literal["normal", "gauss"] = Field(
        "normal", description="Gauss points of the normal law mapped to the kernel, or its own"
    )
    stretch: float | None = Field(
        None, gt=0.5, lt=1.0, description="Probability below the last node and above the first"
    )
    interpolation: Literal["cubic", "lagrange"] = Field(
        "cubic", description="Monotone cubic, or one barycentric Lagrange polynomial"
    )

    @model_validator(mode="after")
    def _need_nodes(self) -> Self:
        chosen = self.points != "normal" or self.stretch or self.interpolation != "cubic"
        if chosen and self.nodes is None:
            raise ValueError("points, stretch and interpolation need a number of nodes")
        return self


class CurveCache:
    """The curves of the dates asked for most recently."""

    def __init__(self) -> None:
        self._curves: OrderedDict[float, Cubic] = OrderedDict()

    def get(self, time: float, build: Callable[[float], Cubic]) -> Cubic:
        curve = self._curves.pop(time, None) or build(time)
        self._curves[time] = curve
        if len(self._curves) > _MOST_REMEMBERED:
            self._curves.popitem(last=False)
        return curve


@dataclass(frozen=True, eq=False)
class Marginals:
    """A surface's quantile curves, which every kernel tried on it shares."""

    surface: Surface
    tolerance: float
    _cache: CurveCache = field(default_factory=CurveCache)

    def at(self, time: float) -> Cubic:
        return self._cache.get(time, lambda t: smile_curve(self.surface.smile(t), self.tolerance))


@dataclass(frozen=True, eq=False)
class Maps:
    """The map from the kernel's state to log-moneyness, at any variance time."""

    marginals: Marginals
    process: Process
    rule: Collocation
    stored: dict[float, Cubic] = field(default_factory=dict)
    """The maps of the quoted expiries. Other dates are collocated when first needed."""
    _cache: CurveCache = field(default_factory=CurveCache)

    @cached_property
    def _earliest(self) -> float:
        return float(self.marginals.surface.breaks.min(initial=EARLIEST))

    def at(self, time: float) -> Cubic:
        time = max(float(time), self._earliest)
        return self.stored.get(time) or self._cache.get(time, self._collocate)

    def reach(self, time: float) -> Floats:
        """Return the states between which the kernel is all but certain to lie."""
        return self.at(time).inverse(self.marginals.at(max(time, self._earliest))(_LIKELY))

    def log_moneyness(self, times: Floats, states: Floats) -> Floats:
        result = np.empty(states.shape)
        for time, row, out in zip(times, states, result, strict=True):
            self.at(time)(row, out)
        return result

    def state(self, times: Floats, log_moneyness: Floats) -> Floats:
        rows = zip(times, log_moneyness, strict=True)
        return np.array([self.at(time).inverse(row) for time, row in rows])

    def _collocate(self, time: float) -> Cubic:
        kernel, market = self.process.quantiles(time, self.rule.tolerance), self.marginals.at(time)
        if self.rule.nodes is None:
            return matching_map(kernel, market)
        return _few_node_map(self, time, kernel, node_scores(self.process, kernel, time, self.rule))


def collocate(expiry: float, maps: Maps) -> Cubic:
    """Return one maturity's map. It is the task that a fit hands out."""
    return maps.at(expiry)


def matching_map(kernel: Cubic, market: Cubic) -> Cubic:
    """Return the map between two quantile curves, on the nodes of both.

    Past `REACH` it takes its central slope. Grids and barriers reach that far at early dates,
    and a fat wing's own slope would send spot to overflow there.
    """
    scores = np.concatenate([kernel.x, market.x, _ENDS])
    scores = np.sort(scores[np.abs(scores) <= REACH])
    return Cubic.through(*hermite.matched(kernel.nodes, market.nodes, scores))


def node_scores(process: Process, kernel: Cubic, time: float, rule: Collocation) -> Floats:
    """Return the normal scores of a map's fixed number of nodes."""
    assert rule.nodes is not None
    if rule.points == "gauss":
        scores = kernel.inverse(process.gauss_points(time, rule.nodes))
    else:
        scores = normal_points(rule.nodes)
    return scores if rule.stretch is None else stretched(scores, rule.stretch)


def interpolant(points: Floats, values: Floats, rule: Collocation) -> Callable[[Floats], Floats]:
    """Fritsch and Carlson's (1980) cubic, or the polynomial of Berrut and Trefethen (2004)."""
    from scipy.interpolate import BarycentricInterpolator, PchipInterpolator

    if rule.interpolation == "cubic":
        return PchipInterpolator(points, values)  # type: ignore[no-any-return]
    return BarycentricInterpolator(points, values, rng=0)  # type: ignore[no-any-return]


def _few_node_map(maps: Maps, time: float, kernel: Cubic, scores: Floats) -> Cubic:
    """Interpolate spot in the kernel's variable between the nodes; ln(spot) is straight beyond."""
    process = maps.process
    nodes, levels = kernel(scores), maps.marginals.at(time)(scores)
    spot = interpolant(process.variable(nodes), np.exp(levels), maps.rule)
    positions = np.arange((nodes.size - 1) * _SAMPLES_PER_GAP + 1) / _SAMPLES_PER_GAP
    states = kernel(np.interp(positions, np.arange(nodes.size), scores))
    values = spot(process.variable(states))
    if not (np.diff(values) >= 0.0).all():
        raise FitError(
            f"the {maps.rule.interpolation} map through {nodes.size} nodes does not rise at "
            f'{time:.4g} years; use interpolation = "cubic", a stretch, or no fixed nodes'
        )
    slopes = np.gradient(np.log(values), states, edge_order=2).clip(0.0)
    slopes[[0, -1]] = (np.diff(levels) / np.diff(nodes))[[0, -1]]
    return Cubic.through(states, np.log(values), slopes)
