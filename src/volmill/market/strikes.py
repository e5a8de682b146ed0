"""Strikes as traders name them: 110%, ATM and 25C, and the level that each stands for.

With s = vol sqrt(expiry) and k = ln(strike / forward), the size of a call's forward delta is
N(s/2 - k/s), or e^k N(-s/2 - k/s) when it is premium-adjusted; a put's has the opposite argument.
A spot delta is that times the foreign discount factor.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, Self

import numpy as np

from volmill.errors import InputError
from volmill.kernels.jit import Floats
from volmill.market.currencies import pair_of
from volmill.market.curves import Curves
from volmill.market.tenor import LONGEST_ROLL

VolByStrike = Callable[[Floats], Floats]
"""One expiry's Black vols at an array of strikes."""

_SEARCH = np.sinh(np.linspace(-4.0, 4.0, 161))  # in at-the-money deviations
_FARTHEST = 30.0  # log-moneyness

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_PER_CENT = re.compile(rf"{_NUMBER}%(s|spot|f|fwd|forward)?")
_DELTA = "(?:d|δ|delta)?"
_DELTA_FIRST = re.compile(rf"{_NUMBER}{_DELTA}(c|call|p|put)")
_DELTA_LAST = re.compile(rf"(c|call|p|put){_NUMBER}{_DELTA}")


class UnreachableStrikeError(InputError):
    """No strike has the delta that was asked for."""


@dataclass(frozen=True)
class DeltaConvention:
    """What delta and ATM mean in a market. The default is Black's forward delta and the forward."""

    spot_delta_until: float = 0.0
    """Deltas are spot deltas up to this many years, and forward deltas after."""
    premium_adjusted: bool | None = False
    """None where the market's quotes differ by row, so that a delta names no one strike."""
    delta_neutral: bool = False
    """Whether ATM is the strike of the straddle with no delta."""
    market_strangles: bool = False
    """Whether a butterfly is a broker's strangle, and not the mean of two vols less ATM."""

    @classmethod
    def of(cls, underlying: str, recorded: Mapping[str, str]) -> Self:
        """Return those that the reader recorded in `Market.conventions`, else the pair's usual."""
        if "fx.delta" not in recorded:
            if (pair := pair_of(underlying)) is None:
                return cls()
            until = (1.0 + LONGEST_ROLL) * pair.is_developed
            return cls(until, pair.premium_adjusted, not pair.is_latin_american, True)
        until = math.inf if recorded["fx.delta"] == "spot" else 0.0
        if switch := re.match(r"spot to (\S+) years", recorded["fx.delta"]):
            until = 1.005 * float(switch[1])  # it is recorded to three digits
        return cls(
            until,
            {"true": True, "false": False}.get(recorded["fx.premium_adjusted"]),
            recorded["fx.atm"] == "delta-neutral",
            recorded.get("fx.butterfly") != "smile",
        )

    def describe(self) -> dict[str, str]:
        """Return the conventions in words."""
        until = self.spot_delta_until
        basis = {0.0: "forward", math.inf: "spot"}.get(until)
        premium = {True: ", premium-adjusted", False: "", None: ", premium-adjusted by row"}
        return {
            "delta": (basis or f"spot to {until:.2g} years, then forward")
            + premium[self.premium_adjusted],
            "atm": "delta-neutral" if self.delta_neutral else "forward",
            "butterfly": "market" if self.market_strangles else "smile",
        }


@dataclass(frozen=True)
class NamedStrike:
    """A strike that only a market turns into a level."""

    kind: Literal["spot", "forward", "atm", "delta-neutral", "delta"]
    size: float = 1.0
    """The multiple of spot or of the forward; or the delta, from -1 to 1 and negative for a put."""

    def __str__(self) -> str:
        if self.kind == "delta":
            return f"{100.0 * abs(self.size):.10g}{'C' if self.size > 0.0 else 'P'}"
        if self.kind in ("spot", "forward"):
            return f"{100.0 * self.size:.10g}%{'F' * (self.kind == 'forward')}"
        return "ATM" if self.kind == "atm" else "DNS"

    def level(
        self, expiry: float, curves: Curves, vols: VolByStrike, convention: DeltaConvention
    ) -> float:
        """Return the strike at `expiry` calendar years. A delta is taken at that strike's vol."""
        if self.kind == "spot":
            return self.size * curves.spot
        forward = float(curves.forward(expiry))
        if self.kind == "forward" or (self.kind == "atm" and not convention.delta_neutral):
            return self.size * forward
        if convention.premium_adjusted is None:
            raise InputError(
                f"{self} names no one strike, as this market's deltas are premium-adjusted in some"
                " rows only; set fx.premium_adjusted"
            )

        def deviations(levels: Floats) -> Floats:
            # A strike that spot cannot reach, as under cash dividends, has no vol.
            return np.maximum(math.sqrt(expiry) * vols(forward * np.exp(levels)), 1e-12)

        is_spot = expiry <= convention.spot_delta_until
        foreign = float(curves.discount(expiry)) * forward / curves.spot if is_spot else 1.0
        level = self._solve(deviations, foreign, convention.premium_adjusted)
        if level is None:
            raise UnreachableStrikeError(f"at {expiry:.4g} years no strike is {self}")
        return forward * math.exp(level)

    def _solve(
        self, deviations: Callable[[Floats], Floats], foreign: float, adjusted: bool
    ) -> float | None:
        """Return the log-moneyness. Of two strikes with one call delta it is the higher."""
        from scipy.special import log_ndtr

        def excess(k: Floats) -> Floats:
            """It falls through zero at the strike."""
            s = deviations(k)
            d = (-0.5 if adjusted else 0.5) * s - k / s
            if self.kind != "delta":
                return d
            sign = math.copysign(1.0, self.size)
            logs = log_ndtr(sign * d) + adjusted * k - math.log(abs(self.size) / foreign)
            return np.asarray(sign * logs)

        central = float(deviations(np.zeros(1))[0])
        levels = np.clip(central * _SEARCH, -_FARTHEST, _FARTHEST)
        guess = -central * NormalDist().inv_cdf(self.size % 1.0) if self.kind == "delta" else 0.0
        for _ in range(3):
            values = excess(levels)
            falls = np.flatnonzero((values[:-1] > 0.0) & (values[1:] <= 0.0))
            if not falls.size:
                return None
            cell = falls[np.abs(levels[falls] - guess).argmin()]
            low, high = levels[cell : cell + 2]
            levels = np.linspace(low, high, 33)
        return float(low + (high - low) * values[cell] / (values[cell] - values[cell + 1]))


_AT_THE_MONEY = {
    "atm": NamedStrike("atm"),
    "atmf": NamedStrike("forward"),
    "atms": NamedStrike("spot"),
    "dns": NamedStrike("delta-neutral"),
}


def named_strike(text: str) -> NamedStrike | None:
    """Read 110% (of spot), 110%F (of the forward), ATM, ATMF, ATMS, DNS, 25C or 10P.

    Return None for any other text, a plain number included.
    """
    word = re.sub(r"[\s_]+|(?<=[a-z\d])-(?=[a-z])", "", text.lower())
    if word in _AT_THE_MONEY:
        return _AT_THE_MONEY[word]
    if match := _PER_CENT.fullmatch(word):
        if not (size := _number(match[1])) > 0.0:
            raise InputError(f"a strike in per cent must be above 0, got {text!r}")
        return NamedStrike("forward" if (match[2] or "s").startswith("f") else "spot", size)
    if match := _DELTA_FIRST.fullmatch(word):
        digits, side = match.groups()
    elif match := _DELTA_LAST.fullmatch(word):
        side, digits = match.groups()
    else:
        return None
    if not 0.01 <= (size := _number(digits)) < 1.0:
        raise InputError(f"a delta is in per cent, from 1 to under 100, such as 25C; got {text!r}")
    return NamedStrike("delta", size if side.startswith("c") else -size)


def _number(per_cent: str) -> float:
    return float(per_cent.replace(",", ".")) / 100.0
