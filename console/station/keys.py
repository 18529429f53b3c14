"""An analyst's keys for answering. Those that they choose are kept on this computer."""

from typing import Literal

from PyQt6.QtCore import QSettings, Qt
from PyQt6.QtGui import QKeySequence

from cbci_engine.folders import file_stem, user_folder

Response = Literal["yes", "no", "cannot judge"]
Key = Qt.Key

_DEFAULTS: dict[Response, int] = {"yes": Key.Key_Y, "no": Key.Key_N, "cannot judge": Key.Key_C}
_ALWAYS: dict[object, Response] = {
    Qt.MouseButton.LeftButton: "yes",
    Qt.MouseButton.RightButton: "no",
    Key.Key_Left: "yes",
    Key.Key_Right: "no",
}
_RESERVED = (
    *(Key.Key_Space, Key.Key_Return, Key.Key_Enter, Key.Key_Backspace, Key.Key_F11),
    *(Key.Key_B, Key.Key_K, Key.Key_Left, Key.Key_Right, Key.Key_Up, Key.Key_Down),
    *(Key.Key_Shift, Key.Key_Control, Key.Key_Alt, Key.Key_Meta, Key.Key_unknown, 0),
)


class AnswerKeys:
    def __init__(self, member: str) -> None:
        path = user_folder("") / "stations.ini"
        self._settings = QSettings(str(path), QSettings.Format.IniFormat)
        self._settings.beginGroup(file_stem(member))
        stored = {name: str(self._settings.value(name, "")) for name in _DEFAULTS}
        is_whole = all(code.isdecimal() for code in stored.values())
        self._keys = {name: int(code) for name, code in stored.items()} if is_whole else _DEFAULTS
        self._chosen: list[int] | None = None
        self._refusal = ""

    @property
    def is_choosing(self) -> bool:
        return self._chosen is not None

    def response_to(self, control: object) -> Response | None:
        own = (name for name, key in self._keys.items() if key == control)
        return _ALWAYS.get(control) or next(own, None)

    def begin_choosing(self) -> None:
        self._chosen, self._refusal = [], ""

    def cancel_choosing(self) -> None:
        self._chosen = None

    def choose(self, key: int) -> None:
        assert self._chosen is not None
        if key in _RESERVED or key in self._chosen:
            self._refusal = "That key has another use. "
            return
        self._chosen, self._refusal = [*self._chosen, key], ""
        if len(self._chosen) == len(_DEFAULTS):
            self._keys, self._chosen = dict(zip(_DEFAULTS, self._chosen, strict=True)), None
            for name, code in self._keys.items():
                self._settings.setValue(name, str(int(code)))

    @property
    def prompt(self) -> str:
        wanted = list(_DEFAULTS)[len(self._chosen or ())]
        return f"{self._refusal}Press the key for “{wanted}”."

    @property
    def hint(self) -> str:
        yes, no, cannot = map(self._name, _DEFAULTS)
        return f"Yes: {yes} or ←        No: {no} or →        Cannot judge: {cannot}"

    def explanation(self, is_self_paced: bool, can_inspect: bool, takes_mark: bool) -> str:
        yes, no, cannot = map(self._name, _DEFAULTS)
        click = "a click on the target" if takes_mark else "left click"
        lines = [
            f"Yes: {yes}, ← or {click}.     No: {no}, → or right click.     "
            f"Cannot judge: {cannot}.",
            "Zoom: wheel or ↑ ↓.     Move: drag or W A S D.     Contrast: Q E.     Reset: R."
            * can_inspect,
            f"Take back a slip: Backspace.     {'A break: B.     ' * is_self_paced}Other keys: K.",
        ]
        return "\n".join(filter(None, lines))

    def _name(self, response: Response) -> str:
        return QKeySequence(int(self._keys[response])).toString()
