"""Keeps each benchmark's latest result, and sets them all out as a page with a chart."""

import json
import math
import os
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from itertools import groupby
from operator import attrgetter

from benchmarks.harness import Figure, Point

PAGE, CHART = "measurements.md", "error-against-cpu.png"
_CHARTS_IN_A_ROW = 3
# Figures in other units are of accuracy, which each model's own page gives.
_UNITS_OF_COST = {
    "Q",
    "s",
    "ns",
    "times",
    "solves",
    "prices",
    "% more",
    "cores",
    "lanes",
    "bytes",
    "MB",
    "GB",
}
# Their pages point here for accuracy too.
_GIVEN_WHOLE = ("engines.", "baskets.", "surface.intraday", "paths.max_calls")


@dataclass(frozen=True)
class Result:
    q: float
    gigabytes: float
    found: list

    def of_kind(self, kind):
        return [item for item in self.found if isinstance(item, kind)]


def save(folder, name, result):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(json.dumps(asdict(result), indent=1, default=float))


def load(path):
    stored = json.loads(path.read_text())
    found = [(Point if "job" in item else Figure)(**item) for item in stored["found"]]
    return Result(stored["q"], stored["gigabytes"], found)


def number(value):
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def limit(figure):
    limits = {"at least": figure.at_least, "at most": figure.at_most}
    text = ", ".join(f"{word} {value:g}" for word, value in limits.items() if value is not None)
    return f"{text}: **missed**" if figure.missed else text


def describe(item):
    if isinstance(item, Figure):
        return f"{item.name}: {number(item.value)} {item.unit}  {limit(item)}".rstrip()
    cost = f"{number(item.cpu_seconds)} s, {number(item.error)} {item.error_unit}"
    return f"{item.job}, {item.method}, {item.setting}: {cost}"


def write_page(folder, names):
    paths = {name: folder / f"{name}.json" for name in names}
    results = {name: load(path) for name, path in paths.items() if path.exists()}
    if not results:
        return
    yardsticks = " and ".join(sorted({f"{result.q:.1f}" for result in results.values()}))
    lines = [
        "# Measurements\n",
        "<!-- Made by `python -m benchmarks`. -->\n",
        f"{os.cpu_count()} {platform.machine()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, numba {version('numba')}, "
        f"QuantLib {version('quantlib')}. Q was {yardsticks} s.",
        "[benchmarks.md](benchmarks.md) explains the method. `simfx` is a simulated market.\n",
    ]
    if points := [point for result in results.values() for point in result.of_kind(Point)]:
        draw(points, folder / CHART)
        lines.append(f"![Error against CPU time]({CHART})\n")
    for area, members in groupby(results, lambda name: name.partition(".")[0]):
        lines.append(f"## `{area}`\n")
        lines += tables({name: results[name] for name in members})
    (folder / PAGE).write_text("\n".join(lines))


def tables(results):
    figures = [
        figure
        for name, result in results.items()
        for figure in result.of_kind(Figure)
        if figure.unit in _UNITS_OF_COST or name.startswith(_GIVEN_WHOLE)
    ]
    points = [point for result in results.values() for point in result.of_kind(Point)]
    if figures:
        yield "| Figure | Measured | Target |\n|---|---|---|"
        yield from (f"| {f.name} | {number(f.value)} {f.unit} | {limit(f)} |" for f in figures)
        yield ""
    if points:
        yield "| Job | Method | Setting | CPU, s | Error |\n|---|---|---|---|---|"
        for point in points:
            cost = f"{number(point.cpu_seconds)} | {number(point.error)} {point.error_unit}"
            yield f"| {point.job} | {point.method} | {point.setting} | {cost} |"
        yield ""
    peaks = ", ".join(
        f"`{name.partition('.')[2]}` {result.gigabytes:.2f}" for name, result in results.items()
    )
    yield f"Peak memory of each process in GB, with QuantLib's share: {peaks}.\n"


def draw(points, path):
    from matplotlib.figure import Figure as Canvas

    jobs = list(dict.fromkeys(point.job for point in points))
    rows = -(-len(jobs) // _CHARTS_IN_A_ROW)
    canvas = Canvas((4.2 * _CHARTS_IN_A_ROW, 3.3 * rows), layout="constrained")
    for place, job in enumerate(jobs, start=1):
        own = sorted((p for p in points if p.job == job), key=attrgetter("method", "cpu_seconds"))
        axes = canvas.add_subplot(rows, _CHARTS_IN_A_ROW, place)
        for method, curve in groupby(own, attrgetter("method")):
            seconds, errors = zip(*((p.cpu_seconds, p.error) for p in curve), strict=True)
            axes.loglog(seconds, errors, "o-" if "volmill" in method else "s--", label=method)
        axes.tick_params("x", which="minor", labelbottom=False)  # Over one decade they overlap.
        low, high = axes.get_xlim()
        axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
        axes.set(xlabel="CPU seconds", ylabel=max(p.error_unit for p in own))
        axes.set_title(job, fontsize=10, wrap=True)
        axes.legend(fontsize=8)
    canvas.savefig(path, dpi=80)
