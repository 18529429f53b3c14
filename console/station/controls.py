"""What an analyst's keys and mouse do to the trial that is showing."""

import math
from collections.abc import Callable

from PyQt6.QtCore import QPointF, Qt

from cbci_engine.events import Point
from cbci_engine.protocol import messages
from console.station.inspection import Inspector
from console.station.keys import AnswerKeys, Key
from console.station.showing import Showing
from console.station.surface import Surface

CONFIRM = (Qt.MouseButton.LeftButton, Key.Key_Space, Key.Key_Return, Key.Key_Enter)
STEPS: dict[object, int] = {Key.Key_Up: 1, Key.Key_Down: -1}
_PAN_PX, _DRAG_PX = 160.0, 6
_INSPECTIONS: dict[object, Callable[[Inspector], bool]] = {
    **dict.fromkeys((Key.Key_Up, Key.Key_Plus, Key.Key_Equal), lambda each: each.zoom(1)),
    **dict.fromkeys((Key.Key_Down, Key.Key_Minus), lambda each: each.zoom(-1)),
    Key.Key_W: lambda each: each.pan((0, -_PAN_PX)),
    Key.Key_A: lambda each: each.pan((-_PAN_PX, 0)),
    Key.Key_S: lambda each: each.pan((0, _PAN_PX)),
    Key.Key_D: lambda each: each.pan((_PAN_PX, 0)),
    Key.Key_Q: lambda each: each.adjust_contrast(-1),
    Key.Key_E: lambda each: each.adjust_contrast(1),
    Key.Key_R: Inspector.reset,
}


class TrialControls:
    def __init__(
        self, keys: AnswerKeys, surface: Surface, report: Callable[[messages.Report], None]
    ) -> None:
        self._keys, self._surface, self._report = keys, surface, report
        self._answered: tuple[int, float] | None = None  # a trial, and until when it can be undone
        self._pressed: tuple[Showing, QPointF, float] | None = None  # a click, or a drag's start
        self._is_dragging = False

    def press(self, showing: Showing, control: object, at_t: float, is_repeat: bool) -> None:
        response = self._keys.response_to(control)
        if response is None and showing.inspector and control in _INSPECTIONS:
            showing.inspect(_INSPECTIONS[control])
        elif is_repeat or (response in ("yes", "no") and self._answer(showing, response, at_t)):
            return
        elif response == "cannot judge":
            if showing.abstain(at_t):  # that is final, and the answer before it is not the slip
                self._answered = (showing.number, -math.inf)
        elif control in CONFIRM:
            showing.confirm()
        elif control in STEPS:
            showing.adjust(STEPS[control])

    def press_mouse(self, showing: Showing, button: object, at: QPointF, at_t: float) -> None:
        """On a zoomed picture the left button may begin a drag, so it answers only on release."""
        inspector = showing.inspector
        if not (inspector and button == Qt.MouseButton.LeftButton):
            self.press(showing, button, at_t, is_repeat=False)
        elif inspector.view.zoom > 1:
            self._pressed, self._is_dragging = (showing, at, at_t), False
        else:
            self._answer(showing, "yes", at_t, inspector.point_at(self._offset(at)))

    def move_mouse(self, to: QPointF) -> None:
        if self._pressed:
            showing, at, at_t = self._pressed
            if self._is_dragging or (to - at).manhattanLength() > _DRAG_PX:
                self._pressed, self._is_dragging = (showing, to, at_t), True
                moved = (at - to) * self._surface.window.devicePixelRatio()
                showing.inspect(lambda each: each.pan((moved.x(), moved.y())))

    def release_mouse(self) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed and not self._is_dragging and (inspector := pressed[0].inspector):
            showing, at, at_t = pressed
            self._answer(showing, "yes", at_t, inspector.point_at(self._offset(at)))

    def turn_wheel(self, showing: Showing, notches: int, at: QPointF) -> None:
        showing.inspect(lambda each: each.zoom(notches, self._offset(at)))
        showing.adjust(notches)

    def take_back(self, showing: Showing | None, at_t: float) -> None:
        """The engine confirms it, as only the engine knows whether it came in time."""
        answered, self._answered = self._answered, None
        if answered and at_t > answered[1]:
            self._surface.say("It is too late to take that back.")
        elif answered and not (showing and showing.take_back(at_t)):
            self._report(messages.TakenBack(answered[0], at_t))

    def _answer(
        self, showing: Showing, response: object, at_t: float, mark: Point | None = None
    ) -> bool:
        if is_taken := showing.answer("yes" if response == "yes" else "no", at_t, mark):
            self._answered = (showing.number, at_t + showing.timeline.correction_s)
        return is_taken

    def _offset(self, at: QPointF) -> Point:
        window = self._surface.window
        offset = (at - QPointF(window.width(), window.height()) / 2) * window.devicePixelRatio()
        return offset.x(), offset.y()
