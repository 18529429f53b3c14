"""All of a team's streams. One stream may serve several members, as a daisy chain does."""

from collections import defaultdict
from dataclasses import dataclass, field

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.feed import Feed
from cbci_engine.acquisition.inlet import Chunk
from cbci_engine.acquisition.member import MemberRig
from cbci_engine.events import StreamGap
from cbci_engine.messages import Marker, StreamStatus
from cbci_engine.profile import Profile, Source

SIGNALS = ("eeg", "gaze", "impedance", "markers")
CONNECTING_S = 8.0  # how long a stream may take to be found before it counts as absent
_LOOK_EVERY_S = 0.25


@dataclass
class Intake:
    """What one poll brought."""

    opened: list[Feed] = field(default_factory=list)
    chunks: list[tuple[Feed, Chunk]] = field(default_factory=list)
    gaps: list[StreamGap] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)


class Rig:
    def __init__(self, profile: Profile) -> None:
        self.members = {member.name: MemberRig(member, profile) for member in profile.members}
        self.feeds: dict[Source, Feed] = {}
        self.readers: defaultdict[Feed, list[tuple[MemberRig, str]]] = defaultdict(list)
        self._feed_of: dict[tuple[str, str], Feed] = {}
        self._held: defaultdict[Feed, list[Chunk]] = defaultdict(list)
        self._resolver = lsl.pylsl.ContinuousResolver(forget_after=3.0)
        self._looked_t = 0.0
        for member in profile.members:
            for signal in SIGNALS:
                if source := getattr(member, signal):
                    feed = self.want(source, sparse=signal in ("impedance", "markers"))
                    self.readers[feed].append((self.members[member.name], signal))
                    self._feed_of[member.name, signal] = feed
        self.recorded_only = [self.want(source, None) for source in profile.storage.also_record]

    def want(self, source: Source, sparse: bool | None) -> Feed:
        """A stream that no member reads is still recorded."""
        if source.address not in self.feeds:
            self.feeds[source.address] = Feed(source.address, sparse)
        return self.feeds[source.address]

    def poll(self, hold: bool = False) -> Intake:
        """With `hold`, samples are pulled and watched, but wait for a later poll to be filtered."""
        intake = Intake()
        self._look()
        for feed in self.feeds.values():
            held = self._held[feed]
            if not held and feed.adopt_opened() and feed.inlet:
                intake.opened.append(feed)
                for rig, signal in self.readers[feed]:
                    rig.bind(signal, feed.inlet.spec)
            if pulled := feed.pull():
                held.append(pulled)
                if not feed.sparse:
                    gaps = feed.watch.see(pulled.times, lsl.clock())
                    intake.gaps += [StreamGap(str(feed.source), *gap) for gap in gaps[:10]]
            if held and not hold:
                intake.chunks.append((feed, chunk := Chunk.joined(self._held.pop(feed))))
                for rig, signal in self.readers[feed]:
                    intake.markers += rig.push(signal, chunk)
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
        feed = self._feed_of[member, signal]
        if signal in self.members[member].problems:
            return "stream cannot be used"
        if feed.state(lsl.clock()) in ("searching", "silent"):
            return "stream is silent"
        return "" if feed.watch.trusted_since(since_t) else "gap or jump in the stream's clock"

    def status_of(self, member: str, now: float) -> tuple[StreamStatus, ...]:
        statuses = []
        for signal in SIGNALS:
            if (feed := self.feed_of(member, signal)) is None:
                continue
            state = "faulty" if signal in self.members[member].problems else feed.state(now)
            nominal_hz, watch = feed.inlet.spec.rate_hz if feed.inlet else 0.0, feed.watch
            measures = (nominal_hz, watch.true_rate_hz, watch.lag_s, watch.lost_samples)
            statuses.append(StreamStatus(signal, str(feed.source), state, *measures))
        return tuple(statuses)

    def close(self) -> None:
        for feed in self.feeds.values():
            feed.close()

    def _look(self) -> None:
        now = lsl.clock()
        if now - self._looked_t >= _LOOK_EVERY_S:
            self._looked_t = now
            if wanting := [feed for feed in self.feeds.values() if feed.is_wanting(now)]:
                found = self._resolver.results()
                for feed in wanting:
                    feed.look(found)
