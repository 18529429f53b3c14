"""Charts described once, and drawn by both the console and files."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from cbci_engine.analysis.evaluation.findings import Findings


@dataclass(frozen=True)
class Series:
    name: str
    x: list[float]
    y: list[float]
    margins: list[float] = field(default_factory=list)  # error bars, where given
    is_bound: bool = False  # an edge of the first series' interval


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    diagonal: bool = False


def evaluation_charts(findings: Findings) -> list[Chart]:
    size, results = findings.detail_size, findings.results

    def by_size(title: str, measure: str) -> Chart:
        rates = ((each.rule, each.size, getattr(each, measure)) for each in results)
        return Chart(
            title,
            "Team size",
            "%",
            series_of((n, x, 100 * y) for n, x, y in rates if y is not None),
        )

    errors = by_size("Error, with the default's 95% interval", "error")
    errors.series[0].margins.extend(
        100 * (r.error_margin or 0) for r in results if r.rule == errors.series[0].name
    )
    stopping = ((each.method, each.time_s, 100 * each.error) for each in findings.stopping)
    reliability = [
        (name, 100 * each.claimed, 100 * each.observed)
        for name, bins in (
            ("votes", findings.vote_reliability),
            (f"teams of {size}", findings.team_reliability),
            ("queue", findings.queue_reliability),
        )
        for each in bins
    ]
    charts = [
        errors,
        by_size("Targets missed", "misses"),
        by_size("False alarms", "false_alarms"),
        Chart(
            f"Closing early, teams of {size}", "Decision time (s)", "Error (%)", series_of(stopping)
        ),
        Chart("Reliability", "Claimed (%)", "Right (%)", series_of(reliability), diagonal=True),
    ]
    if findings.looks:
        by_looks = series_of((each.method, each.looks, 100 * each.error) for each in findings.looks)
        charts.insert(0, Chart("Error against effort", "Looks an item", "Error (%)", by_looks))
    if findings.views:
        by_view = [
            (f"{each.rule}, {name}", each.size, 100 * error)
            for each in findings.views
            for name, error in (("one view", each.same_view), ("spread", each.spread_views))
            if error is not None
        ]
        charts.append(Chart("One camera or several", "Team size", "Error (%)", series_of(by_view)))
    if findings.learning:
        points = ((each.method, each.trials, 100 * each.error) for each in findings.learning)
        charts.append(
            Chart(f"Calibration length, teams of {size}", "Trials", "Error (%)", series_of(points))
        )
    if len(charts) < 6:
        waits = [("slowest voter", r.size, r.time_s) for r in results if r.rule == "majority"]
        charts.append(Chart("Decision time", "Team size", "Seconds", series_of(waits)))
    return charts


def series_of(points: Iterable[tuple[str, float, float]]) -> list[Series]:
    named: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for name, x, y in points:
        named[name].append((x, y))
    return [Series(name, [x for x, _ in own], [y for _, y in own]) for name, own in named.items()]
