"""A contact check straight from the streams, with no engine."""

import time
from collections import Counter
from collections.abc import Sequence

import msgspec

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.rig import Rig
from cbci_engine.errors import InputError
from cbci_engine.events import MemberContact
from cbci_engine.profile import EegSource, Member, Profile, Source
from cbci_engine.signals.contact import WINDOW_S
from cbci_engine.signals.montage import likely_cap, wearable_boxes
from cbci_engine.signals.stream import StreamSpec, address_of

_CHECK_EVERY_S = 0.5
_FIRST_SAMPLE_S = 15.0


def members_wearing(
    specs: Sequence[StreamSpec],
    settings: dict[str, object],
    impedance: Source | None,
    known: Sequence[Member] = (),
) -> list[Member]:
    """One member for each stream, or for each box of a daisy chain. `settings` are EEG keys.

    A `known` member who wears that stream gives the keys that `settings` leave out.
    """
    members = []
    for spec in specs:
        source = Source(spec.name, str(settings.get("host", address_of(spec, specs).host)))
        chosen = [settings["box"]] if "box" in settings else wearable_boxes(spec.channels)
        for box in chosen:
            keys = {"stream": spec.name, "host": source.host, "cap": likely_cap(spec.channels)}
            for eeg in filter(None, (member.eeg for member in known)):
                if spec.is_named_by(eeg) and (eeg.box or 1) == (box or 1):
                    keys = msgspec.to_builtins(eeg) | keys | {"cap": eeg.cap or keys["cap"]}
            eeg = msgspec.convert(keys | settings | {"box": box}, EegSource)
            name = f"{source} box {box}" if box else str(source)
            members.append(Member(name=name, eeg=eeg, impedance=impedance))
    return members


def check_contact(profile: Profile, seconds: float) -> list[MemberContact]:
    """Reports the problems that held for at least half of `seconds`."""
    rig = Rig(profile)
    checks: dict[str, list[MemberContact]] = {name: [] for name in rig.members}
    deadline_t, next_t, flowing = lsl.clock() + _FIRST_SAMPLE_S, 0.0, False
    heard: set[Source] = set()
    try:
        while (now := lsl.clock()) < deadline_t:
            heard |= {feed.source for feed, _ in rig.poll().chunks}
            if problems := [text for own in rig.members.values() for text in own.problems.values()]:
                raise InputError(problems[0])
            if refusals := [feed.refusal for feed in rig.feeds.values() if feed.refusal]:
                raise InputError(refusals[0])
            if not flowing and heard == set(rig.feeds):
                flowing, deadline_t, next_t = True, now + seconds, now + min(WINDOW_S, seconds)
            if flowing and now >= next_t:
                next_t += _CHECK_EVERY_S
                _check_once(rig, checks)
            time.sleep(0.01)
        _check_once(rig, checks)
    finally:
        rig.close()
    if silent := [name for name, done in checks.items() if not done]:
        raise InputError(f"{silent[0]} sent too few samples to check. Is its amplifier on?")
    return [_prevailing(done) for done in checks.values()]


def _check_once(rig: Rig, checks: dict[str, list[MemberContact]]) -> None:
    for name, own in rig.members.items():
        if check := own.check_contact():
            warnings = (*check.contact.warnings, *own.amplifier_warnings.values())
            checks[name].append(msgspec.structs.replace(check.contact, warnings=warnings))


def _prevailing(checks: list[MemberContact]) -> MemberContact:
    """Each electrode's latest reading with its most frequent findings."""
    channels = []
    for readings in zip(*(check.channels for check in checks), strict=True):
        usual = Counter(reading.problems for reading in reversed(readings)).most_common(1)[0][0]
        channels.append(next(each for each in reversed(readings) if each.problems == usual))
    warnings = Counter(check.warnings for check in reversed(checks)).most_common(1)[0][0]
    return MemberContact(checks[-1].member, tuple(channels), warnings)
