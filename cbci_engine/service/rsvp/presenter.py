"""Puts bursts before the stations. Nobody is flashed who has not acknowledged the warning."""

from collections.abc import Callable
from functools import partial

from cbci_engine import events
from cbci_engine.events import Purpose, RunKind
from cbci_engine.protocol import messages
from cbci_engine.service.mode import Context
from cbci_engine.service.presenting import Presentation, Presenter
from cbci_engine.service.rsvp.bursts import WARNING_TOKEN, Bursts
from cbci_engine.service.rsvp.plans import Plan
from cbci_engine.service.work import NotDrawn, attempt
from cbci_engine.tasks.bursts import LONGEST_SIDE, rate_problem
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import Notice
from cbci_engine.tasks.task import screen_share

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


class BurstPresenter(Presenter):
    def __init__(self, kind: RunKind, plan: Plan, context: Context, bursts: Bursts) -> None:
        self._plan, self._context, self._bursts = plan, context, bursts
        self._is_work = kind != "calibration"
        self._question = context.session.profile.question(kind)

    @property
    def count_left(self) -> int:
        return self._plan.images_left

    @property
    def exhausted(self) -> bool:
        return not (self._plan.images_left or self._awaits_folder)

    def next_step(self, is_showing: bool) -> Presentation | None:
        if self._awaits_folder:
            return None
        in_flight = {item for burst in self._bursts.open.values() for item in burst.items}
        if not (planned := self._plan.next_burst(in_flight)):
            return None
        return BurstPresentation(*planned, self._question, self._context, self._bursts)

    @property
    def _awaits_folder(self) -> bool:
        return self._is_work and not self._context.items.work.is_usable

    def warning(self, member: str) -> messages.Screen | None:
        if member in self._context.session.state.screening.acknowledged:
            return None
        return messages.Screen("Warning: flashing images", _WARNING, WARNING_TOKEN)

    def suits(self, member: str) -> bool:
        rate_hz, seat = (
            self._context.session.profile.rsvp.pace[0],
            self._context.server.seats[member],
        )
        return not (self.warning(member) or rate_problem(rate_hz, seat.refresh_hz))


class BurstPresentation(Presentation):
    def __init__(
        self, purpose: Purpose, items: list[Item], question: str, context: Context, bursts: Bursts
    ) -> None:
        self._purpose, self._items, self._bursts = purpose, items, bursts
        self._session, self._server = context.session, context.server
        self._number, self._rate_hz = bursts.next_number(), context.session.profile.rsvp.pace[0]
        self._pngs: list[bytes] = []
        title = "Practice" if purpose == "practice" else "Rest as long as you like"
        self.prompt = Notice(title, f"{question}\n\n{_INSTRUCTIONS}")
        self.label, self.count = f"Flashing at {self._rate_hz:g} Hz", len(items)
        self._work, ledger = context.items.work, context.session.state.ledger
        self._listed = [ledger[item.name] for item in items] if purpose == "triage" else []
        self._draws: list[Callable[[], bytes | NotDrawn]] = []
        for item in items:
            draw = partial(item.png, LONGEST_SIDE)
            is_work = purpose == "triage"
            self._draws.append(
                self._work.drawing(item.name, draw) if is_work else partial(attempt, draw)
            )

    def render(self) -> list[bytes | NotDrawn]:
        return [draw() for draw in self._draws]

    def take_rendered(self, rendered: list[bytes | NotDrawn]) -> bool:
        pairs = list(zip(self._items, rendered, strict=True))
        for item, drawn in pairs:
            if isinstance(drawn, NotDrawn) and self._purpose == "triage":
                self._work.skip(item.name, drawn)
            elif isinstance(drawn, NotDrawn):
                self._session.log(events.ItemSkipped(item.name, drawn.reason, run="calibration"))
        self._items = [item for item, png in pairs if isinstance(png, bytes)]
        self._pngs = [png for png in rendered if isinstance(png, bytes)]
        self.count = len(self._items)
        return bool(self.count)

    def skip(self, reason: str) -> None:
        self.take_rendered([NotDrawn(reason)] * self.count)

    def is_pointless(self, seated: list[str]) -> bool:
        """One of its files has changed since it was drawn, so its images are planned again."""
        ledger = self._session.state.ledger
        return not all(ledger[item.name].is_same_picture(item) for item in self._listed)

    def load(self, seated: list[str], is_showing: bool) -> list[str]:
        """A few images a tick, so that acquisition never waits, and none while a result is due."""
        if self.is_pointless(seated) or (self._purpose == "triage" and not self._work.is_usable):
            return []
        loaded, share = [], screen_share(self._session.profile)
        for member in seated if not self._bursts.open else ():
            seat = self._server.seats[member]
            sent = seat.burst_images_sent[1] if seat.burst_images_sent[0] == self._number else 0
            for index in range(sent, stop := min(sent + _IMAGES_PER_TICK, self.count)):
                image = messages.BurstImage(self._number, index, self._pngs[index], share)
                self._server.cue(member, image)
            seat.burst_images_sent = (self._number, stop)
            loaded += [member] * (stop == self.count)
        return loaded

    def start(self, members: list[str]) -> float:
        task, number, rate_hz = self._session.profile.task, self._number, self._rate_hz
        columns = zip(*((i.name, i.truth, i.x, i.place) for i in self._items), strict=True)
        started = events.BurstStarted(number, self._purpose, rate_hz, *columns)
        self._burst = self._bursts.start(started, members)
        self.expected = self._burst.expected
        play = messages.PlayBurst(number, self.count, rate_hz, task.fixation_s, task.photodiode)
        for member in members:
            self._server.cue(member, play)
        return task.fixation_s + 1.5 * self.count / rate_hz + _REPORT_PATIENCE_S

    def finish(self, now: float) -> float:
        for member, viewing in self._burst.viewings.items():
            if len(viewing.signals.onsets_t) < self.count:  # it may still be flashing
                self._server.cue(member, messages.Dismiss(self._number))
        return now
