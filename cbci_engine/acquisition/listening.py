"""Markers and trigger codes straight from the streams, with no engine."""

import time
from collections.abc import Iterator, Mapping

from cbci_engine.acquisition import lsl
from cbci_engine.acquisition.check import members_wearing
from cbci_engine.acquisition.rig import CONNECTING_S, Rig
from cbci_engine.errors import InputError
from cbci_engine.profile import Member, Profile, Source
from cbci_engine.protocol.messages import Marker
from cbci_engine.signals.stream import StreamSpec


def members_sending(streams: Mapping[Source, StreamSpec]) -> list[Member]:
    """One for each stream. The boxes of a daisy chain share their codes."""
    members = []
    for source, spec in streams.items():
        if spec.is_sparse:
            members.append(Member(name=str(source), markers=source))
        else:
            members += members_wearing([spec], {"host": source.host, "cap": None}, None)[:1]
    return members


def listen(profile: Profile, seconds: float) -> Iterator[Marker]:
    """Counts the time from when every stream is open."""
    rig = Rig(profile)
    feeds = [f for m in rig.members for s in ("eeg", "markers") if (f := rig.feed_of(m, s))]
    if not feeds:
        raise InputError("No member has an EEG or a marker stream to listen to.")
    began_t = lsl.clock()
    try:
        while (now := lsl.clock()) < began_t + seconds or not all(f.was_found for f in feeds):
            yield from rig.poll().markers
            problems = [own.problems.get("eeg") for own in rig.members.values()]
            if problem := next(filter(None, [*problems, *(f.refusal for f in feeds)]), None):
                raise InputError(problem)
            for feed in (each for each in feeds if not each.was_found):
                if now - feed.wanted_t > CONNECTING_S:
                    raise InputError(feed.obstacle or f"No stream {feed.source} was found.")
                began_t = now
            time.sleep(0.01)
    finally:
        rig.close()
