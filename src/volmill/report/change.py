"""The term structure, beside that of the last earlier day that was served."""

import numpy as np

from volmill.kernels.jit import Floats
from volmill.models.surfaces.base import Surface
from volmill.report.parts import Chart, Section, Trace, numbers
from volmill.storage.run import Run

_CALL_DELTAS = {"25-delta put": 0.75, "at the money": 0.5, "25-delta call": 0.25}


def term_structure(run: Run, surface: Surface, before: Run | None) -> Section:
    """Return the section. `before` is the earlier day's run, if the store serves one."""
    title = "Term structure, and change from the day before"
    expiries = run.market.expiries
    today = _delta_vols(surface, expiries)
    curves = [(run, today, {"color": "#1f77b4"})]
    if before is None:
        note = "The store serves no earlier day of this underlying."
        return Section(title, note, [_by_date(curves)])
    earlier: Surface = before["surface"]
    old_expiries = before.market.expiries
    curves.append((before, _delta_vols(earlier, old_expiries), {"color": "#8a94a3", "dash": "dot"}))
    shared = expiries <= max(1.1 * old_expiries[-1], expiries[0])
    moves = today[shared] - _delta_vols(earlier, expiries[shared])
    traces = [
        _trace(name, run, expiries[shared], 1e4 * move)
        for name, move in zip(_CALL_DELTAS, moves.T, strict=True)
    ]
    move = surface.curves.spot / earlier.curves.spot - 1.0
    note = f"Against run {before.id} of {before.asof:%Y-%m-%d}. Spot has moved by {move:+.2%}."
    change = Chart("Vol at equal delta and time to expiry", "Expiry", "Change, bp", {"": traces})
    return Section(title, note, [_by_date(curves), change])


def _by_date(curves: list[tuple[Run, Floats, dict[str, str]]]) -> Chart:
    views: dict[str, list[Trace]] = {}
    for run, vols, style in curves:
        put, atm, call = 100 * vols.T
        for label, values in {
            "At the money": atm,
            "25-delta risk reversal": call - put,
            "25-delta butterfly": 0.5 * (call + put) - atm,
        }.items():
            trace = _trace(str(run.asof.date()), run, run.market.expiries, values)
            views.setdefault(label, []).append(trace | {"line": style})
    return Chart("Term structure", "Expiry", "Vol, %", views)


def _trace(name: str, run: Run, expiries: Floats, values: Floats) -> Trace:
    dates = [str(run.market.clock.day(expiry)) for expiry in expiries.tolist()]
    return {"name": name, "x": dates, "y": numbers(values), "mode": "lines+markers"}


def _delta_vols(surface: Surface, expiries: Floats) -> Floats:
    """Return Black's vols by expiry, in calendar years, and by delta."""
    deltas = np.array(list(_CALL_DELTAS.values()))
    smiles = (surface.spot_smile(expiry) for expiry in expiries.tolist())
    return np.array([smile.implied_vol(smile.delta_levels(deltas)) for smile in smiles])
