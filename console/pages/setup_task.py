"""The task, with its question, pace, looks and stakes in plain words."""

from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QDoubleSpinBox, QFormLayout, QFrame, QLineEdit, QSpinBox

from cbci_engine.profile import MOST_LOOKS, TOGETHER, Profile
from cbci_engine.storage import profiles
from console.widgets.basics import STRETCH, choice, column, holder, label, offer, row

_ORDERS = {
    "Everyone sees every image, together": "together",
    "A queue, with so many looks an image": "looks",
    "A queue, until the team is so sure": "sure",
}
_COSTS, _SHARES = (1.0, 3.0, 10.0, 50.0), (None, 0.5, 0.1, 0.02)


def _number(least: float, most: float, step: float, suffix: str, decimals: int) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(least, most)
    box.setSingleStep(step)
    box.setSuffix(suffix)
    return box


def _cost_in_words(cost: float) -> str:
    return f"A miss is {'as bad as' if cost == 1 else f'{cost:g} times as bad as'} a false alarm"


def _share_in_words(share: float | None) -> str:
    return f"About 1 image in {1 / share:.3g}" if share else "As common as in calibration"


class TaskCard(QFrame):
    changed = pyqtSignal(arguments=[])
    template_chosen = pyqtSignal(object, arguments=["profile"])

    def __init__(self) -> None:
        super().__init__()
        self.templates = {
            path.stem: profiles.load_profile(path) for path in profiles.bundled_profiles()
        }
        self._shown = Profile()
        self._questions, self._asked = {"question": "", "folder_question": ""}, "question"
        self.task = choice(((name, name) for name in self.templates), self._choose_template)
        self.question = QLineEdit()
        self.exposure, self.rate = (
            _number(0.01, 3600, 0.05, " s", 3),
            _number(5, 15, 1, " a second", 2),
        )
        self.until_answered = QCheckBox("Until it is answered, with zoom")
        self.order = choice(_ORDERS.items(), self._edited)
        self.looks, self.sure = (
            _number(1, MOST_LOOKS, 0.5, " looks", 2),
            _number(50.1, 99.9, 1, " %", 1),
        )
        self.cost, self.share = choice([], self._edited), choice([], self._edited)
        self.rating, self.marks = QCheckBox("Say how sure they are"), QCheckBox("Click the target")
        self.blocks, self.block_trials = QSpinBox(), QSpinBox()
        self.blocks.setRange(1, 50)
        self.block_trials.setRange(2, 500)
        blocks = (self.blocks, label("blocks of"), self.block_trials, label("trials"), STRETCH)
        self._rows = {
            "Task": self.task,
            "Question": self.question,
            "An image stays": holder(row(self.until_answered, self.exposure, STRETCH)),
            "Images flash at": self.rate,
            "Who looks": holder(row((self.order, 1), self.looks, self.sure)),
            "Stakes": self.cost,
            "Targets are": self.share,
            "Analysts also": holder(row(self.marks, self.rating, STRETCH)),
            "Calibration": holder(row(*blocks)),
        }
        self._form = QFormLayout()
        for title, field in self._rows.items():
            self._form.addRow(title, field)
        self.setProperty("role", "card")
        self.setLayout(column(label("Task", "heading"), self._form, STRETCH, margin=14))
        edits = (self.question.textChanged, self.exposure.valueChanged, self.rate.valueChanged)
        for edited in (*edits, self.until_answered.toggled):
            edited.connect(self._edited)

    def edit(self, profile: Profile) -> None:
        task, decision, self._shown = profile.task, profile.decision, profile
        same_kind = (name for name, each in self.templates.items() if each.task.kind == task.kind)
        offer(self.task, ((name, name) for name in self.templates), next(same_kind, None))
        self._questions = {"question": task.question, "folder_question": task.folder_question}
        self.question.setText(self._questions[self._asked])
        self.until_answered.setChecked(task.exposure_s == "until answered")
        self.exposure.setValue(0.25 if task.exposure_s == "until answered" else task.exposure_s)
        order = "looks" if decision.looks else "sure" if decision.sure else "together"
        offer(self.order, _ORDERS.items(), order)
        self.looks.setValue(decision.looks or 2.5)
        self.sure.setValue(100 * (decision.sure or 0.95))
        costs = sorted({*_COSTS, decision.miss_cost})
        shares = dict.fromkeys((*_SHARES, decision.target_share))
        offer(self.cost, ((_cost_in_words(each), each) for each in costs), decision.miss_cost)
        offer(self.share, ((_share_in_words(each), each) for each in shares), decision.target_share)
        self.rating.setChecked(task.rating)
        self.marks.setChecked(task.mark_target)
        self.rate.setValue(profile.rsvp.rate_hz)
        self.blocks.setValue(profile.calibration.blocks)
        self.block_trials.setValue(profile.calibration.block_trials)
        self._edited()

    def show_fields(self, has_folder: bool, has_markers: bool) -> None:
        """The one question shown is that of the triage."""
        task, is_rsvp, order = self._shown.task, self._shown.is_rsvp, self.order.currentData()
        asked = "folder_question" if has_folder and task.has_two_questions else "question"
        if asked != self._asked:
            self._asked = asked
            self.question.setText(self._questions[asked])
        is_answered = task.kind != "film"
        is_paced = is_answered and not (is_rsvp or has_markers)
        shown = dict.fromkeys(("Question", "Stakes", "Targets are", "Calibration"), is_answered)
        shown |= {"An image stays": is_paced and task.kind != "speech", "Analysts also": is_paced}
        shown |= {"Images flash at": is_rsvp, "Who looks": self._can_queue(has_markers)}
        for title, is_shown in shown.items():
            self._form.setRowVisible(self._rows[title], is_shown)
        self.exposure.setVisible(not self.until_answered.isChecked())
        self.marks.setEnabled(self.until_answered.isChecked())
        self.looks.setVisible(order == "looks")
        self.sure.setVisible(order == "sure")

    def content(self, has_markers: bool) -> dict[str, dict[str, Any]]:
        stays, was = self.until_answered.isChecked(), self._shown.decision
        order = self.order.currentData() if self._can_queue(has_markers) else "together"
        effort = {
            "looks": self.looks.value() if order == "looks" else None,
            # A profile may have both, of which this card shows the looks.
            "sure": self.sure.value() / 100
            if order == "sure"
            else was.sure
            if order == "looks" and was.looks
            else None,
        }
        return {
            "task": self._questions
            | {
                "exposure_s": "until answered" if stays else self.exposure.value(),
                "rating": self.rating.isChecked(),
                "mark_target": stays and self.marks.isChecked(),
            },
            "decision": effort
            | {"miss_cost": self.cost.currentData(), "target_share": self.share.currentData()},
            "calibration": {
                "blocks": self.blocks.value(),
                "block_trials": self.block_trials.value(),
            },
            "rsvp": {"rate_hz": self.rate.value()},
        }

    def _can_queue(self, has_markers: bool) -> bool:
        return self._shown.task.kind not in TOGETHER and not has_markers

    def _choose_template(self) -> None:
        self.template_chosen.emit(self.templates[self.task.currentData()])

    def _edited(self) -> None:
        self._questions[self._asked] = self.question.text()
        self.changed.emit()
