"""A station's onsets and answers as LSL markers, for any other recorder in the lab."""

from dataclasses import replace
from typing import Any

from cbci_engine.acquisition import lsl
from cbci_engine.profile import Source
from cbci_engine.protocol.link import Ticket
from cbci_engine.protocol.messages import (
    Answered,
    CannotJudge,
    CutShown,
    Flashed,
    Report,
    Screen,
    Shown,
    TakenBack,
)
from cbci_engine.signals.stream import Channel, StreamSpec


def station_source(ticket: Ticket, member: str) -> Source:
    place = list(ticket.station_keys).index(member) + 1
    return Source(f"cbci station {place}", f"cbci-{ticket.pid}-{ticket.started:.0f}-{place}")


class StationMarkers:
    """Opens once the engine has named the stream, and again for an engine that was restarted."""

    def __init__(self, simulated: bool = False) -> None:
        self._simulated = simulated
        self._source: Source | None = None
        self._outlet: Any = None

    def follow(self, screen: Screen) -> None:
        if (source := screen.markers) and source != self._source:
            spec = StreamSpec(source.stream, "Markers", 0.0, (Channel("marker"),), is_text=True)
            spec = replace(spec, source_id=source.host, simulated=self._simulated)
            self._source, self._outlet = source, lsl.open_outlet(spec)

    def publish(self, report: Report) -> None:
        if self._outlet is None:
            return
        match report:
            case Shown():
                self._outlet.push_sample([f"onset/{report.trial}"], report.onset_t)
            case Flashed():
                for onset_t in report.onsets_t:
                    self._outlet.push_sample([f"flash/{report.burst}"], onset_t)
            case CutShown():
                self._outlet.push_sample([f"cut/{report.frame}"], report.at_t)
            case Answered():
                self._outlet.push_sample([f"{report.answer}/{report.trial}"], report.answer_t)
            case TakenBack():
                self._outlet.push_sample([f"taken back/{report.trial}"], report.at_t)
            case CannotJudge():
                self._outlet.push_sample([f"cannot judge/{report.trial}"], report.at_t)
