"""Gathers the epochs of film sessions, and reports what `film` and `attention` make of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cbci_engine import events
from cbci_engine.analysis.charts import Chart, Series, series_of
from cbci_engine.analysis.figures import draw
from cbci_engine.analysis.film import responses
from cbci_engine.analysis.film.attention import Attention, Looks, analyse_attention
from cbci_engine.analysis.review.report import png_text, render
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.profile import Member
from cbci_engine.signals.cleaning import clean_together
from cbci_engine.signals.eeg import EegEpochs, EegPipeline
from cbci_engine.signals.epochs import EpochRejected
from cbci_engine.signals.gaze import find_gaze_layout
from cbci_engine.signals.montage import find_montage
from cbci_engine.storage import xdf
from cbci_engine.storage.session.folder import file_within

Sighting = tuple[str, events.Cut, float]  # the clip, the cut, and when it was on the screen


class FilmFindings(events.Record, frozen=True):
    simulated: bool
    viewers: int
    negativity: responses.Estimate
    control: responses.Estimate | None  # the same measure, a second before the cut
    clips: dict[str, responses.Estimate | None]
    cuts: tuple[responses.CutResponse, ...]
    correlations: tuple[responses.Correlation, ...]
    bands: tuple[responses.BandResult, ...]
    attention: Attention | None
    wave_uv: tuple[float, ...]  # the mean over cuts and electrodes


def analyse_film(folders: Sequence[Path], clicks: Looks | None) -> FilmFindings:
    """Sessions recorded separately on the same clips are pooled."""
    reviews = [SavedSession.sound(folder) for folder in folders]
    if len({saved.state.simulated for saved in reviews}) > 1:
        raise InputError("Simulated and real sessions cannot be combined.")
    seen: dict[str, list[tuple[Sighting, EegEpochs]]] = {}
    gaze: Looks = defaultdict(dict)
    for number, saved in enumerate(reviews):
        for member in saved.members:
            viewer = f"{number}/{member.name}"
            seen[viewer] = list(_eeg_at_cuts(saved, member))
            for (clip, cut, _), positions in _gaze_at_cuts(saved, member):
                gaze[clip, cut.frame][viewer] = positions
    labels, epochs = _cleaned({viewer: own for viewer, own in seen.items() if own})
    if not (epochs := [epoch for epoch in epochs if responses.is_usable(epoch)]):
        raise InputError("No cut has a clean epoch, with a second free of other cuts on each side.")
    return summarise(epochs, labels, clicks or gaze, reviews[0].state.simulated)


def summarise(
    epochs: list[responses.CutEpoch], labels: Sequence[str], looks: Looks, simulated: bool
) -> FilmFindings:
    cuts = responses.by_cut(epochs)
    sizes = [responses.negativity(wave) for *_, wave in cuts]
    overall = responses.estimate(sizes)
    assert overall
    wave = np.mean([own for *_, own in cuts], axis=(0, 1))
    return FilmFindings(
        simulated,
        len({epoch.member for epoch in epochs}),
        overall,
        responses.estimate(
            [responses.negativity(own, -1.0) for _, cut, _, own in cuts if cut.shot_before_s >= 1.9]
        ),
        {
            c: responses.estimate([s for s, each in zip(sizes, cuts, strict=True) if each[0] == c])
            for c, *_ in cuts
        },
        tuple(
            responses.CutResponse(c, cut.frame, cut.time_s, n, s)
            for (c, cut, n, _), s in zip(cuts, sizes, strict=True)
        ),
        responses.correlations([cut for _, cut, *_ in cuts], sizes),
        responses.band_results(epochs),
        analyse_attention(looks, {(clip, cut.frame): own for clip, cut, _, own in cuts}, labels),
        tuple((wave - wave[responses.between(-0.2, 0)].mean()).tolist()),
    )


def in_words(estimate: responses.Estimate | None) -> str:
    if estimate is None:
        return "not measurable"
    margin = "" if estimate.margin is None else f" ± {estimate.margin:.2f}"
    return f"{estimate.microvolts:+.2f}{margin} µV over {estimate.cuts} cuts"


def render_film_report(found: FilmFindings) -> str:
    mean = Series("all electrodes", (1000 * responses.TIMES_S).tolist(), list(found.wave_uv))
    each = series_of((cut.clip, cut.time_s, cut.negativity_uv) for cut in found.cuts)
    charts = [
        Chart("Around a cut", "ms", "µV", [mean]),
        Chart("Each cut", "Seconds", "µV", each[:7]),
    ]
    return render(
        "film.html", found=found, figure=png_text(draw(charts, columns=2)), in_words=in_words
    )


def _streams(
    saved: SavedSession, member: Member, signal: str
) -> Iterator[tuple[Any, Any, list[Sighting]]]:
    """Each recorded connection with the cuts that the member saw during it."""
    streams: list[tuple[events.StreamRecorded, list[Sighting]]] = []
    for entry in saved.entries if member.name not in saved.state.team.erased else ():
        if getattr(event := entry.event, "member", None) != member.name:
            continue
        if isinstance(event, events.StreamRecorded) and event.signal == signal:
            streams.append((event, []))
        elif isinstance(event, events.CutSeen) and streams:
            started = saved.state.trials[event.trial].started
            streams[-1][1].extend(
                (started.item, c, event.at_t) for c in started.cuts if c.frame == event.frame
            )
    for stream, sightings in streams:
        yield (
            *xdf.read_own_stream(file_within(saved.folder, stream.file), stream.stream_id),
            sightings,
        )


def _eeg_at_cuts(saved: SavedSession, member: Member) -> Iterator[tuple[Sighting, EegEpochs]]:
    for spec, chunks, sightings in _streams(saved, member, "eeg"):
        assert member.eeg
        montage = find_montage(spec.channels, member.eeg, spec)
        pipeline = EegPipeline(montage, spec.rate_hz, responses.HIGHPASS_HZ, responses.RATE_HZ)
        pipeline.mark_bad(bad := saved.state.team.bad_electrodes.get(member.name, member.eeg.bad))
        good = [at for at, label in enumerate(montage.scalp) if label not in bad]
        for sighting in sightings:
            needed_t = responses.AROUND_CUT.needed_t(sighting[2])
            while not pipeline.history.reaches(needed_t) and (chunk := next(chunks, None)):
                pipeline.push(chunk[0], pipeline.microvolts(chunk[1]))
            with suppress(EpochRejected):
                values = pipeline.cut(sighting[2], responses.AROUND_CUT)[good]
                values -= values[:, responses.between(-0.2, 0)].mean(axis=1, keepdims=True)
                yield sighting, EegEpochs(tuple(montage.scalp[at] for at in good), values[None])


def _gaze_at_cuts(
    saved: SavedSession, member: Member
) -> Iterator[tuple[Sighting, tuple[float, float]]]:
    """Just before the cut, and once the eyes have had time to move."""
    for spec, chunks, sightings in _streams(saved, member, "gaze"):
        assert member.gaze
        if not (pieces := list(chunks)):
            continue
        times, samples = map(np.concatenate, zip(*pieces, strict=True))
        x = find_gaze_layout(spec.channels, member.gaze).positions(samples)[:, 0]
        on_screen = (x >= 0) & (x <= 1)  # a tracker that gives pixels needs a table of clicks
        for sighting in sightings:
            spans = [
                on_screen & (np.abs(times - sighting[2] - middle_s) < 0.1)
                for middle_s in (-0.1, 0.4)
            ]
            if all(span.sum() >= 3 for span in spans):
                yield sighting, (float(np.median(x[spans[0]])), float(np.median(x[spans[1]])))


def _cleaned(
    seen: dict[str, list[tuple[Sighting, EegEpochs]]],
) -> tuple[tuple[str, ...], list[responses.CutEpoch]]:
    labels, cleaned = clean_together(
        {viewer: [e for _, e in own] for viewer, own in seen.items()}, {}, 400.0
    )
    return labels, [
        responses.CutEpoch(viewer, clip, cut, values[0])
        for viewer, (X, _) in cleaned.items()
        for ((clip, cut, _), _), values in zip(seen[viewer], X, strict=True)
    ]
