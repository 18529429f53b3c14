"""Does the weighting help? Error by rule and team size, on tables, sessions or recordings."""

import re
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence, QShortcut, QShowEvent
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QTabWidget

from cbci_engine.analysis.charts import evaluation_charts
from cbci_engine.analysis.evaluation import findings as words
from cbci_engine.analysis.evaluation.findings import Findings
from cbci_engine.analysis.review.listing import SessionListing, list_sessions
from cbci_engine.errors import InputError
from cbci_engine.folders import user_folder
from cbci_engine.storage.session.folder import saved_sessions
from console.client.job import Job
from console.client.live import Live
from console.pages.page import Page
from console.widgets.basics import (
    button,
    choice,
    clipped_label,
    column,
    holder,
    label,
    retitle,
    row,
)
from console.widgets.path_field import PathField, browse
from console.widgets.plots import ChartGrid
from console.widgets.table import Table

_INVITATION = (
    "Pick saved sessions below, or add a table of votes with their truth, to see how each rule "
    "would have done. Sessions recorded separately on the same items are combined.\n"
    "To learn whether EEG helps your people, add one recording for each of them, and a profile "
    "whose [markers] say what the events mean."
)


class EvaluatePage(Page):
    title = "Evaluate"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.sources: list[Path] = []
        self.findings: Findings | None = None
        self._job = Job(Findings)
        self._job.done.connect(self._show)
        self._job.failed.connect(self._settle)
        self.summary, self._chosen = label(wrap=True), clipped_label("muted")
        self.summary.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._job.progressed.connect(self.summary.setText)
        sessions = str(user_folder("sessions"))
        add_session = button(
            "Add a session…", "Ctrl+O", lambda: browse(self, True, sessions, self.add)
        )
        add_table = button(
            "Add a table or recording…", "Ctrl+T", lambda: browse(self, False, "", self.add)
        )
        self.profile = PathField("For recordings: a profile with [markers]", is_folder=False)
        self.options = QLineEdit()
        self.options.setPlaceholderText(
            "For another program's table: the options that a message offers"
        )
        self._folds = choice(
            [("Folds by item", "item"), ("Chronological", "chronological")], lambda: None
        )
        self.learning = QCheckBox("Vary the calibration's length")
        self.run = button("Evaluate", "F5", self._run_or_cancel, "primary")
        self._clear = button("Clear", "Ctrl+K", self._forget)
        self.charts = ChartGrid(columns=3)
        self.results = Table(dict.fromkeys(words.RESULT_TITLES, 0), words.result_cells)
        self._comparisons = Table(dict.fromkeys(words.COMPARISON_TITLES, 0), words.comparison_cells)
        self.members = Table(
            dict.fromkeys(words.MEMBER_TITLES, 96) | {"EEG adds": 130, "Problem": 0},
            words.member_cells,
        )
        self._tabs = QTabWidget()
        for title, tab in (
            ("Charts", self.charts),
            ("Table", self.results),
            ("Members", self.members),
            ("Tests", self._comparisons),
        ):
            self._tabs.addTab(tab, title)
        self._note = label(words.COMPARISON_NOTE, "muted", wrap=True)
        titles = {"Use": 50, "Started": 140, "Session": 250, "Outcome": 220, "Members": 0}
        self.saved = Table(titles, self._describe_session)
        self.saved.clicked.connect(
            lambda index: self._toggle(self.saved.records[index.row()].folder)
        )
        QShortcut(
            QKeySequence("Space"),
            self.saved,
            self._toggle_chosen,
            context=Qt.ShortcutContext.WidgetShortcut,
        )
        self._empty = holder(column(label(_INVITATION, "muted", wrap=True), (self.saved, 1)))
        sources = row(add_session, add_table, self._clear, (self._chosen, 1))
        sources.addWidget(label("Options"))
        sources.addWidget(self.options, 2)
        controls = row(label("Profile"), (self.profile, 1), self._folds, self.learning, self.run)
        self.setLayout(
            column(sources, controls, self.summary, (self._empty, 1), (self._tabs, 1), self._note)
        )
        self._settle("")

    def progress(self) -> tuple[bool, str]:
        return bool(self.findings), "Working…" if self._job.running else "Compare the rules"

    def restyle(self) -> None:
        self.charts.restyle()

    def finish(self) -> None:
        self._job.cancel()

    def showEvent(self, event: QShowEvent | None) -> None:
        listed = list_sessions(saved_sessions())
        self.saved.show_records(
            [each for each in listed if each.started and each.state != "running"]
        )

    def _toggle(self, folder: Path) -> None:
        others = [path for path in self.sources if path != folder]
        self.sources = others if folder in self.sources else [*others, folder]
        self._settle("")

    def _toggle_chosen(self) -> None:
        if self.saved.chosen:
            self._toggle(self.saved.chosen.folder)

    def _describe_session(self, each: SessionListing) -> list[str]:
        name = each.folder.name + " (simulated)" * each.simulated
        return [
            "✓" * (each.folder in self.sources),
            each.started,
            name,
            each.outcome,
            ", ".join(each.members),
        ]

    def add(self, path: str) -> None:
        self.sources = list(dict.fromkeys([*self.sources, Path(path)]))
        self._settle(self.summary.text())

    def _forget(self) -> None:
        self._job.cancel()
        self.sources, self.findings = [], None
        self._settle("")

    def _run_or_cancel(self) -> None:
        if self._job.running:
            self._job.cancel()
            self._settle("Cancelled.")
            return
        options = ["--json", "--folds", self._folds.currentData()]
        options += ["--learning-curve"] * self.learning.isChecked()
        options += [
            quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', self.options.text())
        ]
        try:
            options += [f"--profile={path}"] if (path := self.profile.existing_path()) else []
        except InputError as error:
            self._settle(str(error))
            return
        self._job.start("evaluate", *options, "--", *self.sources)
        self.findings = None
        self._settle("Reading the votes…")

    def _show(self, findings: Findings) -> None:
        self.findings = findings
        self.charts.show_charts(evaluation_charts(findings))
        self.results.show_records(findings.results)
        self._comparisons.show_records(findings.comparisons)
        self.members.show_records(findings.members)
        self._settle(
            "\n".join(
                filter(
                    None, (findings.headline, findings.about_eeg, " ".join(findings.notes)[:600])
                )
            )
        )

    def _settle(self, text: str) -> None:
        self.summary.setText(text)
        self.saved.show_records(self.saved.records)
        self._chosen.setText(", ".join(path.name for path in self.sources))
        retitle(self.run, "Cancel" if self._job.running else "Evaluate")
        self.run.setEnabled(bool(self.sources))
        self._clear.setEnabled(bool(self.sources))
        for part in (self._tabs, self._note):
            part.setVisible(bool(self.findings))
        self._empty.setVisible(not self.findings)
        self.live.changed.emit()
