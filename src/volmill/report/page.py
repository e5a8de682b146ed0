"""One run as one HTML page that needs no other file and no network."""

import base64
import gzip
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

from volmill.report import change, checks, correlation, tables, touches, vanillas
from volmill.report.parts import Section, template
from volmill.storage.run import Run


def render(run: Run, before: Run | None = None) -> str:
    """`before` is the run of an earlier day to compare with. Failed models are shown too."""
    subtitle = f"Run {run.id}. Spot {run.market.curves.spot:g}."
    return render_page(f"{run.underlying} {run.asof.date()}", subtitle, _sections(run, before))


def render_page(title: str, subtitle: str, sections: Iterable[Section]) -> str:
    """Return a page of the sections that are not empty."""
    sections = [section for section in sections if section.charts or section.tables or section.note]
    charts = [
        vars(chart) | {"views": list(chart.views.values())}
        for section in sections
        for chart in section.charts
    ]
    page = template("page.html")
    return page.render(
        title=title, subtitle=subtitle, sections=sections, charts=charts, plotly=_packed_plotly()
    )


def _sections(run: Run, before: Run | None) -> list[Section]:
    datasets = {name: run.dataset(name) for name, record in run.models.items() if record.fitted}
    if "surface" not in datasets:
        return [tables.verdicts(run), tables.quotes(run, None)]
    surface, grids = run.inspect("surface"), checks.candidates(datasets)
    return [
        tables.verdicts(run),
        vanillas.smiles(run, surface),
        change.term_structure(run, surface, before),
        checks.comparison(datasets, run.market),
        correlation.section(datasets, surface),
        touches.section(datasets, run.market, surface),
        *([grids] if grids.charts else []),
        tables.quotes(run, surface),
    ]


@cache
def _packed_plotly() -> str:
    """Return Plotly compressed, since a store keeps a copy with every run."""
    script = files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    return base64.b64encode(gzip.compress(script, compresslevel=4, mtime=0)).decode()
