"""The tabs that run a command on the session and show what comes back."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QFontDatabase, QShowEvent
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QPlainTextEdit, QWidget

from cbci_engine.analysis.charts import Chart
from cbci_engine.analysis.review.members import ALERTNESS_TITLES
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import Rule
from console.client.job import Job
from console.widgets.basics import STRETCH, Part, button, choice, column, label, offer, retitle, row
from console.widgets.decision import PictureView
from console.widgets.path_field import ask_where_to_save, browse
from console.widgets.plots import ChartGrid
from console.widgets.table import Table


class CommandTab(QWidget):
    runs_when_opened = False

    def __init__(self, action: str, result_type: Any = None) -> None:
        super().__init__()
        self.saved: SavedSession | None = None
        self.job, self._action = Job(result_type), action
        self._has_run = False
        self.message = label(role="muted", wrap=True)
        self.run = button(action, "F5", self._run_or_cancel, "primary")
        self.job.done.connect(self._done)
        self.job.failed.connect(self._settle)

    def show_session(self, saved: SavedSession) -> None:
        self.saved, self._has_run = saved, False
        self.job.cancel()
        self._settle("")
        QTimer.singleShot(0, self._run_if_opened)  # once the subclass has cleared its result

    def showEvent(self, event: QShowEvent | None) -> None:
        self._run_if_opened()

    def _run_if_opened(self) -> None:
        if self.runs_when_opened and self.saved and self.isVisible() and not self._has_run:
            self._has_run = True
            self.begin()

    def start(self, verb: str, *arguments: object) -> None:
        assert self.saved
        self.job.start(verb, self.saved.folder, *arguments)
        self._settle("Working…")

    def begin(self) -> None:
        raise NotImplementedError

    def show_result(self, result: Any) -> None:
        self.message.setText(result)

    def _run_or_cancel(self) -> None:
        if self.job.running:
            self.job.cancel()
            self._settle("Cancelled.")
        else:
            self.begin()

    def _done(self, result: Any) -> None:
        self._settle("")
        self.show_result(result)

    def _settle(self, text: str) -> None:
        self.message.setText(text)
        retitle(self.run, "Cancel" if self.job.running else self._action)


class WhatIfTab(CommandTab):
    def __init__(self) -> None:
        super().__init__("Decide again")
        self.rule = choice(
            [("The rule that was used", None), *((r, r) for r in get_args(Rule))], lambda: None
        )
        self.without = choice([], lambda: None)
        self.outcome = QPlainTextEdit()
        self.outcome.setReadOnly(True)
        self.outcome.setPlaceholderText("Lists the decisions that your choice above would change.")
        self.outcome.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.setLayout(
            column(row(self.rule, self.without, self.run, (self.message, 1)), self.outcome)
        )

    def show_session(self, saved: SavedSession) -> None:
        super().show_session(saved)
        offer(
            self.without,
            [("With everyone", None), *((f"Without {m}", m) for m in saved.state.members)],
        )
        self.outcome.clear()

    def begin(self) -> None:
        options = {"rule": self.rule.currentData(), "without": self.without.currentData()}
        self.start("what-if", *(f"--{name}={value}" for name, value in options.items() if value))

    def show_result(self, result: str) -> None:
        self.outcome.setPlainText(result)


class ErpTab(CommandTab):
    runs_when_opened = True

    def __init__(self) -> None:
        super().__init__("Draw")
        self._channel = QLineEdit("Pz")
        self._channel.setFixedWidth(70)
        self.figure = PictureView()
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.setLayout(
            column(
                row(label("Channel"), self._channel, self.run, (self.message, 1)), (self.figure, 1)
            )
        )

    def show_session(self, saved: SavedSession) -> None:
        super().show_session(saved)
        self.figure.show_picture(
            b"", "Draws the averages of the trials of known truth, with corrected tests."
        )

    def begin(self) -> None:
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="cbci-")
        self.start(
            "erps",
            "--out",
            Path(self._scratch.name, "erps.png"),
            f"--channel={self._channel.text().strip()}",
        )

    def show_result(self, result: str) -> None:
        assert self._scratch
        self.message.setText(result)
        self.figure.show_picture(Path(self._scratch.name, "erps.png").read_bytes())

    def finish(self) -> None:
        if self._scratch:
            self._scratch.cleanup()


@dataclass
class _Alertness:
    charts: list[Chart]
    rows: list[list[str]]


class AlertnessTab(CommandTab):
    runs_when_opened = True

    def __init__(self) -> None:
        super().__init__("Fit the models", _Alertness)
        self.charts, self.table = (
            ChartGrid(columns=5, legends=False),
            Table(dict.fromkeys(ALERTNESS_TITLES, 0), list),
        )
        self.setLayout(column(row(self.run, (self.message, 1)), (self.charts, 3), (self.table, 2)))

    def show_session(self, saved: SavedSession) -> None:
        super().show_session(saved)
        self.show_result(_Alertness([], []))

    def begin(self) -> None:
        self.start("alertness", "--json")

    def show_result(self, result: _Alertness) -> None:
        self.charts.show_charts(result.charts)
        self.table.show_records(result.rows)
        self.message.setText("Each member's chance of being right over time, with its 95% band.")


_EXPORTS = {
    "Map (GeoJSON)": "geojson",
    "Chosen images": "images",
    "Labels (COCO)": "coco",
    "Results (Excel)": "xlsx",
    "Results (CSV)": "csv",
    **{f"EEG ({name.upper()})": name for name in ("bids", "fif", "bdf")},
}
_EXPORT_ENDINGS = {"geojson": ".geojson", "coco": "-coco.json", "xlsx": ".xlsx"}


class FilesTab(CommandTab):
    """`changed` is called once the session's log has grown."""

    def __init__(self, changed: Callable[[], object]) -> None:
        super().__init__("Verify")
        self._changed, self._amends = changed, False
        self._format = choice(_EXPORTS.items(), lambda: None)
        self._pseudonymise = QCheckBox("Pseudonymise")
        self.member, self.confirmation = choice([], self._allow_erasing), QLineEdit()
        self.confirmation.setPlaceholderText("Type the member's name to confirm")
        self.confirmation.textChanged.connect(self._allow_erasing)
        self.erase = button("Erase for good", "Ctrl+Del", self._erase)
        report = button(
            "Save a report…", "Ctrl+P", lambda: ask_where_to_save(self, "report.html", self._report)
        )
        export = button(
            "Export to…", "Ctrl+E", lambda: browse(self, True, str(Path.home()), self._export)
        )
        truth = button(
            "Import truth…", "Ctrl+T", lambda: browse(self, False, "", self.import_truth)
        )
        rows: list[Part] = [
            row(
                self.run,
                label("Checks the files and the log's chain, and replays every decision.", "muted"),
                STRETCH,
            ),
            row(report, truth, STRETCH),
            row(export, self._format, self._pseudonymise, STRETCH),
            label(
                "Erase a member's signals and models from this session. Their answers stay.",
                "muted",
            ),
            row(self.member, (self.confirmation, 1), self.erase, STRETCH),
        ]
        self.message.setProperty("role", "")
        self.setLayout(column(*rows, self.message, STRETCH, margin=8, spacing=12))

    def show_session(self, saved: SavedSession) -> None:
        super().show_session(saved)
        offer(
            self.member, [(m, m) for m in saved.state.members if m not in saved.state.team.erased]
        )
        self._allow_erasing()

    def begin(self) -> None:
        self.start("verify")

    def show_result(self, result: str) -> None:
        if self._amends:
            self._amends = False
            self._changed()
        self.message.setText(result)

    def import_truth(self, table: str) -> None:
        self._amends = True
        self.start("truth", table)

    def _report(self, path: str) -> None:
        self.start("report", "--out", path if Path(path).suffix else f"{path}.html")

    def _export(self, parent: str) -> None:
        assert self.saved
        kind, hides = self._format.currentData(), self._pseudonymise.isChecked()
        folder = Path(
            parent,
            f"{'session' if hides else self.saved.folder.name}"
            + _EXPORT_ENDINGS.get(kind, f"-{kind}"),
        )
        self.start("export", f"--{kind}", folder, *["--pseudonymise"] * hides)

    def _allow_erasing(self) -> None:
        self.erase.setEnabled(self.confirmation.text() == self.member.currentData())

    def _erase(self) -> None:
        assert self.saved
        self._amends = True
        self.job.start(
            "erase", "--yes", "--session", self.saved.folder, "--", self.member.currentData()
        )
        self.confirmation.clear()
        self._settle("Erasing…")
