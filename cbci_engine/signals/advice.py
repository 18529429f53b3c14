"""What a technician should do about each electrode, worst first."""

from cbci_engine.events import ElectrodeContact, MemberContact

_ORDER = ("railed", "flat", "offset", "bridged", "noisy", "mains", "")


def is_dead(contact: MemberContact) -> bool:
    return all({"flat", "railed"} & set(channel.problems) for channel in contact.channels)


def to_fix(contact: MemberContact) -> list[ElectrodeContact]:
    return sorted((c for c in contact.channels if c.needs_work and not c.marked_bad), key=urgency)


def urgency(channel: ElectrodeContact) -> tuple[bool, int, float]:
    """Sorts the worst first. A reference leads, because every channel depends on it."""
    worst = min(channel.problems, key=_ORDER.index, default="")
    sizes = {"offset": channel.offset_mv, "noisy": channel.noise_uv, "mains": channel.mains_uv}
    size = sizes.get(worst, channel.impedance_kohm)
    return not channel.is_reference, _ORDER.index(worst), -abs(size or 0.0)


def advise(channel: ElectrodeContact) -> tuple[str, str]:
    """The finding and its remedy, for an electrode that needs work."""
    match channel.problems[:1]:
        case ("railed",):
            return "At the end of its range", "Plug it into the cap, and fill it with gel."
        case ("flat",):
            return "No signal", "Check its lead and connector, or replace it."
        case ("offset",):
            return f"Offset {channel.offset_mv:+.0f} mV", "Part the hair and add gel."
        case ("bridged",):
            others = ", ".join(channel.bridged_to[:3])
            return f"Bridged to {others}", "Wipe away the gel between them."
        case ("noisy",):
            return "Noisy", "Add gel and steady the lead. Ask for a relaxed jaw."
        case ("mains",):
            return f"Mains hum {channel.mains_uv:.0f} µV", "Add gel. Move power cables away."
    if channel.high_impedance:
        return f"Impedance {channel.impedance_kohm:.0f} kΩ", "Part the hair and wet the contact."
    return f"Drifting {channel.drift_mv_per_s:+.2f} mV/s", "Wait a minute, then add gel."
