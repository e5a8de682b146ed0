"""The surface against its quotes, and what it implies."""

from collections.abc import Callable, Iterator

import numpy as np

from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.models.surfaces.base import Surface
from volmill.report.parts import (
    Chart,
    PageTable,
    Section,
    Trace,
    expiry_label,
    line,
    points,
    ranges,
)
from volmill.storage.run import Run

_SCORE = "ln(strike / forward), in at-the-money deviations"
_CURVES = 6
_POINTS = 240


def smiles(run: Run, surface: Surface) -> Section:
    """Return the section with the smiles, the density, the local vol and any leverage."""
    market = run.market
    left_out = {(quote.expiry, quote.strike) for quote in getattr(surface, "arbitrage", ())}
    expiries = market.expiries
    views = {
        expiry_label(expiry, market.clock): list(_smile(market, surface, expiry, left_out))
        for expiry in expiries.tolist()
    }
    shown = int(np.argmin(np.abs(np.log(expiries / 0.25))))
    smile = Chart("Smile against the quotes", "Strike", "Implied vol, %", views, shown=shown)
    density = _by_expiry(market, surface, lambda t, at: at * surface.density(t, at), True)
    charts = [smile, Chart("Density", _SCORE, "Density", {"": density}), *_dynamics(run, surface)]
    return Section("Surface", _note(run), charts, [_overrides(market)])


def _note(run: Run) -> str:
    metrics = run.models["surface"].metrics
    lines = []
    if "mean_mid_error_bp" in metrics:
        lines.append(
            f"The surface is {metrics['mean_mid_error_bp']:.2f} bp from mid on average, and "
            f"{metrics['mean_error_bp']:.2f} bp outside bid-ask."
        )
    if metrics.get("noise_bp"):
        lines.append(f"The quotes were taken to have {metrics['noise_bp']:.3g} bp of noise.")
    return " ".join(lines)


def _overrides(market: Market) -> PageTable:
    def percent(vol: float, otherwise: str) -> str:
        return otherwise if np.isnan(vol) else f"{100 * vol:.4g}"

    rows = [
        [
            str(each.row),
            expiry_label(each.expiry, market.clock),
            each.quote or f"{each.strike:g}",
            percent(each.old_vol, ""),
            percent(each.new_vol, "left out"),
        ]
        for each in market.overrides
    ]
    return PageTable("Overrides", ["Row", "Expiry", "Quote", "Vol in the file, %", "Now, %"], rows)


def _smile(
    market: Market, surface: Surface, expiry: float, left_out: set[tuple[float, float]]
) -> Iterator[Trace]:
    quotes = market.vanillas.select(market.vanillas.expiry == expiry)
    reach = np.r_[surface.quantile(expiry, [0.02, 0.98]), quotes.strike[quotes.bid_vol > 0.0]]
    strikes = np.geomspace(reach.min(), reach.max(), _POINTS)
    yield line("surface", strikes, 100 * surface.implied_vol(expiry, strikes))
    quotes = quotes.select((quotes.strike >= reach.min()) & (quotes.strike <= reach.max()))
    offends = np.array([(expiry, strike) in left_out for strike in quotes.strike.tolist()], bool)
    rows = np.array([f"row {row}" for row in quotes.row.tolist()])
    if (bid := ~offends & (quotes.bid_vol > 0.0)).any():
        vols = 100 * quotes.bid_vol[bid], 100 * quotes.ask_vol[bid]
        yield ranges("quotes", quotes.strike[bid], *vols, rows[bid].tolist())
    for name, which, vol, marker in (
        ("ask only", ~offends & ~bid, quotes.ask_vol, {"symbol": "triangle-down", "color": "gray"}),
        ("arbitrage", offends, quotes.vol, {"symbol": "x", "color": "#c62828", "size": 9}),
    ):
        if which.any():
            labels = rows[which].tolist()
            yield points(name, quotes.strike[which], 100 * vol[which], labels, marker=marker)


def _by_expiry(
    market: Market,
    surface: Surface,
    function: Callable[[float, Floats], Floats],
    per_deviation: bool = False,
) -> list[Trace]:
    """Return a function of strike at a few expiries, against strike in standard deviations.

    A density needs `per_deviation`, which keeps its area on that axis.
    """
    chosen = np.unique(
        np.linspace(0, surface.quoted_expiries.size - 1, _CURVES).round().astype(int)
    )
    scores, traces = np.linspace(-3.5, 3.0, _POINTS), []
    for expiry in surface.quoted_expiries[chosen].tolist():
        forward = surface.curves.forward(expiry)
        deviation = float(surface.implied_vol(expiry, forward)) * np.sqrt(expiry)
        values = function(expiry, forward * np.exp(deviation * scores))
        traces.append(
            line(expiry_label(expiry, market.clock), scores, values * (deviation**per_deviation))
        )
    return traces


def _dynamics(run: Run, surface: Surface) -> list[Chart]:
    local_vol = _by_expiry(
        run.market, surface, lambda t, strikes: 100 * surface.local_vol(t, strikes)
    )
    charts = [
        Chart(
            "Local vol, just before each expiry",
            _SCORE,
            "Local vol, %",
            {"": local_vol},
            log_y=True,
        )
    ]
    models = {name: run.inspect(name) for name, record in run.models.items() if record.fitted}
    leverages = {
        name: _by_expiry(run.market, surface, leverage)
        for name, model in models.items()
        if callable(leverage := getattr(model, "leverage", None))
    }
    if leverages:
        charts.append(Chart("Leverage", _SCORE, "Leverage", leverages, log_y=True))
    return charts
