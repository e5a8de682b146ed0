"""The unit of work that draws a run's report."""

from volmill.storage.run import Run
from volmill.tasks.meter import metered


def render_report(run: Run, before: Run | None) -> bytes:
    from volmill.report.page import render

    with metered():
        return render(run, before).encode()
