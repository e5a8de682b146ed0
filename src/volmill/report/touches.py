"""Each model's touches against the quotes, as desks read them: less Black and Scholes's value."""

from collections.abc import Iterator

import numpy as np

from volmill.engines.base import Engines
from volmill.engines.pde.solver import DiffusionSolver
from volmill.engines.pricer import Pricer
from volmill.kernels.jit import Floats
from volmill.market.market import Market
from volmill.models.caveats import barrier_sides
from volmill.models.local_vol import LocalVolDiffusion
from volmill.models.surfaces.base import Surface
from volmill.models.surfaces.black import BlackSurface
from volmill.products.base import Contract
from volmill.products.rows import contract_from
from volmill.report.checks import Datasets
from volmill.report.parts import Chart, Section, Trace, expiry_label, line, points, ranges

_NOTE = (
    "Black-Scholes is at each expiry's at-the-money vol. Values are in per cent of the payout. "
    "A triangle points to the side of the barrier, and a diamond has both. Hover for a point's id."
)
_SYMBOLS = {"lower": "triangle-down", "upper": "triangle-up"}


def section(datasets: Datasets, market: Market, surface: Surface) -> Section:
    """Return the section, which is empty if no touch is quoted and no term structure fitted."""
    charts = [*_by_tenor(datasets, market, surface), *_term_structures(datasets)]
    return Section("Touches", _NOTE if charts and market.exotics else "", charts)


def _by_tenor(datasets: Datasets, market: Market, surface: Surface) -> Iterator[Chart]:
    touches = {
        position: contract_from(quote.terms, market.clock)
        for position, quote in enumerate(market.exotics)
        if quote.terms.product.endswith("touch")
    }
    views: dict[str, list[Trace]] = {}
    for expiry in sorted({contract.expiry for contract in touches.values()}):
        due = [position for position, contract in touches.items() if contract.expiry == expiry]
        book, quotes = [touches[n] for n in due], [market.exotics[n] for n in due]
        per_cent = 100.0 / np.array([contract.notional(market.curves.spot) for contract in book])
        black, ids = per_cent * _black_scholes(book, surface), [q.terms.id for q in quotes]
        bids, asks = per_cent * np.array([(quote.bid, quote.ask) for quote in quotes]).T - black
        quoted = ranges("bid to ask", black, bids, asks, ids)
        quoted["error_y"] |= {"width": 10, "color": quoted["marker"]["color"]}
        sides = ("".join(barrier_sides([contract], market.curves)) for contract in book)
        marker = {"size": 9, "symbol": [_SYMBOLS.get(side, "diamond") for side in sides]}
        traces = views[expiry_label(expiry, market.clock)] = [quoted]
        for name, dataset in datasets.items():
            if "check_exotic_price" in dataset:
                excess = per_cent * dataset["check_exotic_price"].values[due] - black
                traces.append(points(name, black, excess, ids, marker=marker))
    if views:
        yield Chart("Touches by tenor", "Black-Scholes, %", "Less Black-Scholes, %", views)


def _black_scholes(book: list[Contract], surface: Surface) -> Floats:
    curves = surface.curves
    smile = surface.smile(float(curves.variance_time.of(book[0].expiry)))
    flat = LocalVolDiffusion(BlackSurface(curves, float(smile.implied_vol(np.zeros(1))[0])))
    pricer = Pricer(Engines((DiffusionSolver(flat, curves),)), curves, solver_level=2)
    return np.array([pricer.prices([c]).value[0] if pricer.engine_for(c) else np.nan for c in book])


def _term_structures(datasets: Datasets) -> Iterator[Chart]:
    labels = {"mixing": "Mixing", "xi": "Vol-of-vol", "rho": "Correlation"}
    for name, dataset in datasets.items():
        if "period_end" in dataset:
            ends, steps = np.r_[0.0, dataset["period_end"]], {"shape": "vh"}
            traces = [
                line(label, ends, np.r_[dataset[key][0], dataset[key]], line=steps)
                for key, label in labels.items()
            ]
            yield Chart(f"Term structure of {name}", "Years", "Value in the period", {"": traces})
