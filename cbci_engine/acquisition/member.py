"""One member's share of the streams, on its way through the signal path."""

import math

from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.arrays import Floats
from cbci_engine.errors import InputError
from cbci_engine.profile import Member, Profile
from cbci_engine.protocol.messages import Marker
from cbci_engine.signals import triggers
from cbci_engine.signals.contact import ContactCheck, ContactMonitor
from cbci_engine.signals.eeg import EegPipeline
from cbci_engine.signals.epochs import FLASH_RATE_HZ
from cbci_engine.signals.evidence import MemberSignals
from cbci_engine.signals.gaze import GazePipeline, find_gaze_layout
from cbci_engine.signals.montage import find_montage, label_key, montage_as_labelled
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.signals.trigger_input import MarkerInput, TriggerInput

_LOWEST_EEG_RATE_HZ = 100.0
_OHMS_PER_KOHM = {"ohm": 1000.0, "ohms": 1000.0, "ω": 1000.0}


class MemberRig:
    """With `keeps_traces`, display samples pile up in `traces` until someone takes them."""

    def __init__(self, member: Member, profile: Profile, keeps_traces: bool = False) -> None:
        self.takes_labels_as_given = False  # to replay a session of format 1
        self.member, self._keeps_traces = member, keeps_traces
        self.signals = MemberSignals()
        self.bad: tuple[str, ...] = member.eeg.bad if member.eeg else ()
        self.problems: dict[str, str] = {}  # signal -> why its stream cannot be used
        self.amplifier_warnings: dict[str, str] = {}
        self.traces: dict[str, list[tuple[Floats, Floats]]] = {"eeg": [], "gaze": []}
        self._profile = profile
        self._specs: dict[str, StreamSpec] = {}
        self._monitor: ContactMonitor | None = None
        self._triggers: TriggerInput | None = None
        self._markers = MarkerInput()
        self._kohms: dict[str, float] = {}

    def bind(self, signal: str, spec: StreamSpec) -> None:
        """Starts on a newly opened stream, or notes why it is of no use."""
        self._specs[signal] = spec
        self.problems.pop(signal, None)
        try:
            self.restart(signal)
        except InputError as error:
            self.problems[signal] = str(error)
            del self._specs[signal]
        if signal == "eeg":
            self._watch_amplifier(spec)

    def restart(self, signal: str) -> None:
        """Starts the filters afresh, as a replay of the recording will."""
        spec, member = self._specs.get(signal), self.member
        if signal in self.traces:
            self.traces[signal].clear()
            setattr(self.signals, signal, None)
        if signal == "eeg":
            self.signals.flashes = None
        if signal == "markers":
            self._markers = MarkerInput()
        if spec is None or signal == "markers":
            return
        if spec.is_text:
            raise InputError(f"{spec.source} carries text, not signals.")
        if signal == "eeg" and member.eeg:
            if spec.rate_hz < _LOWEST_EEG_RATE_HZ:
                raise InputError(f"{spec.source} runs at {spec.rate_hz:g} Hz; EEG needs 100 Hz.")
            if self.takes_labels_as_given:
                montage = montage_as_labelled(spec.channels, member.eeg)
            else:
                montage = find_montage(spec.channels, member.eeg, spec)
            votes, rate_hz = self._profile.signals, spec.rate_hz
            self.signals.eeg = EegPipeline(montage, rate_hz, votes.highpass_hz, votes.epoch_rate_hz)
            if self._profile.is_rsvp:
                highpass_hz = self._profile.rsvp.highpass_hz
                self.signals.flashes = EegPipeline(montage, rate_hz, highpass_hz, FLASH_RATE_HZ)
            self.mark_bad(self.bad)
        elif signal == "gaze" and member.gaze:
            self.signals.gaze = GazePipeline(find_gaze_layout(spec.channels, member.gaze))

    def mark_bad(self, labels: tuple[str, ...]) -> None:
        """Labels or pins, in any letter case, become the montage's own labels."""
        self.bad = labels
        if eeg := self.signals.eeg:
            keys = set(map(label_key, labels))
            named = zip(eeg.montage.labels, eeg.montage.pins, strict=True)
            self.bad = tuple(n for n, pin in named if {label_key(n), label_key(pin)} & keys)
            for pipeline in filter(None, (eeg, self.signals.flashes)):
                pipeline.mark_bad(self.bad)

    def push(self, signal: str, chunk: Chunk) -> list[Marker]:
        """Returns the markers and trigger codes that the chunk holds."""
        if signal not in self._specs:
            return []
        if signal == "eeg" and self.signals.eeg and self._monitor:
            microvolts = self.signals.eeg.microvolts(chunk.samples)
            self._monitor.push(chunk.times, microvolts)
            self._keep(signal, self.signals.eeg.push(chunk.times, microvolts))
            if self.signals.flashes:
                self.signals.flashes.push(chunk.times, microvolts)
            return self._decode_triggers(chunk)
        if signal == "gaze" and self.signals.gaze:
            self._keep(signal, self.signals.gaze.push(*chunk))
        elif signal == "impedance":
            readings = zip(self._specs[signal].channels, chunk.samples[-1].tolist(), strict=True)
            self._kohms = {
                label_key(channel.label): value / _OHMS_PER_KOHM.get(channel.unit.casefold(), 1.0)
                for channel, value in readings
                if math.isfinite(value)
            }
        elif signal == "markers":
            return [Marker(self.member.name, label, t) for t, label in self._markers.push(*chunk)]
        return []

    def forget_impedances(self) -> None:
        self._kohms = {}

    def check_contact(self) -> ContactCheck | None:
        return self._monitor.check(self.bad, self._kohms) if self._monitor else None

    @property
    def unit_problem(self) -> str:
        """As of the last contact check."""
        return self._monitor.unit_problem if self._monitor else ""

    def _keep(self, signal: str, trace: tuple[Floats, Floats]) -> None:
        if self._keeps_traces:
            self.traces[signal].append(trace)

    def _watch_amplifier(self, spec: StreamSpec) -> None:
        self._monitor, self._triggers, self.amplifier_warnings = None, None, {}
        if eeg := self.signals.eeg:
            limits = self._profile.contact
            self._monitor = ContactMonitor(self.member.name, eeg.montage, spec.rate_hz, limits)
            self._triggers = TriggerInput.of(spec, self.member.eeg)

    def _decode_triggers(self, chunk: Chunk) -> list[Marker]:
        if (codes := self._triggers) is None or self.member.eeg is None:
            return []
        found = codes.push(*chunk)
        if codes.label.casefold() == "trig1":
            own = self._specs["eeg"].cms_in_range_bit
            in_range = self.member.eeg.cms_in_range_bit if own is None else own
            self.amplifier_warnings = triggers.amplifier_warnings(codes.last_word, in_range)
        return [Marker(self.member.name, label, time) for time, label in found]
