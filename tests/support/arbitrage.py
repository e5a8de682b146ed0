import numpy as np

HOUR = 1 / (365 * 24)


def assert_free_of_arbitrage(surface):
    """From prices alone, on a dense grid from one hour to far past the quotes."""
    last = surface.expiries[-1]
    beside = np.outer(surface.expiries, [1 - 1e-6, 1, 1 + 1e-6]).ravel()
    times = np.union1d(np.geomspace(HOUR, 4 * last, 40), beside)
    k = 0.01 * np.sinh(np.linspace(-7.0, 7.0, 1200))
    x = np.exp(k)
    prices = np.array([surface.smile(time).otm_price(k) for time in times])
    assert (prices >= 0).all()
    assert (np.diff(prices, axis=0) >= -1e-10 * prices[1:]).all()
    slopes = np.diff(prices + np.maximum(1 - x, 0), axis=1) / np.diff(x)
    assert slopes.min() >= -1 - 1e-10
    assert slopes.max() <= 1e-10
    assert np.diff(slopes, axis=1).min() >= -1e-10
    strikes = surface.curves.forward(times)[:, None] * x[::40]
    for values in (surface.local_vol, surface.implied_vol, surface.density):
        found = values(times[:, None], strikes)
        assert np.isfinite(found).all()
        assert (found >= 0 if values == surface.density else found > 0).all()
