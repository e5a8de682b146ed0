"""The run in words and figures: the verdict on each model, and the quotes left out."""

from collections import Counter
from functools import cache

from volmill.report.parts import PageTable, Section, expiry_label, figure
from volmill.storage.run import Run

_METRICS = {
    "mean_error_bp": ("Mean error, bp", ".2f"),
    "worst_error_bp": ("Worst, bp", ".2f"),
    "mean_mid_error_bp": ("From mid, bp", ".2f"),
    "inside_bid_ask": ("Vanillas inside", ".1%"),
    "exotics_inside_bid_ask": ("Exotics inside", ".1%"),
}
_MOST_ROWS = 2000


def verdicts(run: Run) -> Section:
    """Return the section with each model's status and errors, and all causes and warnings."""
    records, manifest = run.models, run.manifest
    metrics = {
        key: column
        for key, column in _METRICS.items()
        if any(key in record.metrics for record in records.values())
    }
    header = [
        "Model",
        "Status",
        *(title for title, _ in metrics.values()),
        "Fit CPU, s",
        "Check CPU, s",
    ]
    rows = [
        [
            name,
            "withheld" if record.withheld else record.status,
            *(figure(record.metrics.get(key), form) for key, (_, form) in metrics.items()),
            figure(record.cpu_seconds, ".2f"),
            figure(record.check_cpu_seconds, ".2f"),
        ]
        for name, record in records.items()
    ]
    failed = frozenset(row for row, record in enumerate(records.values()) if record.causes)
    causes = [["market", cause] for cause in manifest.withheld]
    causes += [
        [name, cause]
        for name, record in records.items()
        for cause in record.causes
        if cause not in manifest.withheld
    ]
    released = manifest.release.causes if manifest.release else ()
    alerts = [
        [f"{alert}; {manifest.release}" if alert in released else alert]
        for alert in dict.fromkeys([*released, *manifest.alerts])
    ]
    warnings = [["market", warning] for warning in run.market.warnings]
    warnings += [[name, warning] for name, record in records.items() for warning in record.warnings]
    return Section(
        "Verdict",
        tables=[
            PageTable("", header, rows, alarms=failed),
            PageTable(
                "Not served", ["Model", "Cause"], causes, alarms=frozenset(range(len(causes)))
            ),
            PageTable("Against the day before", [""], alerts),
            PageTable("Warnings", ["From", "Warning"], warnings, folded=not causes),
        ],
    )


def quotes(run: Run, surface: object) -> Section:
    """Return the section on the quotes that the reader, or the fit of `surface`, left out."""
    market = run.market
    rejected = [*getattr(surface, "arbitrage", ()), *market.rejected]
    day = cache(lambda years: expiry_label(years, market.clock) if abs(years) < 100.0 else "")
    counts = Counter(quote.reason for quote in rejected).most_common()
    rows = [
        [str(q.row), day(q.expiry), figure(q.strike, "g"), q.reason, q.detail]
        for q in rejected[:_MOST_ROWS]
    ]
    note = f"{market.quotes_read:,} quotes were read and {len(rejected):,} rejected."
    if len(rejected) > _MOST_ROWS:
        note += f" The first {_MOST_ROWS:,} are listed here; the run holds them all."
    return Section(
        "Rejected quotes",
        note,
        tables=[
            PageTable(
                "", ["Reason", "Quotes"], [[reason, f"{count:,}"] for reason, count in counts]
            ),
            PageTable(
                "Each quote", ["Row", "Expiry", "Strike", "Reason", "Detail"], rows, folded=True
            ),
            PageTable(
                "How the market was read", ["", ""], [*market.conventions.items()], folded=True
            ),
        ],
    )
