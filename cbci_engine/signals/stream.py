"""What a stream says about itself, whether it is live or in a file."""

import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from cbci_engine.profile import Source

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#0?(?:[0-8]|1[124-9]|2\d|3[01]);")
_MARKER_KINDS = re.compile(r"markers?|events?|triggers?|stim(ulus|ulations?)?")
_MAKER_PATHS = ("desc/acquisition/manufacturer", "desc/manufacturer", "desc/acquisition/model")


class Channel(NamedTuple):
    label: str
    kind: str = ""
    unit: str = ""


def parse_header(xml: str | bytes) -> ElementTree.Element:
    """liblsl passes on whatever bytes a connector wrote: a µ in Latin-1, or a control character."""
    try:
        text = xml if isinstance(xml, str) else xml.decode()
    except UnicodeDecodeError as error:
        text = error.object.decode("latin-1")
    return ElementTree.fromstring(_NOT_XML.sub("", text))


@dataclass(frozen=True)
class StreamSpec:
    name: str
    kind: str
    rate_hz: float  # nominal; zero for an irregular stream
    channels: tuple[Channel, ...]
    is_text: bool = False
    source_id: str = ""
    hostname: str = ""
    simulated: bool = False
    cms_in_range_bit: int | None = None  # a replayed BDF knows its own polarity
    maker: str = ""  # with the model
    is_integer: bool = False

    @property
    def source(self) -> Source:
        return Source(self.name, self.source_id or self.hostname)

    def is_named_by(self, source: Source) -> bool:
        hosts = ("", self.source_id, self.hostname, f"{self.hostname}/{self.source_id}")
        is_host = source.host.casefold() in map(str.casefold, hosts)
        return is_host and source.stream.casefold() == self.name.casefold()

    @property
    def is_markers(self) -> bool:
        """Whatever rate it claims."""
        return self.is_text or bool(_MARKER_KINDS.fullmatch(self.kind.casefold()))

    @property
    def is_sparse(self) -> bool:
        """Whether it may rightly say nothing for hours."""
        is_one_code = self.is_integer and len(self.channels) == 1 and self.kind.casefold() != "eeg"
        return self.is_markers or is_one_code or self.rate_hz < 10

    @property
    def samples_evenly(self) -> bool:
        """Eye trackers repeat and skip samples, so their count is no measure of time."""
        return not self.is_sparse and self.kind.casefold() != "gaze"

    @staticmethod
    def from_xml(xml: str | bytes) -> "StreamSpec":
        info = parse_header(xml)

        def text(path: str, node: ElementTree.Element = info) -> str:
            return (node.findtext(path) or "").strip()

        count = int(text("channel_count"))
        described = info.findall("desc/channels/channel")[:count]
        described += [ElementTree.Element("channel")] * (count - len(described))
        channels = tuple(
            Channel(
                text("label", node) or text("name", node) or f"Ch{number}",
                text("type", node) or text("metatype", node),
                text("unit", node),
            )
            for number, node in enumerate(described, start=1)
        )
        return StreamSpec(
            info.findtext("name") or "",
            text("type"),
            float(text("nominal_srate")),
            channels,
            is_text=text("channel_format") == "string",
            source_id=text("source_id"),
            hostname=text("hostname"),
            simulated=text("desc/simulated") == "true",
            cms_in_range_bit={"0": 0, "1": 1}.get(text("desc/cms_in_range_bit")),
            maker=" ".join(filter(None, map(text, _MAKER_PATHS))),
            is_integer=text("channel_format").startswith("int"),
        )


def address_of(spec: StreamSpec, among: Iterable[StreamSpec] = ()) -> Source:
    """Many connectors give every device the same source id, so the computer's name goes with it,
    unless the stream is this computer's and has no namesake of that id.
    """
    has_namesake = any(each.source == spec.source and each != spec for each in among)
    is_plain = not spec.source_id or spec.hostname.casefold() in ("", spec.source_id.casefold())
    if is_plain or (spec.hostname == socket.gethostname() and not has_namesake):
        return spec.source
    return Source(spec.name, f"{spec.hostname}/{spec.source_id}")
