"""Black's formula and its inverse, with full relative accuracy in the wings.

Prices are undiscounted, per unit of forward, and of the out-of-the-money option: the put for
log-moneyness k < 0, the call otherwise. `deviation` is vol * sqrt(expiry).
"""

import math

import numpy as np

from volmill.kernels.jit import Floats, inline, kernel

_SQRT_HALF = math.sqrt(0.5)
_LOG_SQRT_2PI = 0.5 * math.log(2.0 * math.pi)
_GUESS_STEP = 0.02


def _bachelier_table() -> Floats:
    """Return t^2 / z at even steps of t = sqrt(ln(1 + k / price)), where k is z deviations."""
    z = np.geomspace(1e-5, 36.0, 1500)
    tails = np.array([0.5 * math.erfc(score * _SQRT_HALF) for score in z.tolist()])
    squares = np.log1p(1.0 / (np.exp(-0.5 * z * z - _LOG_SQRT_2PI) / z - tails))
    return np.asarray(np.interp(np.arange(0.0, 25.0, _GUESS_STEP), np.sqrt(squares), squares / z))


_GUESSES = _bachelier_table()


@inline
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * _SQRT_HALF)


@inline
def normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z - _LOG_SQRT_2PI)


@kernel
def _mills_ratio(z: float) -> float:
    """N(-z) / n(z), which stays finite where both underflow."""
    if z < 12.0:
        return normal_cdf(-z) / normal_density(z)
    fraction = z
    for term in range(14, 0, -1):
        fraction = z + term / fraction
    return 1.0 / fraction


@kernel
def _log_call_and_slope(k: float, s: float) -> tuple[float, float]:
    """ln c and d(ln c)/ds for the call c = N(d) - e^k N(d - s), d = s/2 - k/s, k >= 0."""
    d = 0.5 * s - k / s
    if d > -1.0:
        between = 0.5 * (math.erf(d * _SQRT_HALF) - math.erf((d - s) * _SQRT_HALF))
        call = between - math.expm1(k) * normal_cdf(d - s)
        return math.log(call), normal_density(d) / call
    gap = _mills_ratio(-d) - _mills_ratio(s - d)
    return math.log(gap) - 0.5 * d * d - _LOG_SQRT_2PI, 1.0 / gap


@kernel
def otm_prices(log_moneyness: Floats, deviation: Floats) -> Floats:
    prices = np.zeros(log_moneyness.size)
    for i in range(prices.size):
        k, s = log_moneyness[i], deviation[i]
        if math.isnan(s):
            prices[i] = math.nan
        elif abs(k) < 40.0 * s + 0.5 * s * s:  # further out the price underflows
            prices[i] = math.exp(_log_call_and_slope(abs(k), s)[0] + min(k, 0.0))
    return prices


@kernel
def vegas(log_moneyness: Floats, deviation: Floats) -> Floats:
    """Derivative of the price in the deviation."""
    result = np.empty(log_moneyness.size)
    for i in range(result.size):
        result[i] = normal_density(0.5 * deviation[i] - log_moneyness[i] / deviation[i])
    return result


@inline
def _first_guess(k: float, log_call: float) -> float:
    """Return Bachelier's implied deviation, with the first term of its difference from Black's."""
    price = math.exp(log_call - 0.5 * k)
    square = math.log1p(k / price)
    place = math.sqrt(square) / _GUESS_STEP
    if not (place < _GUESSES.size - 1 and k < 8.0):
        root = math.sqrt(-2.0 * log_call)  # a lower bound
        return 2.0 * k / (root + math.sqrt(root**2 + 2.0 * k))
    at = int(place)
    s = _GUESSES[at] + (place - at) * (_GUESSES[at + 1] - _GUESSES[at])
    s *= k / square if square > 1e-12 else price
    return float(s + s**3 / (8.0 * (k / s) ** 2 + 24.0))


@kernel
def implied_deviation(k: float, log_call: float) -> float:
    """For k >= 0: Householder's method on ln c inside a shrinking bracket."""
    low, high, s = 0.0, math.inf, _first_guess(k, log_call)
    for _ in range(100):
        value, slope = _log_call_and_slope(k, s)
        miss = value - log_call
        if miss > 0.0:
            high = s
        else:
            low = s
        newton = -miss / slope
        # The second and third derivatives over the first.
        second = k * k / s**3 - 0.25 * s - slope
        third = second * (second - slope) - 3.0 * k * k / s**4 - 0.25
        halley = max(1.0 + 0.5 * newton * second, 0.25)
        quartic = 1.0 + newton * (second + newton * third / 6.0)
        step = newton * halley / quartic if abs(newton * second) < 1.0 else newton / halley
        if abs(newton) < 5e-5 * min(s, 1.0):  # the next step would be rounding
            return s + step
        if low < s + step < high:
            s += step
        else:
            s = 0.5 * (low + high) if math.isfinite(high) else 2.0 * s
    return s


@kernel
def implied_deviations(log_moneyness: Floats, prices: Floats) -> Floats:
    """Inverse of `otm_prices`; NaN for a price that no vol gives."""
    result = np.full(prices.size, math.nan)
    for i in range(prices.size):
        k = log_moneyness[i]
        if prices[i] == 0.0:
            result[i] = 0.0
        elif 0.0 < prices[i] < math.exp(min(k, 0.0)):
            result[i] = implied_deviation(abs(k), math.log(prices[i]) - min(k, 0.0))
    return result
