"""Paces bursts on cbci's own stations. Nobody is flashed who has not acknowledged the warning."""

from dataclasses import dataclass
from functools import partial

from cbci_engine import events, messages
from cbci_engine.errors import InputError
from cbci_engine.events import Purpose, RunKind
from cbci_engine.service.background import Background
from cbci_engine.service.rapid.bursts import Bursts, OpenBurst
from cbci_engine.service.rapid.plans import Plan
from cbci_engine.service.run import Run
from cbci_engine.service.switchboard import Switchboard
from cbci_engine.storage.session import Session
from cbci_engine.tasks.bursts import LONGEST_SIDE, rate_problem
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.task import screen_share

_WARNING_TOKEN = -1
_WARNING = (
    "Images will flash 5 to 15 times a second. That can cause seizures in people with "
    "photosensitive epilepsy.\n\nDo not go on if you or a close relative has had a seizure. If you "
    "feel unwell, press Esc and tell the operator.\n\nBy going on, you say that you have read this."
)
_INSTRUCTIONS = (
    "Keep your eyes on the centre, and count the targets silently. Press nothing, and try not to "
    "blink, until the images stop."
)
_IMAGES_PER_TICK = 2
_REPORT_PATIENCE_S = 5.0


@dataclass
class _Upcoming:
    number: int
    purpose: Purpose
    items: list[Item]
    pngs: list[bytes] | None = None


class BurstConductor(Run):
    def __init__(
        self,
        kind: RunKind,
        plan: Plan,
        session: Session,
        bursts: Bursts,
        switchboard: Switchboard,
        background: Background,
    ) -> None:
        super().__init__(kind, plan.images_left, session, bursts)
        self._plan, self._bursts = plan, bursts
        self._switchboard, self._background = switchboard, background
        self._rate_hz = session.profile.rsvp.pace[0]
        self._screen_share = screen_share(session.profile)
        self._upcoming: _Upcoming | None = None
        self._current: OpenBurst | None = None
        self._deadline_t = 0.0
        self._goes_on = False

    def tick(self, now: float) -> None:
        self._note_acknowledgements()
        if burst := self._current:
            burst.expected &= set(self._switchboard.seated() if now < self._deadline_t else ())
            if not burst.expected:
                self._current, self.done = None, self.done + len(burst.items)
        if self.aborted:
            return
        if self._upcoming is None:
            self._plan_next()
        if self._upcoming and self._upcoming.pngs and not self._current:
            loaded = self._send_images(self._upcoming.number, self._upcoming.pngs)
            ready = [member for member in loaded if member not in self._not_ready()]
            if (
                ready
                and not self.paused_for
                and (self._goes_on or ready == self._switchboard.seated())
            ):
                self._play(self._upcoming, ready, now)

    def resume(self) -> None:
        self._goes_on = not self.paused_for
        super().resume()

    def abort(self) -> None:
        super().abort()
        if self._current:
            for member in self._current.expected:
                self._switchboard.cue(member, messages.Dismiss(self._current.number))
            self._current.expected.clear()

    def pause(self, reason: str) -> None:
        self._goes_on = False
        super().pause(reason)

    @property
    def exhausted(self) -> bool:
        return not (self._upcoming or self._current or self._plan.images_left)

    def screen(self, member: str) -> messages.Screen:
        if member not in self.session.ledger.screening.acknowledged:
            return messages.Screen("Warning: flashing images", _WARNING, _WARNING_TOKEN)
        if self.paused_for or self._current or not self._upcoming:
            return super().screen(member)
        title = "Practice" if self._upcoming.purpose == "practice" else "Rest as long as you like"
        text = f"{self.session.profile.question(self.kind)}\n\n{_INSTRUCTIONS}"
        return messages.Screen(title, text, self._upcoming.number)

    def activity(self) -> tuple[bool, str]:
        if not self._switchboard.seated():
            return True, "Waiting for a station to come back"
        if self._current or not self._upcoming:
            return False, f"Flashing at {self._rate_hz:g} Hz"
        waiting = ", ".join(self._not_ready())
        return bool(waiting), f"Waiting for {waiting}" if waiting else "Loading the next burst"

    def _note_acknowledgements(self) -> None:
        for member, seat in self._switchboard.seats.items():
            known = member in self.session.ledger.screening.acknowledged
            if seat.ready_token == _WARNING_TOKEN and not known:
                self.session.log(events.WarningAcknowledged(member))

    def _not_ready(self) -> list[str]:
        token, acknowledged = (
            self._upcoming and self._upcoming.number,
            self.session.ledger.screening.acknowledged,
        )
        return [
            member
            for member in self._switchboard.seated()
            if member not in acknowledged
            or self._switchboard.seats[member].ready_token != token
            or rate_problem(self._rate_hz, self._switchboard.seats[member].refresh_hz)
        ]

    def _plan_next(self) -> None:
        in_flight = {item for burst in self._bursts.open.values() for item in burst.items}
        if planned := self._plan.next_burst(in_flight):
            upcoming = self._upcoming = _Upcoming(self._bursts.next_number(), *planned)
            self.total = (
                self.done
                + len(in_flight) * bool(self._current)
                + len(planned[1])
                + self._plan.images_left
            )
            self._background.run(
                partial(_render, planned[1]), partial(self._loaded, upcoming), self.pause
            )

    def _loaded(self, upcoming: _Upcoming, rendered: list[bytes | str]) -> None:
        pairs = list(zip(upcoming.items, rendered, strict=True))
        for item, reason in pairs:
            if isinstance(reason, str):
                self.session.log(events.ItemSkipped(item.name, reason))
        upcoming.items = [item for item, png in pairs if isinstance(png, bytes)]
        upcoming.pngs = [png for png in rendered if isinstance(png, bytes)]
        if not upcoming.items:
            self._upcoming = None

    def _send_images(self, number: int, pngs: list[bytes]) -> list[str]:
        """A few a tick, so that acquisition never waits. Returns who has them all."""
        loaded = []
        for member in self._switchboard.seated():
            seat = self._switchboard.seats[member]
            sent = seat.burst_images_sent[1] if seat.burst_images_sent[0] == number else 0
            for index in range(sent, stop := min(sent + _IMAGES_PER_TICK, len(pngs))):
                self._switchboard.cue(
                    member, messages.BurstImage(number, index, pngs[index], self._screen_share)
                )
            seat.burst_images_sent = (number, stop)
            loaded += [member] * (stop == len(pngs))
        return loaded

    def _play(self, upcoming: _Upcoming, members: list[str], now: float) -> None:
        task, count = self.session.profile.task, len(upcoming.items)
        names, truths, xs = zip(*((i.name, i.truth, i.x) for i in upcoming.items), strict=True)
        started = events.BurstStarted(
            upcoming.number,
            upcoming.purpose,
            self._rate_hz,
            names,
            truths,
            xs,
            tuple(item.place for item in upcoming.items),
        )
        self._current, self._upcoming, self._goes_on = (
            self._bursts.start(started, members),
            None,
            False,
        )
        self._deadline_t = now + task.fixation_s + 1.5 * count / self._rate_hz + _REPORT_PATIENCE_S
        play = messages.PlayBurst(
            upcoming.number, count, self._rate_hz, task.fixation_s, task.photodiode
        )
        for member in members:
            self._switchboard.cue(member, play)


def _render(items: list[Item]) -> list[bytes | str]:
    """Each image, or why it could not be read."""
    rendered: list[bytes | str] = []
    for item in items:
        try:
            rendered.append(item.png(LONGEST_SIDE))
        except InputError as error:
            rendered.append(str(error))
    return rendered
