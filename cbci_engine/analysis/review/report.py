"""One self-contained HTML page about a session."""

import base64
import io
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from cbci_engine import __version__
from cbci_engine.analysis.charts import Chart, series_of
from cbci_engine.analysis.figures import draw
from cbci_engine.analysis.review import erps, timeline, trials
from cbci_engine.analysis.review.excerpt import SessionPictures
from cbci_engine.analysis.review.listing import readable_time
from cbci_engine.analysis.review.members import MEMBER_NOTE, MEMBER_TITLES, member_rows
from cbci_engine.analysis.review.summary import error_of
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.folders import bundled_folder
from cbci_engine.ledger.status import NOT_SEARCHED, Status, status_of, why_not_searched
from cbci_engine.storage.session.records import TrialRecord

_THUMBNAIL, _MOST_PICTURES = 240, 48
_MOST_LISTED = 50
_CONFIDENCE_EDGES = (0.5, 0.7, 0.8, 0.9, 0.95)


def render_report(session: SavedSession, with_erps: bool) -> str:
    figures, findings = [png_text(draw(charts))] if (charts := _charts(session)) else [], []
    if with_erps:
        with suppress(InputError):
            contrasts = erps.session_contrasts(session)
            figures.append(png_text(erps.draw_contrasts(contrasts, "Pz", "")))
            findings = [each.finding for each in contrasts]
    return render(
        "report.html",
        session=session,
        started=readable_time(session.entries[0].utc) if session.entries else "",
        version=__version__,
        summary=session.summary,
        zone=datetime.fromisoformat(session.entries[0].utc).astimezone().tzname()
        if session.entries
        else "",
        galleries=_galleries(session),
        figures=figures,
        findings=findings,
        member_titles=MEMBER_TITLES,
        member_note=MEMBER_NOTE,
        not_searched=_not_searched(session),
        members=member_rows([session]),
        timeline_titles=timeline.TIMELINE_TITLES,
        timeline=timeline.timeline(session.happenings),
        is_wrong=trials.is_wrong,
    )


def render(template: str, **content: object) -> str:
    loader = FileSystemLoader(bundled_folder("resources"))
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return templates.get_template(template).render(content)


def _not_searched(session: SavedSession) -> list[tuple[str, str]]:
    """The first of them, each with its reason. Those that need a remedy come first."""
    items = [item for item in session.state.ledger.records() if status_of(item) in NOT_SEARCHED]
    items.sort(key=lambda item: status_of(item) is Status.UNSEEN)
    return [(item.name, why_not_searched(item)) for item in items[:_MOST_LISTED]]


def _galleries(session: SavedSession) -> list[tuple[str, int, list[tuple[TrialRecord, str]]]]:
    """Each one's title, how many items belong in it, and the first of them with their pictures."""
    finals = [(record, record.final) for record in session.records if record.final]
    found = sorted(
        (p for p in finals if p[0].final_answer == "yes"), key=lambda p: -p[1].probability
    )
    disputed = sorted((p for p in finals if trials.is_disputed(p[0])), key=lambda p: -p[1].doubt)
    pictures = SessionPictures(session)

    @cache
    def jpeg_text(item: str) -> str:
        if (image := pictures.draw(item, _THUMBNAIL)) is None:
            return ""
        image.convert("RGB").save(buffer := io.BytesIO(), "JPEG", quality=80)
        return base64.b64encode(buffer.getvalue()).decode()

    return [
        (title, len(own), [(r, jpeg_text(r.started.item)) for r, _ in own[:_MOST_PICTURES]])
        for title, own in (("Found", found), ("In dispute", disputed))
        if own
    ]


def _charts(session: SavedSession) -> list[Chart]:
    finals = [(record.final, record.started.truth) for record in session.records if record.final]
    if not finals:
        return []
    ranked = sorted((100 * final.probability for final, _ in finals), reverse=True)
    by_rank = series_of(("probability of yes", rank, p) for rank, p in enumerate(ranked, start=1))
    charts = [Chart("Items, likeliest target first", "Rank", "%", by_rank)]
    known = [(final, truth) for final, truth in finals if truth]
    if votes := [(vote.confidence, vote.answer == t) for final, t in known for vote in final.votes]:
        running = (
            (name, count, errors)
            for name, field in (("weighted", "decision"), ("majority", "majority"))
            for count, errors in enumerate(
                np.cumsum([error_of(getattr(final, field), t) for final, t in known]),
                start=1,
            )
        )
        charts.append(Chart("Errors so far", "Items of known truth", "Errors", series_of(running)))
        answered = (pair for pair in known if pair[0].decision != "undecided")
        team = [
            (
                max(final.probability, 1 - final.probability),
                (final.probability > 0.5) == (t == "yes"),
            )
            for final, t in answered
        ]
        points = (*_reliability("votes", votes), *_reliability("the team", team))
        charts.append(Chart("Reliability", "Confidence (%)", "Right (%)", series_of(points), True))
    return charts


def _reliability(name: str, claims: list[tuple[float, bool]]) -> Iterator[tuple[str, float, float]]:
    confidence, right = np.reshape(claims, (-1, 2)).T
    bins = np.digitize(confidence, _CONFIDENCE_EDGES)
    for each in np.unique(bins):
        yield name, 100 * confidence[bins == each].mean(), 100 * right[bins == each].mean()


def png_text(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
