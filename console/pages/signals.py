"""Live EEG and gaze, for the whole team or one member, with spectra and each stream's health."""

import re
from copy import deepcopy

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QCheckBox, QTabWidget

from cbci_engine.arrays import Floats
from cbci_engine.protocol import messages
from cbci_engine.signals.history import History
from console.client.live import LONGEST_SPAN_S, TRACES_BEHIND_S, Live, Signal
from console.pages.page import SessionPage
from console.widgets.basics import STRETCH, button, choice, column, offer, row
from console.widgets.markers import MarkerTable
from console.widgets.plots import Plot
from console.widgets.table import Cell, Table
from console.widgets.theme import theme
from console.widgets.traces import Band, TraceView

_FRAME_MS = 25
_SIDE_MS = 250
_GAZE_TRAIL_S = 3.0
_CHANNEL_SETS = {
    "Key channels": r"Fp1|Fz|Cz|Pz|Oz",
    "All channels": r".*",
    "Midline": r".*z",
    "Frontal": r"(Fp|AF|F)(\d+|z)",
    "Central and temporal": r"(FC|FT|C|T|CP|TP)(\d+|z)",
    "Parietal and occipital": r"(P|PO|O|I)(\d+|z)",
}


class SignalsPage(SessionPage):
    title = "Signals"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.traces = TraceView()
        self._shown: list[Signal] = []
        self._frozen: dict[int, History] = {}
        self._frozen_markers: list[messages.Marker] = []
        self._frozen_t = 0.0
        self.member = choice([], self._choose_member)
        self.channels = choice(_CHANNEL_SETS.items(), self._rebuild)
        self.scale, self.span = choice([], self._rebuild), choice([], self._rebuild)
        offer(self.scale, [(f"{uv} µV a lane", uv) for uv in (20, 50, 100, 200, 500, 2000)], 100)
        offer(self.span, [(f"{s} s", s) for s in (2, 5, 10, 20, LONGEST_SPAN_S)], 10)
        self.markers = QCheckBox("Events")
        self.markers.setChecked(True)
        self.markers.toggled.connect(self._rebuild)
        self.freeze = button("Freeze", "F7", self._toggle_freeze)
        self.freeze.setCheckable(True)
        self._record = button("Record now", "F4", lambda: live.send(messages.StartRecording()))
        self.spectrum, self.gaze = Plot("dB re 1 µV²/Hz", "Hz"), Plot("Gaze y", "Gaze x")
        self.gaze.invertY()
        self._curves: dict[str, tuple[pg.PlotDataItem, pg.PlotDataItem]] = {}
        titles = {
            "Member": 140,
            "Stream": 0,
            "State": 100,
            "True rate": 190,
            "Lag": 80,
            "Lost": 110,
        }
        self.streams = Table(titles, self._describe_stream)
        self._alarms = Table({"Member": 140, "Alarm": 0}, lambda alarm: [alarm.member, alarm.text])
        self._tabs = QTabWidget()
        self._tabs.addTab(self.streams, "Streams")
        self._tabs.addTab(self._alarms, "Alarms")
        self.codes = MarkerTable(live)
        self._tabs.addTab(self.codes, "Markers and codes")
        self._tabs.setFixedHeight(158)
        for plot in (self.spectrum, self.gaze):
            plot.setFixedWidth(270)
        choices = (self.member, self.channels, self.scale, self.span, self.markers, self.freeze)
        plots = row((self.traces, 1), column(self.spectrum, self.gaze))
        self.set_content(column(row(*choices, STRETCH, self._record), (plots, 1), self._tabs))
        for interval_ms, work in ((_FRAME_MS, self._draw_frame), (_SIDE_MS, self._draw_sides)):
            timer = QTimer(self)
            timer.setTimerType(Qt.TimerType.PreciseTimer)
            timer.timeout.connect(work)
            timer.start(interval_ms)

    def session_progress(self) -> tuple[bool, str]:
        states = [stream.state for _, stream in self._statuses() if stream.signal != "impedance"]
        live = states.count("live")
        return live == len(states), f"{live} of {len(states)} streams live"

    def show_team(self) -> None:
        offer(self.member, [("Whole team", None), *((name, name) for name in self.live.members)])
        self.freeze.setChecked(False)
        self._frozen, self._frozen_markers = {}, []
        for table in (self.streams, self._alarms, self.codes):
            table.show_records([])
        self._tabs.setTabText(1, "Alarms")
        self.traces.forget_markers()
        self.restyle()

    def restyle(self) -> None:
        for plot in (self.traces, self.spectrum, self.gaze):
            plot.restyle()
        self.spectrum.clear()
        self.gaze.clear()
        self._curves = {
            name: (self.spectrum.plot(pen=pen), self.gaze.plot(pen=pen, connect="finite"))
            for place, name in enumerate(self.live.members)
            for pen in [pg.mkPen(theme().member(place))]
        }
        self._rebuild()

    def _members(self) -> list[str]:
        return [name for name in self.live.members if self.member.currentData() in (None, name)]

    def _choose_member(self) -> None:
        self.channels.setCurrentIndex(int(self.member.currentData() is not None))
        self._rebuild()

    def _columns(self, signal: Signal) -> list[int]:
        pattern = self.channels.currentData()
        wanted = [n for n, name in enumerate(signal.labels) if re.fullmatch(pattern, name)]
        return wanted or list(range(min(8, len(signal.labels))))

    def _rebuild(self) -> None:
        bands: list[Band] = []
        self._shown = list(self.live.signals.values())
        for name in self._members():
            colour, lanes = theme().member(self.live.members.index(name)), 1
            if eeg := self.live.signals.get((name, "eeg")):
                columns = self._columns(eeg)
                labels, lanes = [eeg.labels[n] for n in columns], len(columns)
                history = self._history(eeg)
                bands.append(Band(name, history, columns, labels, colour, self.scale.currentData()))
            if eyes := self.live.signals.get((name, "gaze")):
                centre, spread = _gaze_range(eyes.history.values)
                history, labels = self._history(eyes), ["gaze x", "gaze y"]
                bands.append(
                    Band(name, history, [0, 1], labels, colour, spread, centre, max(1, lanes / 24))
                )
        self.traces.show_bands(bands, self.span.currentData(), self.markers.isChecked())
        if self.freeze.isChecked():
            self.traces.advance(
                self._frozen_t, self._frozen_markers if self.markers.isChecked() else ()
            )

    def _history(self, signal: Signal) -> History:
        """A frozen picture keeps its samples, so that it can be rescaled and resized."""
        return (
            self._frozen.get(id(signal), signal.history)
            if self.freeze.isChecked()
            else signal.history
        )

    def _toggle_freeze(self) -> None:
        self._frozen = {
            id(signal): deepcopy(signal.history) for signal in self.live.signals.values()
        }
        self._frozen_t, self._frozen_markers = (
            self.live.now_t - TRACES_BEHIND_S,
            list(self.live.markers),
        )
        self._rebuild()

    def _draw_frame(self) -> None:
        if self.isVisible() and self.live.status and not self.freeze.isChecked():
            if [*map(id, self._shown)] != [*map(id, self.live.signals.values())]:
                self._rebuild()
            self.traces.advance(
                self.live.now_t - TRACES_BEHIND_S,
                self.live.markers if self.markers.isChecked() else (),
            )

    def _draw_sides(self) -> None:
        if not (self.isVisible() and (status := self.live.status)):
            return
        self._record.setVisible(not status.recording)
        self.streams.show_records(self._statuses(), key=lambda each: (each[0], each[1].signal))
        self.codes.refresh()
        self._alarms.show_records(list(self.live.state.alarms.values()))
        self._tabs.setTabText(
            1,
            f"Alarms ({len(self._alarms.records)})"
            + f" · {status.dropped_messages} messages dropped" * bool(status.dropped_messages),
        )
        if self.freeze.isChecked():
            return
        shown = self._members()
        for name, (spectrum, gaze) in self._curves.items():
            eeg, eyes = (self.live.signals.get((name, kind)) for kind in ("eeg", "gaze"))
            spectrum.setData(*self._spectrum(name, eeg) if eeg and name in shown else ([], []))
            gaze.setData(*self._trail(eyes) if eyes and name in shown else ([], []))
        seen = [
            s.history.values
            for (m, kind), s in self.live.signals.items()
            if kind == "gaze" and m in shown
        ]
        if seen and not _is_on_screen(values := np.concatenate(seen)):
            (x, y), spread = _gaze_range(values)
            self.gaze.setRange(xRange=(x - spread, x + spread), yRange=(y - spread, y + spread))
        else:
            self.gaze.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)

    def _spectrum(self, member: str, eeg: Signal) -> tuple[Floats, Floats]:
        if (update := self.live.contacts.get(member)) is None:
            return np.empty(0), np.empty(0)
        levels_db = np.frombuffer(update.spectrum_db, np.float32).reshape(
            -1, len(update.contact.channels)
        )
        shown = {eeg.labels[n] for n in self._columns(eeg)}
        columns = [channel.label in shown for channel in update.contact.channels]
        power = (10 ** (levels_db[1:, columns] / 10)).sum(axis=1) / max(sum(columns), 1)
        return update.bin_hz * np.arange(1, len(levels_db)), 10 * np.log10(power + 1e-6)

    def _trail(self, eyes: Signal) -> tuple[Floats, Floats]:
        x, y = eyes.history.values[eyes.history.times > self.live.now_t - _GAZE_TRAIL_S].T
        return (x, y) if np.isfinite(x).any() else (x[:0], y[:0])

    def _statuses(self) -> list[tuple[str, messages.StreamStatus]]:
        members = self.live.status.members if self.live.status else ()
        return [(member.name, stream) for member in members for stream in member.streams]

    def _describe_stream(self, each: tuple[str, messages.StreamStatus]) -> list[Cell | str]:
        member, stream = each
        live = stream.state == "live"
        nominal = f" of {stream.nominal_hz:g}" if stream.nominal_hz else ""
        return [
            Cell(member, swatch=theme().member(self.live.members.index(member))),
            stream.name,
            Cell(f"{'✓' if live else '✕'} {stream.state}", theme().good if live else theme().bad),
            f"{stream.true_hz:.1f}{nominal} Hz" if live and stream.true_hz else "",
            f"{stream.lag_s * 1000:z.0f} ms" if live and stream.lag_s is not None else "",
            f"{stream.lost_samples} samples",
        ]


def _is_on_screen(positions: Floats) -> bool:
    """Whether gaze runs from 0 to 1, and not in pixels or microvolts."""
    known = positions[np.isfinite(positions).all(axis=1)]
    return not len(known) or bool(np.abs(known).mean() < 2)


def _gaze_range(positions: Floats) -> tuple[Floats, float]:
    """A centre and a spread that suit the tracker's unit."""
    if _is_on_screen(positions):
        return np.array([0.5, 0.5]), 0.5
    known = positions[np.isfinite(positions).all(axis=1)]
    return np.median(known, axis=0), max(float(np.ptp(known, axis=0).max()), 400.0)
