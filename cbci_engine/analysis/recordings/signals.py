"""One member's signals and events from another program's recording, by the live signal path."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.errors import InputError
from cbci_engine.profile import Cap, EegSource, GazeSource, Member, Profile, Source
from cbci_engine.signals.channels import may_hold_eeg
from cbci_engine.signals.contact import WINDOW_S, ContactMonitor
from cbci_engine.signals.gaze import holds_gaze
from cbci_engine.signals.montage import Montage, find_montage, likely_cap
from cbci_engine.signals.stream import address_of
from cbci_engine.signals.trigger_input import TimedLabel, TriggerInput
from cbci_engine.storage.recordings.content import RecordedStream, Recording, trigger_codes

Say = Callable[[str], None]
_CHUNK_S = 5.0
_CHECKED_AT = (0.25, 0.5, 0.75)  # of the recording's length
_UNPLUGGED_NOISE = 10  # times the contact check's limit


class RecordedSignals:
    """The member's cap, reference and bad electrodes count, whatever the file calls its streams.

    Without a cap of the member's, `guess_cap` is given the largest that the file's pins fill.
    """

    def __init__(
        self,
        path: Path,
        recording: Recording,
        member: Member,
        profile: Profile,
        say: Say = lambda text: None,
        guess_cap: Callable[[Cap | None], Cap | None] = lambda likely: likely,
    ) -> None:
        for note in recording.notes:
            say(note)
        streams = [each for each in recording.streams if len(each.times)]
        eegs = [each for each in streams if each.spec.kind.casefold() == "eeg"]
        eegs += [each for each in streams if may_hold_eeg(each.spec) and not eegs]
        if (eeg := _chosen(_named(streams, member.eeg) or eegs, member.eeg)) is None:
            raise InputError(
                f"{path} has {len(eegs)} EEG streams, and exactly one is needed."
                + f" Name the member's in the profile: {_addresses(eegs)}." * bool(eegs)
            )
        source = member.eeg or EegSource(path.name)
        source = replace(source, cap=source.cap or guess_cap(likely_cap(eeg.spec.channels)))
        source = _checked(path, eeg, source, profile, say)
        chosen, is_of_a_team = {"eeg": eeg}, len(eegs) > 1
        eyes = [each for each in streams if holds_gaze(each.spec)]
        if gaze := _chosen(_named(eyes, member.gaze) if is_of_a_team else eyes, member.gaze):
            chosen["gaze"] = gaze
        self.events = _own_events(path, recording, eeg, replace(member, eeg=source), is_of_a_team)
        member = replace(member, eeg=source, gaze=member.gaze or GazeSource(path.name))
        self.rig, self.simulated = MemberRig(member, profile), eeg.spec.simulated
        for signal, stream in chosen.items():
            self.rig.bind(signal, stream.spec)
        if problem := self.rig.problems.get("eeg"):
            raise InputError(f"{path}: {problem}")
        self._chunks = {s: _chunks(chosen[s]) for s in chosen if s not in self.rig.problems}

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self._chunks)

    def feed(self, signal: str) -> bool:
        """Pushes the next few seconds, unless the recording has ended."""
        if chunk := next(self._chunks[signal], None):
            self.rig.push(signal, chunk)
        return chunk is not None


def _named(streams: list[RecordedStream], wanted: Source | None) -> list[RecordedStream]:
    return [each for each in streams if wanted and each.spec.is_named_by(wanted)]


def _chosen(streams: list[RecordedStream], wanted: Source | None) -> RecordedStream | None:
    streams = _named(streams, wanted) if len(streams) > 1 else streams
    return streams[0] if len(streams) == 1 else None


def _addresses(streams: list[RecordedStream]) -> str:
    specs = [each.spec for each in streams]
    return ", ".join(str(address_of(spec, specs)) for spec in specs)


def _own_events(
    path: Path, recording: Recording, eeg: RecordedStream, member: Member, is_of_a_team: bool
) -> list[TimedLabel]:
    """A team-mate's trigger codes and markers are not this member's answers."""
    codes = list(eeg.events)
    if member.eeg and (member.eeg.trigger or member.eeg.labels):
        codes = _codes_as_in_profile(eeg, member.eeg)
    if not recording.events_are_streams:
        if codes == list(eeg.events):
            return recording.events
        return sorted({*recording.events} - {*eeg.events} | {*codes})
    markers = [each for each in recording.streams if each.events and each.spec.is_sparse]
    if is_of_a_team and len(markers) > 1 and not (markers := _named(markers, member.markers)):
        listed = _addresses([each for each in recording.streams if each.spec.is_markers])
        raise InputError(
            f"{path} holds several people and several marker streams. Name the member's "
            f"`markers` in the profile: {listed}."
        )
    events = sorted([*codes, *(event for each in markers for event in each.events)])
    if events and (apart_s := max(eeg.times[0] - events[-1][0], events[0][0] - eeg.times[-1])) > 60:
        raise InputError(
            f"{path}: its events and its EEG are stamped {apart_s:,.0f} s apart, so by different "
            "clocks, and a file cannot say how they align. Make both senders use LSL's clock."
        )
    return events


def _codes_as_in_profile(eeg: RecordedStream, source: EegSource) -> list[TimedLabel]:
    if (codes := TriggerInput.of(eeg.spec, source)) is None:
        return []
    values = np.concatenate([chunk.samples[:, codes.column].copy() for chunk in _chunks(eeg)])
    return trigger_codes(codes, eeg.times, values, eeg.spec.rate_hz)


def _checked(
    path: Path, eeg: RecordedStream, source: EegSource, profile: Profile, say: Say
) -> EegSource:
    """What a technician would have seen: a wrong unit, or earlobes that were never plugged in."""
    try:
        montage = find_montage(eeg.spec.channels, source, eeg.spec)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if eeg.spec.rate_hz < 100:
        return source
    findings = [_examine(eeg, montage, profile, share) for share in _CHECKED_AT]
    if all(problem for problem, _ in findings):
        say(f"{path.name}: {findings[0][0]}")
    dead = sorted(set.intersection(*(own for _, own in findings)))
    if not (dead and source.reference == "auto"):
        return source
    source = replace(source, bad=(*source.bad, *dead))
    instead = "the scalp's average" if len(dead) == len(montage.reference) else "the other earlobe"
    say(f"{path.name}: There is no signal on {' and '.join(dead)}, so the reference is {instead}.")
    return source


def _examine(
    eeg: RecordedStream, montage: Montage, profile: Profile, share: float
) -> tuple[str, set[str]]:
    """A problem with the unit, and the reference electrodes that are dead."""
    length = min(int(WINDOW_S * eeg.spec.rate_hz), len(eeg.times))
    start = int(share * (len(eeg.times) - length))
    samples = eeg.read(start, start + length)[:, montage.columns] * montage.microvolts_per_unit
    monitor = ContactMonitor("", montage, eeg.spec.rate_hz, profile.contact)
    monitor.push(eeg.times[start : start + length], samples)
    check, limit_uv = monitor.check(), _UNPLUGGED_NOISE * profile.contact.noise_uv
    return monitor.unit_problem, {
        each.label
        for each in (check.contact.channels if check and not monitor.unit_problem else ())
        if each.is_reference and (each.noise_uv is None or each.noise_uv > limit_uv)
    }


def _chunks(stream: RecordedStream) -> Iterator[Chunk]:
    step = max(1, int(_CHUNK_S * (stream.spec.rate_hz or 60)))
    for start in range(0, len(stream.times), step):
        stop = min(start + step, len(stream.times))
        yield Chunk(stream.times[start:stop], stream.read(start, stop))
