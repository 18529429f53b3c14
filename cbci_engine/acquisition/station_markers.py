"""A station's onsets and answers as LSL markers, for any other recorder in the lab."""

from cbci_engine.acquisition import lsl
from cbci_engine.link import Ticket
from cbci_engine.messages import Answered, CutShown, Flashed, Report, Shown
from cbci_engine.profile import Source
from cbci_engine.signals.stream import Channel, StreamSpec


def station_source(ticket: Ticket, member: str) -> Source:
    place = list(ticket.station_keys).index(member) + 1
    return Source(f"cbci station {place}", f"cbci-{ticket.pid}-{ticket.started:.0f}-{place}")


class StationMarkers:
    def __init__(self, ticket: Ticket, member: str, simulated: bool = False) -> None:
        source = station_source(ticket, member)
        channels = (Channel("marker"),)
        spec = StreamSpec(source.stream, "Markers", 0.0, channels, True, source.host, "", simulated)
        self._outlet = lsl.open_outlet(spec)

    def publish(self, report: Report) -> None:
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
