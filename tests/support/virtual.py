"""The real engine on a virtual clock. Only its sockets, its threads and LSL are stood in for."""

import io
import os
from collections import deque
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import msgspec
from msgspec.structs import replace
from PIL import Image

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.errors import explain_failed_work
from cbci_engine.profile import Calibration, Decision, Images, Member, Profile, TaskSettings
from cbci_engine.protocol import messages
from cbci_engine.service.loop import Engine
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.session.changes import resume_with
from cbci_engine.storage.session.folder import Session
from cbci_engine.storage.session.state import SessionState
from console.client.results import Results

TASK = TaskSettings(
    fixation_s=0, exposure_s="until answered", gap_s=0, answer_within_s=5, take_back_s=0
)


def members(names):
    return tuple(Member(name=name) for name in names)


def draw(path, picture):
    """Each picture is known by its number, which a station can read off it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    before = path.stat().st_mtime_ns if path.exists() else None
    Image.new("RGB", (8, 8), (picture % 256, picture // 256, 128)).save(path)
    if before:  # however coarse the file system's clock
        os.utime(path, ns=(before + 10**7, before + 10**7))


def picture_in(png):
    low, high, _ = Image.open(io.BytesIO(png)).convert("RGB").getpixel((0, 0))
    return low + 256 * high


def search(root, names="ABC", images=12, **decision):
    """A profile for a folder whose file `n.png` holds the picture n."""
    for number in range(images):
        draw(root / "images" / f"{number}.png", number)
    return Profile(
        task=TASK,
        images=Images(folder=str(root / "images")),
        calibration=Calibration(practice_trials=4, blocks=1, block_trials=40, target_share=0.5),
        decision=Decision(**decision),
        members=members(names),
    )


class AtOnce:
    """Does background work on the spot, and delivers it as late as the real one could."""

    def __init__(self):
        self._finished = deque()

    def run(self, work, then, failed):
        try:
            self._finished.append((then, work()))
        except Exception as error:
            self._finished.append((failed, explain_failed_work(error)))

    def deliver(self):
        while self._finished:
            callback, result = self._finished.popleft()
            callback(result)


class Peer:
    """One end of a conversation with the engine."""

    listener = SimpleNamespace(pairing=None)

    def __init__(self, room, key, incoming):
        self._room, self._key = room, key.encode()
        self._decoder = msgspec.msgpack.Decoder(incoming)

    def tell(self, message):
        self._room.mail.append((self, [self._key, msgspec.msgpack.encode(message)]))

    def send(self, payload):
        self.take(self._decoder.decode(payload))


class Station(Peer):
    def __init__(self, room, member):
        super().__init__(room, room.ticket.station_keys[member], messages.Cue)
        self.member, self.screen, self.is_closed = member, messages.Screen(), False
        self.trial = self.picture = None  # what it shows
        self.ready_t = 0.0  # an answer that comes sooner than a person's could has no weight
        self._loaded = {}

    def beat(self):
        self.tell(messages.Seated(ready_token=self.screen.ready_token))

    def take(self, cue):
        match cue:
            case messages.Screen():
                self.screen = cue
            case messages.Preload():
                self._loaded[cue.trial] = picture_in(cue.media.pictures[0])
            case messages.Present():
                self.trial, self.picture = cue.trial, self._loaded.pop(cue.trial)
                self._room.pictures[cue.trial] = self.picture
                self.ready_t = self._room.now + 0.4 + 0.05 * (cue.trial * 7919 % 7)
                self.tell(messages.Shown(cue.trial, self._room.now, 0.0, "window flush"))
            case messages.Dismiss() if cue.trial == self.trial:
                self.trial = None
            case messages.Goodbye():
                self.trial, self.is_closed = None, True

    def answer(self, answer):
        """None says that they cannot judge it."""
        if answer:
            self.tell(messages.Answered(self.trial, answer, self._room.now))
        else:
            self.tell(messages.CannotJudge(self.trial, self._room.now))
        self.trial = None


class Console(Peer):
    def __init__(self, room):
        super().__init__(room, room.ticket.console_key, messages.Update)
        self.results = Results(SessionState())
        self.state, self.events, self.refusals, self.status = self.results.state, [], [], None

    def beat(self):
        self.tell(messages.Attach(len(self.events), wants_displays=False, is_operator=True))

    def take(self, update):
        match update:
            case messages.Logged():
                for entry in update.entries:
                    if entry.seq == len(self.events):
                        self.state.apply(entry)
                        self.events.append(entry.event)
            case messages.Status():
                self.status = update
            case messages.Refused():
                self.refusals.append(update.text)


class Room(ExitStack):
    """One session, with its operator and its analysts. Time passes only when the engine waits."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.now, self.engine = folder, 1000.0, None
        self.mail, self.stations, self.pictures = deque(), {}, {}
        listeners = SimpleNamespace(
            address="virtual:1",
            problems={},
            arrivals=self._arrivals,
            set_team=lambda team: None,
            place_of=lambda member: "",
            close=lambda: None,
        )
        no_streams = SimpleNamespace(found=lambda renews=True: [])
        for target, stand_in in {
            "cbci_engine.service.server.Listeners": lambda team: listeners,
            "cbci_engine.service.loop.Background": AtOnce,
            "cbci_engine.acquisition.rig.StreamFinder": lambda: no_streams,
            "cbci_engine.acquisition.rig.CONNECTING_S": 0.0,
            "os.fsync": lambda handle: None,
            "gc.freeze": lambda: None,
        }.items():
            self.enter_context(mock.patch(target, stand_in))
        self.enter_context(mock.patch.object(lsl.pylsl, "local_clock", lambda: self.now))
        self.callback(lambda: self.engine and self.end())

    @property
    def ticket(self):
        return self.engine.server.ticket

    @property
    def state(self):
        return self.session.state

    @property
    def counts(self):
        return self.state.ledger.counts

    @property
    def blocker(self):
        self.wait(0.3)
        return self.console.status.blockers["triage"]

    def begin(self, profile):
        return self._open(Session.create(self.folder, profile, seed=0))

    def resume(self, team=None, images=None, looks=None):
        profile = team and replace(Profile(), members=members(team))
        return self._open(resume_with(self.folder, profile, images, None, looks))

    def end(self):
        self.engine.close()
        self.engine = None

    def kill(self):
        """Nothing more is logged, and no table is written."""
        self.engine.recorder.close()
        self.session.writer.file.close()
        self.engine.server.close()
        self.engine = None

    def seat(self, *names):
        for name in names or self.state.team.names:
            if name not in self.stations or self.stations[name].is_closed:
                self.stations[name] = Station(self, name)
        self.wait(0.3)
        return self

    def command(self, message):
        """Returns the engine's refusal, or ""."""
        before = len(self.console.refusals)
        self.console.tell(message)
        self.wait(0.1)
        return "".join(self.console.refusals[before:])

    def start(self, limit=None):
        assert not self.command(messages.StartTriage(limit))
        return self

    def wait(self, seconds):
        end_t = self.now + seconds
        while self.now < end_t:
            if self.now >= self._beat_t:
                self._beat_t = self.now + messages.HEARTBEAT_S
                self.stations = {m: s for m, s in self.stations.items() if not s.is_closed}
                for peer in (self.console, *self.stations.values()):
                    peer.beat()
            self.engine.tick()

    def work(self, answer=lambda station: "no", until=lambda: False):
        """Everyone who is seated answers, until the run ends."""
        for _ in range(3000):
            if until() or self.state.run is None:
                return self
            self.wait(0.1)
            for station in self.stations.values():
                if station.trial and self.now >= station.ready_t:
                    station.answer(answer(station))
        raise AssertionError("the run never ended")

    def logged(self, kind):
        return [event for event in self.console.events if isinstance(event, kind)]

    def voters(self):
        return {item.name: item.voters for item in self.state.ledger.records() if item.voters}

    def finals(self):
        return [decided for decided in self.logged(events.Decided) if decided.final]

    def _open(self, session):
        self.session, self.engine = session, Engine(session, ModelRepository(), None)
        self.engine.open()
        self.mail.clear()
        self.console, self.stations, self._beat_t = Console(self), {}, 0.0
        self.wait(0.5)
        return self

    def _arrivals(self, wait_s):
        if self.mail:
            yield self.mail.popleft()
        else:
            self.now += wait_s or 1e-4


def labelled(profile, tmp_path):
    """Pictures from 1000 are labelled, and every third is a target, as in the work."""
    for picture in range(1002, 1062):
        draw(tmp_path / "known" / ("no" if picture % 3 else "yes") / f"{picture}.png", picture)
    folder = str(tmp_path / "known")
    return replace(profile, images=replace(profile.images, calibration_folder=folder))


def errs_now_and_then(station):
    is_target = station.picture % 3 == 0
    return "yes" if is_target != (station.trial % 7 == 0) else "no"
