"""The trend: a local vol that is smooth in strike and time, and the prior on its coefficients.

Local variance is a hyperbola in log-moneyness, as Heston's nearly is, so both wings are linear.
Three terms that steepen the wings, and cosines in u = asinh(log-moneyness / scale), correct its
logarithm. The hyperbola's parameters and those weights are in turn sums of cosines in log time,
and each period between expiries may add a level, a skew and a curvature of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from volmill.kernels.jit import Floats, Ints
from volmill.models.surface_fit.trend_grid import (
    COSINES,
    CURVATURE,
    LEFT,
    LEVEL,
    RIGHT,
    SCALE,
    SHIFT,
    SKEW,
    TILT,
    UPTURN,
    WIDTH,
    TrendGrid,
)
from volmill.models.surfaces.ramps import Ramps

_ONSET = 0.3  # of the first expiry: log time is ln(time + onset), so that today has one too
_TIME_MARGIN, _U_MARGIN = 1.5, 0.8
_TIME_LENGTH, _U_LENGTH = 1.5, 0.5  # over which the prior's functions are correlated
_TIME_FREQUENCY, _U_FREQUENCY = 3.5, 11.0  # the highest
_KNOTS_PER_E_FOLD = 3.5  # of the stored local vol, in time
_WIDEST_U = 3.0

# For each smooth feature, the prior deviation of its mean, its slope in log time, and the rest.
_DEVIATIONS = {
    LEVEL: (1.0, 0.05, 0.1),
    WIDTH: (1.0, 0.3, 0.3),
    TILT: (1.0, 0.1, 0.15),
    SHIFT: (0.2, 0.05, 0.05),
    LEFT: (0.3, 0.15, 0.15),
    RIGHT: (0.3, 0.15, 0.15),
    UPTURN: (0.4, 0.05, 0.0),
}
_COSINE_DEVIATION, _PERIOD_DEVIATION = 0.2, 0.01
_TIME_DECAY, _U_DECAY = 3.0, 5.0

# What the quotes may change in the prior: five log variances, and three rates of spectral decay.
_LEVELS, _SHAPES, _RIPPLES, _OWN_LEVELS, _OWN_SHAPES, _IN_TIME, _RIPPLES_IN_TIME, _IN_U = range(8)
_OWN_GROUPS = {LEVEL: _OWN_LEVELS, SKEW: _OWN_SHAPES, CURVATURE: _OWN_SHAPES}
LATITUDES = np.array([3.0, 2.0, 2.0, 5.0, 5.0, 1.0, 1.0, 0.5])
"""The prior deviation of each of those."""
EXACT_PRIOR = np.array([1.0, 1.5, 1.0, -2.0, -3.0, 0.0, -1.0, 0.0])
"""Those changes for a table of exact vols, where they are not learnt."""


@dataclass(frozen=True, eq=False)
class _Coefficient:
    """One coefficient: a feature, times a function of time."""

    feature: int
    mode: int
    """Index into the functions of time: a constant, a line, the cosines, and each period's box."""
    variance: float
    exposures: dict[int, float]
    """The change in its log variance for each change in the prior."""


@dataclass(frozen=True, eq=False)
class Trend:
    expiries: Floats
    vol_line: Floats
    """Slope and intercept of log at-the-money vol against log time."""
    u_range: tuple[float, float]

    @classmethod
    def for_quotes(cls, expiries: Floats, vols: Floats, lowest: Floats, highest: Floats) -> Self:
        """Take each expiry's at-the-money vol, and the log-moneyness of its outermost quotes."""
        clock, logs = np.log(expiries + _ONSET * expiries[0]), np.log(vols)
        centred = clock - clock.mean()
        slope = np.clip(centred @ logs / (centred @ centred + 1.0), -0.25, 0.25)
        line = np.array([slope, logs.mean() - slope * clock.mean()])
        scales = SCALE * cls(expiries, line, (0.0, 0.0)).deviation(expiries)
        reach = np.arcsinh([(-lowest / scales).max(), (highest / scales).max()])
        low, high = np.clip(reach, 0.5, _WIDEST_U) + _U_MARGIN
        return cls(expiries, line, (-low, high))

    def clock(self, times: Floats) -> Floats:
        """Return log time."""
        return np.asarray(np.log(times + _ONSET * self.expiries[0]))

    def knots(self, start: float, end: float, per_e_fold: float, fineness: int = 1) -> Floats:
        """Return the ends of steps that are even in log time, and at least so many to its unit."""
        first, last = self.clock(np.array([start, end]))
        count = fineness * int(np.ceil((last - first) * per_e_fold))
        knots = np.exp(np.linspace(first, last, 1 + count)) - _ONSET * self.expiries[0]
        knots[0], knots[-1] = start, end
        return np.asarray(knots)

    def ramps(self, expiries: Floats, levels: Floats) -> Callable[[Floats], list[Ramps]]:
        """Return the map from coefficients to each period's local vol, as a surface stores it."""
        times = [self.knots(*ends, _KNOTS_PER_E_FOLD) for ends in pairwise([0.0, *expiries])]
        counts = [each.size for each in times]
        grid = self.on(np.concatenate(times), levels, np.repeat(expiries, counts))

        def ramps(coefficients: Floats) -> list[Ramps]:
            vols = np.split(
                np.sqrt(grid.variances(coefficients)), np.cumsum(counts[:-1], dtype=int)
            )
            return [Ramps(*pair) for pair in zip(times, vols, strict=True)]

        return ramps

    def deviation(self, times: Floats) -> Floats:
        """Return a smooth stand-in for the standard deviation of log-moneyness."""
        clock = self.clock(times)
        return np.asarray(np.exp(np.polyval(self.vol_line, clock) + 0.5 * clock))

    @property
    def variances(self) -> Floats:
        """The prior variance of each coefficient, before the quotes change it."""
        return np.array([column.variance for column in self._columns])

    @property
    def exposures(self) -> Floats:
        """The change in each coefficient's log variance for each change in the prior."""
        changes = range(LATITUDES.size)
        return np.array([[each.exposures.get(j, 0.0) for j in changes] for each in self._columns])

    @cached_property
    def features(self) -> Ints:
        return np.array([column.feature for column in self._columns])

    @property
    def own_columns(self) -> Ints:
        """The coefficients that each period has to itself, by period. They come last."""
        size, periods = len(self._columns), self.expiries.size
        return np.arange(size - len(_OWN_GROUPS) * periods, size).reshape(periods, -1)

    def on(self, times: Floats, log_moneyness: Floats, ends: Floats | None = None) -> TrendGrid:
        """Lay the trend on a grid. `ends` tell the period of a time that starts one."""
        loadings = self.loadings(times, ends)
        log_vol = np.asarray(np.polyval(self.vol_line, self.clock(times)), float)
        deviations = self.deviation(times)[:, None]
        return TrendGrid(log_moneyness, deviations, self.u_range, self.features, loadings, log_vol)

    def loadings(self, times: Floats, ends: Floats | None = None) -> Floats:
        """Return what each coefficient adds to its feature's weight, by time."""
        start, length = self._time_range
        clock = self.clock(times) - start
        periods = np.searchsorted(self.expiries[:-1], times if ends is None else ends)
        modes = np.column_stack(
            [
                np.ones(times.size),
                clock - 0.5 * length,
                np.cos(np.outer(clock, self._frequencies)),
                np.eye(self.expiries.size)[periods],
            ]
        )
        return np.ascontiguousarray(modes[:, [column.mode for column in self._columns]])

    @cached_property
    def _time_range(self) -> tuple[float, float]:
        first, last = self.clock(np.array([0.0, self.expiries[-1]]))
        return first - _TIME_MARGIN, last - first + 2.0 * _TIME_MARGIN

    @cached_property
    def _frequencies(self) -> Floats:
        gap = np.pi / self._time_range[1]
        return np.arange(gap, _TIME_FREQUENCY, gap)

    @cached_property
    def _columns(self) -> list[_Coefficient]:
        """The prior's spectra are Matern's: a power of 1 + (frequency * length)^2."""
        columns, in_time = [], -np.log1p((self._frequencies * _TIME_LENGTH) ** 2)
        density = 2.0 * _TIME_LENGTH * self._frequencies[0] * np.exp(_TIME_DECAY * in_time)
        for feature, (mean, slope, rest) in _DEVIATIONS.items():
            columns += [
                _Coefficient(feature, 0, mean**2, {}),
                _Coefficient(feature, 1, slope**2, {}),
            ]
            group = _LEVELS if feature == LEVEL else _SHAPES
            columns += [
                _Coefficient(
                    feature, 2 + j, rest**2 * density[j], {group: 1.0, _IN_TIME: in_time[j]}
                )
                for j in range(density.size if rest else 0)
            ]
        gap = np.pi / (self.u_range[1] - self.u_range[0])
        for i, frequency in enumerate(np.arange(gap, _U_FREQUENCY, gap)):
            in_u = -np.log1p((frequency * _U_LENGTH) ** 2)
            variance = _COSINE_DEVIATION**2 * 2.0 * _U_LENGTH * gap * np.exp(_U_DECAY * in_u)
            exposures = {_RIPPLES: 1.0, _IN_U: in_u + 1.0}
            columns.append(_Coefficient(COSINES + i, 0, variance, exposures))
            highest = 0.9 * _TIME_FREQUENCY * (1.0 - frequency / _U_FREQUENCY)
            columns += [
                _Coefficient(
                    COSINES + i,
                    2 + j,
                    variance * density[j],
                    exposures | {_RIPPLES_IN_TIME: in_time[j]},
                )
                for j in range(np.searchsorted(self._frequencies, highest))
            ]
        # A short period's mean is the more likely to stray, as that of white noise is.
        lengths = np.diff(self.clock(np.r_[0.0, self.expiries]))
        return columns + [
            _Coefficient(feature, 2 + density.size + j, _PERIOD_DEVIATION**2 / length, {group: 1.0})
            for j, length in enumerate(np.maximum(lengths, 0.01))
            for feature, group in _OWN_GROUPS.items()
        ]
