"""All use of pylsl goes through here. Importing it keeps LSL's discovery on this machine.

liblsl reads its settings once, at first use, and multicasts to the network if they hold any error.
"""

from collections.abc import Sequence

import msgspec

from cbci_engine.errors import InputError
from cbci_engine.profile import Host
from cbci_engine.signals.stream import StreamSpec


def _explain_loading(error: RuntimeError) -> str:
    """pylsl's own words come first: on Windows they name the missing Visual C++ runtime."""
    said = " ".join(" ".join(str(error).splitlines()[:2]).split())
    return (
        f"liblsl could not be loaded: {said} pylsl bundles it for Windows, macOS and Linux with "
        "glibc 2.35 or newer; elsewhere install liblsl 1.17.7 or newer and set PYLSL_LIB to it."
    )


try:
    import pylsl
    from pylsl.util import LostError, TimeoutError
except RuntimeError as error:
    raise InputError(_explain_loading(error)) from None

__all__ = ["LostError", "TimeoutError", "pylsl"]


def settings_text(peers: Sequence[str] = ()) -> str:
    try:
        hosts = ", ".join(["127.0.0.1", *msgspec.convert(peers, list[Host])])
    except msgspec.ValidationError:
        raise InputError(f"Not a list of host names or addresses: {', '.join(peers)}") from None
    sections = {
        "ports": {"IPv6": "disable", "PortRange": "256"},
        "multicast": {
            "ResolveScope": "machine",
            "ListenAddress": "127.0.0.1",
            "Interfaces": "{127.0.0.1}",
        },
        "lab": {"KnownPeers": f"{{{hosts}}}"},
        "log": {"level": "-3"},  # cbci reports lost streams itself
    }
    return "".join(
        f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
        for section, keys in sections.items()
    )


def allow_peers(peers: Sequence[str]) -> None:
    """Also look for streams on these hosts. Works only before this process's first stream."""
    try:
        pylsl.set_config_content(settings_text(peers))
    except NotImplementedError:
        raise InputError("This liblsl is too old to keep to listed hosts. Use 1.17.7+.") from None


def clock() -> float:
    return float(pylsl.local_clock())


def open_outlet(spec: StreamSpec) -> "pylsl.StreamOutlet":
    return pylsl.StreamOutlet(stream_info(spec), max_buffered=60)


def stream_info(spec: StreamSpec) -> "pylsl.StreamInfo":
    info = pylsl.StreamInfo(
        spec.name,
        spec.kind,
        len(spec.channels),
        spec.rate_hz,
        "string" if spec.is_text else "float32",
        spec.source_id,
    )
    channels = info.desc().append_child("channels")
    for channel in spec.channels:
        node = channels.append_child("channel")
        for key, value in zip(("label", "type", "unit"), channel, strict=True):
            node.append_child_value(key, value)
    if spec.maker:
        info.desc().append_child("acquisition").append_child_value("manufacturer", spec.maker)
    if spec.simulated:
        info.desc().append_child_value("simulated", "true")
    if spec.cms_in_range_bit is not None:
        info.desc().append_child_value("cms_in_range_bit", str(spec.cms_in_range_bit))
    return info


allow_peers(())
