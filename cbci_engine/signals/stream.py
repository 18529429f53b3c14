"""What a stream says about itself, whether it is live or in a file."""

import re
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from cbci_engine.profile import Source

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#0?(?:[0-8]|1[124-9]|2\d|3[01]);")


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

    @property
    def source(self) -> Source:
        return Source(self.name, self.source_id or self.hostname)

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
        )
