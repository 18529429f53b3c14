"""What is wrong right now. Each alarm is logged once when it starts and once when it ends."""

from collections.abc import Iterator, Mapping
from itertools import islice

from cbci_engine import events
from cbci_engine.acquisition.feed import Feed
from cbci_engine.acquisition.rig import CONNECTING_S, SIGNALS, Rig
from cbci_engine.events import AlarmRaised
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.state import SessionState
from cbci_engine.voting.team.drift import CHECKS_TO_JUDGE, describe_shift, track

_NAMES = {"eeg": "EEG", "markers": "marker"}
_VOTES_TO_JUDGE = 15


def reconcile(session: Session, current: Mapping[str, AlarmRaised]) -> None:
    for key in [key for key in session.state.alarms if key not in current]:
        session.log(events.AlarmCleared(key))
    for key, alarm in current.items():
        if session.state.alarms.get(key) != alarm:
            session.log(alarm)


def stream_alarms(rig: Rig, now: float) -> Iterator[AlarmRaised]:
    for extra in rig.recorded_only:
        if text := _trouble(extra, "recorded", now):
            yield AlarmRaised(f"stream/{extra.source}", "", text)
    for member, own in rig.members.items():
        for signal in SIGNALS:
            feed = rig.feed_of(member, signal)
            unusable = own.problems.get(signal) or rig.clash(member, signal)
            if feed and (text := unusable or _trouble(feed, signal, now)):
                yield AlarmRaised(f"{signal}/{member}", member, text)
        if (feed := rig.feed_of(member, "eeg")) and feed.state(now) == "live":
            for kind, text in (own.amplifier_warnings | {"unit": own.unit_problem}).items():
                if text:
                    yield AlarmRaised(f"{kind}/{member}", member, text)


def drift_alarms(state: SessionState) -> Iterator[AlarmRaised]:
    for member, outcomes in state.team.checks.items():
        if member in state.team.names and track(outcomes[-CHECKS_TO_JUDGE:]).is_drifting:
            text = "Is wrong on check items more often than the model expects. Rest, or calibrate."
            yield AlarmRaised(f"drift/{member}", member, text)


def shift_alarms(state: SessionState) -> Iterator[AlarmRaised]:
    for member, votes in state.team.recent.items():
        if member in state.team.former:
            continue
        if text := describe_shift(list(islice(reversed(votes), _VOTES_TO_JUDGE))):
            yield AlarmRaised(f"shift/{member}", member, text)


def _trouble(feed: Feed, signal: str, now: float) -> str:
    if feed.refusal or feed.doubt:
        return feed.refusal or feed.doubt
    if feed.obstacle and feed.state(now) in ("searching", "silent"):
        return feed.obstacle
    stream = f"The {_NAMES.get(signal, signal)} stream {feed.source}"
    match feed.state(now):
        case "searching" if now - feed.wanted_t > CONNECTING_S:
            return f"{stream} is not found. Start its connector."
        case "silent" if signal != "impedance":  # devices stop measuring it while they record
            return f"{stream} is silent. Check its device and connector; it rejoins by itself."
        case "faulty":
            return f"{stream} has wrong time stamps, so it is not used. Restart its connector."
    if signal == "eeg" and feed.inlet and feed.watch.is_off_rate:
        return (
            f"{stream} is off its nominal {feed.inlet.spec.rate_hz:g} Hz. Either samples are being "
            "lost, or the rate in its connector is wrong."
        )
    return ""
