"""Reads and calibrates every real file, and prints a Markdown table of counts and errors.

python benchmarks/downloads.py ../shared/downloads [surface lv slv] [--only TEXT]

A file of several markets is one line: quotes are summed, and the worst market's figures shown.
"""

import argparse
import time
import warnings
from pathlib import Path

import volmill

AUDUSD = {
    "underlying": "AUDUSD",
    "asof": "2023-06-30",
    "rate": "zero_rates_pct.csv",
    "forwards": "forwards.csv",
    "vols_in": "percent",
    "rates_in": "percent",
    "fx.butterfly": "smile",
}
EURUSD = {"spot": 1.09, "rate": 0.047, "yield": 0.03, "vols_in": "percent"}
FILES = {
    "cboe-spx-*/*.[cd][sa][vt]": {},
    "yahoo-*/*.gz": {},
    "eod-*/*.csv": {},
    "deribit-*/*.gz": {},
    "cboe-aapl-*/*.dat": {},
    "yfinance/*/*.csv": {},
    "fx-audusd-*/*_pct.csv": AUDUSD,
    "fx-ore-*/*.csv": {},
    "fx-eurusd-*/*_03_04_*": EURUSD | {"asof": "2023-04-03"},
    "fx-eurusd-*/*_04_04_*": EURUSD | {"asof": "2023-04-04"},
}


def files(folder):
    """Each file of quotes, with the keys that it lacks."""
    for pattern, keys in FILES.items():
        for path in sorted(folder.glob(pattern)):
            if path.name != keys.get("rate"):
                yield path, keys


def worst(runs, model, metric, choose):
    values = [run.models[model].metrics.get(metric) for run in runs]
    return choose((value for value in values if value is not None), default=None)


def model_cell(runs, model):
    failed = sum(bool(run.models[model].failures) for run in runs)
    mean, highest = (worst(runs, model, f"{kind}_error_bp", max) for kind in ("mean", "worst"))
    errors = "" if mean is None else f"{mean:.2f} / {highest:.1f}"
    return f"{errors} ({failed} failed)" if failed else errors


def line(folder, path, keys, models):
    start = time.process_time()
    markets = volmill.read_markets(path, **keys)
    runs = [volmill.calibrate(market, models) for market in markets]
    inside = worst(runs, "surface", "inside_bid_ask", min)
    return [
        str(path.relative_to(folder)).replace("_options_all_expirations_filtered", ""),
        len(markets),
        f"{sum(market.quotes_read for market in markets):,}",
        f"{sum(len(market.rejected) for market in markets):,}",
        f"{sum(len(market.vanillas) for market in markets):,}",
        "no spreads" if inside is None else f"{inside:.1%}",
        *(model_cell(runs, model) for model in models),
        f"{time.process_time() - start:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=["surface", "lv", "slv"])
    parser.add_argument("--only", default="", help="just the files whose path holds this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", volmill.VolmillWarning)
    header = ["File", "Markets", "Read", "Rejected", "Vanillas", "Inside bid-ask"]
    header += [*(f"`{model}` mean / worst bp" for model in arguments.models), "CPU s"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for path, keys in files(arguments.folder):
        if arguments.only in str(path):
            cells = line(arguments.folder, path, keys, arguments.models)
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
