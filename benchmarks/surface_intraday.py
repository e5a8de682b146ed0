"""Warm refits of real SPX chains beside cold fits, after a simulated half hour's move."""

import volmill
from benchmarks.harness import DOWNLOADS, Figure
from tests.support.moved_quotes import gap_in_spreads, moved

MODELS = ("surface", "lv", "slv")
MOVE = {"spot": -0.003, "vol": 0.02, "minutes": 30, "jiggle": 0.05}


def _seconds(runs, field):
    return sum(min(getattr(run.models[name], field) for run in runs) for name in MODELS)


def intraday(q):
    for path in sorted(DOWNLOADS.glob("cboe-spx-*/*.[cd][sa][vt]")):
        market = volmill.read_market(path)
        first, later = volmill.calibrate(market, MODELS), moved(market, **MOVE)
        pairs = [
            [volmill.calibrate(later, MODELS, warm_start=start) for start in (None, first)]
            for _ in range(3)
        ]
        colds, warms = zip(*pairs, strict=True)
        name = f"SPX {market.clock.today.year}"
        cold, warm = (_seconds(runs, "cpu_seconds") for runs in (colds, warms))
        yield Figure(f"{name}: cold fit of surface, lv and slv", cold, "s")
        yield Figure(f"{name}: warm refit, over that", warm / cold, "times", at_most=0.333)
        checks = _seconds(colds + warms, "check_cpu_seconds")
        yield Figure(f"{name}: their checks, cold or warm", checks, "s")
        for model in MODELS:
            gap = gap_in_spreads(colds[0], warms[0], model, level=2)
            yield Figure(
                f"{name}: {model}, worst quote, warm less cold", gap, "spreads", at_most=0.2
            )
