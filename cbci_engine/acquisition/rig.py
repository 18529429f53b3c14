"""All of a team's streams. One stream may serve several members, as a daisy chain does."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.discovery import StreamFinder
from cbci_engine.acquisition.feed import Feed
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import StreamGap
from cbci_engine.profile import Profile, Source
from cbci_engine.protocol.messages import Marker, StreamStatus

SIGNALS = ("eeg", "gaze", "impedance", "markers")
CONNECTING_S = 8.0  # how long a stream may take to be found before it counts as absent
_LOOK_EVERY_S = 0.25
_LOOK_FOR_NAMESAKES_EVERY_S = 3.0


@dataclass
class Polled:
    """What one poll brought."""

    opened: list[Feed] = field(default_factory=list)
    chunks: list[tuple[Feed, Chunk]] = field(default_factory=list)
    gaps: list[StreamGap] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)


class Rig:
    def __init__(self, profile: Profile, keeps_traces: bool = False) -> None:
        self._keeps_traces = keeps_traces
        self.members: dict[str, MemberRig] = {}
        self.feeds: dict[Source, Feed] = {}
        self.readers: defaultdict[Feed, list[tuple[MemberRig, str]]] = defaultdict(list)
        self._feed_of: dict[tuple[str, str], Feed] = {}
        self._held: defaultdict[Feed, list[Chunk]] = defaultdict(list)
        self._finder = StreamFinder()
        self._looked_t = self._looked_at_all_t = self._released_t = 0.0
        self._clashes: dict[tuple[str, str], str] = {}
        self.recorded_only: list[Feed] = []
        self.set_team(profile)

    def set_team(self, profile: Profile) -> list[str]:
        """Returns those whose streams have been closed: who left, or has other devices now.

        A stream that gains a reader is opened anew, so that its recording starts where their
        filters do.
        """
        staying = {name: rig for name, rig in self.members.items() if rig.member in profile.members}
        parted = [name for name in self.members if name not in staying]
        self.members = {
            member.name: staying.get(member.name) or MemberRig(member, profile, self._keeps_traces)
            for member in profile.members
        }
        wanted = [
            (rig, signal, source)
            for rig in self.members.values()
            for signal in SIGNALS
            if (source := getattr(rig.member, signal))
        ]
        kept = {source.address for _, _, source in wanted}
        kept |= {source.address for source in profile.storage.also_record}
        kept -= {source.address for rig, _, source in wanted if rig.member.name not in staying}
        for feed in {*self._feed_of.values(), *self.recorded_only}:
            if feed.source not in kept:
                self.feeds.pop(feed.source).close()
                self._held.pop(feed, None)
        self.readers.clear()
        self._feed_of.clear()
        for rig, signal, source in wanted:
            feed = self.want(source, sparse=signal in ("impedance", "markers"))
            self.readers[feed].append((rig, signal))
            self._feed_of[rig.member.name, signal] = feed
            if signal == "eeg":
                feed.eeg = rig.member.eeg
        self.recorded_only = [self.want(source, None) for source in profile.storage.also_record]
        self._find_clashes()
        return parted

    def want(self, source: Source, sparse: bool | None) -> Feed:
        """A stream that no member reads is still recorded."""
        if source.address not in self.feeds:
            self.feeds[source.address] = Feed(source.address, sparse)
        return self.feeds[source.address]

    def poll(self, hold_s: float = 0.0) -> Polled:
        """Samples are pulled and watched at every poll, but filtered only each `hold_s`."""
        intake, now = Polled(), lsl.clock()
        self._look(now)
        if releases := now - self._released_t >= hold_s:
            self._released_t = now
        for feed in self.feeds.values():
            self._pull(feed, intake)
            if releases:
                self._release(feed, intake)
        return intake

    def poll_for(self, needs: Iterable[tuple[str, str, float]]) -> Polled:
        """Pulls only these members' signals, and filters one when it reaches the stamp needed."""
        intake, needed_t = Polled(), dict[Feed, float]()
        for member, signal, stamp_t in needs:
            if feed := self.feed_of(member, signal):
                needed_t[feed] = min(stamp_t, needed_t.get(feed, stamp_t))
        for feed, stamp_t in needed_t.items():
            if (held := self._pull(feed, intake)) and held[-1].times[-1] >= stamp_t:
                self._release(feed, intake)
        return intake

    def feed_of(self, member: str, signal: str) -> Feed | None:
        return self._feed_of.get((member, signal))

    def signals_of(self, member: str) -> tuple[str, ...]:
        return tuple(signal for signal in ("eeg", "gaze") if self.feed_of(member, signal))

    def still_connecting(self, now: float) -> list[Source]:
        waiting = [feed for feed in self.feeds.values() if not feed.was_found]
        return [feed.source for feed in waiting if now - feed.wanted_t < CONNECTING_S]

    def unusable(self, member: str, signal: str, since_t: float) -> str:
        """Why this signal must not be used for anything after `since_t`, or ""."""
        if (feed := self.feed_of(member, signal)) is None:
            return "the member has left"
        if signal in self.members[member].problems:
            return "stream cannot be used"
        if feed.doubt or self.clash(member, signal):
            return "stream may be another person's"
        if feed.state(lsl.clock()) in ("searching", "silent"):
            return "stream is silent"
        if feed.watch.trusted_since(since_t):
            return ""
        return (
            "gap or jump in the stream's clock" if feed.watch.seems_wrong else "gap in the signal"
        )

    def clash(self, member: str, signal: str) -> str:
        """Says so if a team-mate reads the very same signal, under whatever address."""
        return self._clashes.get((member, signal), "")

    def status_of(self, member: str, now: float) -> tuple[StreamStatus, ...]:
        statuses = []
        for signal in SIGNALS:
            if (feed := self.feed_of(member, signal)) is None:
                continue
            is_unusable = signal in self.members[member].problems or self.clash(member, signal)
            state = "faulty" if is_unusable else feed.state(now)
            nominal_hz, watch = feed.inlet.spec.rate_hz if feed.inlet else 0.0, feed.watch
            measures = (nominal_hz, watch.true_rate_hz, watch.lag_s, watch.lost_samples)
            statuses.append(StreamStatus(signal, str(feed.source), state, *measures))
        return tuple(statuses)

    def drain(self) -> Polled:
        """The last poll, which also takes what the sample clocks hold back."""
        intake = self.poll()
        for feed in self.feeds.values():
            self._release(feed, intake, is_last=True)
        return intake

    def close(self) -> None:
        for feed in self.feeds.values():
            feed.close()

    def _pull(self, feed: Feed, intake: Polled) -> list[Chunk]:
        """Returns all of the feed's chunks that wait to be filtered."""
        held = self._held[feed]
        if not held and feed.adopt_opened() and feed.inlet:
            intake.opened.append(feed)
            for rig, signal in self.readers[feed]:
                rig.bind(signal, feed.inlet.spec)
            self._find_clashes()
        if pulled := feed.pull():
            held.append(pulled)
        return held

    def _find_clashes(self) -> None:
        wearers = defaultdict[tuple[str, str, object], list[str]](list)
        for (name, signal), feed in self._feed_of.items():
            member = self.members[name].member
            if feed.inlet and signal == "eeg" and member.eeg:
                wearers[signal, feed.inlet.uid, member.eeg.box or 1].append(name)
            elif feed.inlet and signal == "gaze" and member.gaze:
                wearers[signal, feed.inlet.uid, member.gaze.y].append(name)
        self._clashes = {
            (name, signal): f"{' and '.join(names)} have the same stream, so it is not used."
            for (signal, _, _), names in wearers.items()
            for name in names
            if len(names) > 1
        }

    def _release(self, feed: Feed, intake: Polled, is_last: bool = False) -> None:
        held = self._held.pop(feed, None)
        if (chunk := feed.timed(Chunk.joined(held) if held else None, is_last)) is None:
            return
        intake.chunks.append((feed, chunk))
        intake.gaps += [StreamGap(str(feed.source), *gap) for gap in feed.take_gaps()[:10]]
        for rig, signal in self.readers[feed]:
            markers = rig.push(signal, chunk)
            intake.markers += [] if feed.doubt else markers

    def _look(self, now: float) -> None:
        if now - self._looked_t >= _LOOK_EVERY_S:
            self._looked_t = now
            wanting = [feed for feed in self.feeds.values() if feed.is_wanting(now)]
            if now - self._looked_at_all_t >= _LOOK_FOR_NAMESAKES_EVERY_S:
                self._looked_at_all_t = now
                found, looking = self._finder.found(renews=bool(wanting)), [*self.feeds.values()]
            else:
                found, looking = self._finder.found() if wanting else [], wanting
            by_name = defaultdict(list)
            for info in found:
                by_name[info.name().casefold()].append(info)
            for feed in looking:
                feed.look(by_name[feed.source.stream.casefold()])
