"""Runs a calibration, and says for each member what came of it."""

from collections import Counter

from cbci_engine import events
from cbci_engine.protocol import messages
from console.client.live import Live
from console.pages.page import SessionPage
from console.widgets.basics import button, card, column, label, row
from console.widgets.calibration_charts import CalibrationView
from console.widgets.decision import evidence_names
from console.widgets.model_actions import ModelActions
from console.widgets.run_bar import RunBar
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_EXPLANATION = (
    "d′ is how well the answers tell targets from the rest: 0 is guessing, and 2 is good. AUC is "
    "the chance that an answer gets more confidence when right than when wrong, on trials that "
    "the model never saw: 0.5 is guessing. The next two are the AUC of each source by itself."
)


def calibration_progress(live: Live) -> tuple[bool, str]:
    status = live.status
    assert status
    if status.run and status.run.kind == "calibration":
        return False, f"{status.run.done} of {status.run.total} images"
    if status.busy or status.awaiting_choice:
        return False, status.busy or "Needs your choice"
    if any(report.is_by_agreement for report in live.state.models.reports.values()):
        return False, "Learning from agreement"
    if failed := sum(report.has_failed for report in live.state.models.reports.values()):
        return False, f"Failed for {failed} of {len(status.members)}"
    ready = sum(member.has_model for member in status.members)
    return ready == len(status.members), f"{ready} of {len(status.members)} have a model"


class CalibrationPage(SessionPage):
    title = "Calibration"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self._answered: Counter[str] = Counter()
        self._errors: Counter[str] = Counter()
        self._collecting = False
        self.bar = RunBar(live, "calibration", lambda: live.send(messages.StartCalibration()))
        self._plan = label(role="muted", wrap=True)
        columns = {
            "Member": 135,
            "Trials": 60,
            "Errors": 66,
            "d′": 52,
            "AUC": 54,
            "RT alone": 78,
            "EEG alone": 88,
        }
        self.results = Table(columns | {"Model uses": 130, "Verdict": 0}, self._describe, lines=2)
        self.advice = label(wrap=True)
        self.extend = button(
            "Add a block", "Ctrl+B", lambda: live.send(messages.ExtendCalibration())
        )
        self.rt_only = button(
            "Use the RT-only model", "Ctrl+T", lambda: live.send(messages.AcceptRtOnly())
        )
        self._choice = card(row((self.advice, 1), self.extend, self.rt_only), margin=8)
        self.model_actions = ModelActions(live, self.results)
        self.pictures = CalibrationView()
        self._pictured: object = None
        self.results.setToolTip(_EXPLANATION)
        parts = ((self.results, 4), self.model_actions, (self.pictures, 5), self._choice)
        self.set_content(column(self.bar, self._plan, *parts))
        live.changed.connect(self._refresh)
        live.logged.connect(self._count)
        live.charts_came.connect(self._show_charts)
        self.results.picked.connect(self._ask_for_charts)

    @property
    def applies(self) -> bool:
        return not self.live.is_rsvp

    def session_progress(self) -> tuple[bool, str]:
        return calibration_progress(self.live)

    def show_team(self) -> None:
        self._collecting = False
        self.results.show_records([])
        self._pictured = None
        self.pictures.show_charts("", None)
        self._choice.hide()
        if profile := self.live.profile:
            plan = profile.calibration
            self._plan.setText(
                f"“{profile.question('calibration')}”  Practice: {plan.practice_trials} trials. "
                f"Blocks: {plan.blocks} × {plan.block_trials} trials, with breaks between."
            )

    def restyle(self) -> None:
        self.pictures.grid.restyle()

    def _count(self, event: events.Event) -> None:
        if isinstance(event, events.RunStarted) and event.run == "calibration":
            self._collecting = True
            self._answered.clear()
            self._errors.clear()
        elif isinstance(event, events.ModelsTrained | events.RunStarted):
            self._collecting = False
        elif isinstance(event, events.VoteCast):
            started = self.live.state.trials[event.trial].started
            if started.purpose == "calibration" and self._collecting:
                self._answered[event.member] += 1
                self._errors[event.member] += event.answer != started.truth

    def _refresh(self) -> None:
        if (status := self.live.status) is None:
            return
        self.results.show_records(list(self.live.members))
        self._choice.setVisible(status.can_extend and not status.run and not status.busy)
        self.extend.setEnabled(not status.blockers["calibration"])
        self.rt_only.setVisible(bool(status.awaiting_choice))
        self.advice.setText(self._advice(status))
        self._ask_for_charts()

    def _ask_for_charts(self) -> None:
        """For the member who is picked, or else the first."""
        if self.isVisible() and (
            member := self.results.chosen or next(iter(self.live.members), "")
        ):
            wanted = (member, self.live.state.models.reports.get(member))
            if wanted != self._pictured:
                self._pictured = wanted
                self.live.send(messages.FetchCharts(member))

    def _show_charts(self, came: messages.MemberCharts) -> None:
        if came.member == (self.results.chosen or next(iter(self.live.members), "")):
            self.pictures.show_charts(came.member, came.charts)

    def _advice(self, status: messages.Status) -> str:
        if status.awaiting_choice:
            return (
                f"{', '.join(status.awaiting_choice)} made too few errors to learn from. Add a "
                "block, or let their votes be weighed by response time alone."
            )
        if self._collecting:
            return (
                "The calibration stopped early. Its trials are kept: add a block to train on all."
            )
        if failed := [
            name for name, each in self.live.state.models.reports.items() if each.problem
        ]:
            return (
                f"Nothing is kept for {', '.join(failed)}: see the verdict. Add a block, which "
                "leaves a failed run out, or discard it to go back to an earlier model."
            )
        if any(report.more_trials_help for report in self.live.state.models.reports.values()):
            return "The models are saved. More trials should still improve them."
        return "The models are saved, and have stopped improving: more trials will no longer help."

    def _describe(self, member: str) -> list[Cell | str]:
        name = Cell(member, swatch=theme().member(self.live.members.index(member)))
        report = self.live.state.models.reports.get(member)
        if self._collecting:
            count = self._answered[member]
            errors = f"{self._errors[member] / count:.0%}" if count else ""
            return [name, str(count), errors, *[""] * 5, Cell("So far in this run", theme().muted)]
        if report is None:
            shared = (
                "No model yet: votes get the team's shared one."
                if self.live.state.models.files
                else "No model yet."
            )
            return [name, *[""] * 7, Cell(shared, theme().muted)]
        aucs = [
            "–" if auc is None or not report.enough_errors else f"{auc:.2f}"
            for auc in (report.auc, report.rt_auc, report.eeg_auc)
        ]
        needs_attention = report.problem or not report.enough_errors
        d_prime = "–" if report.d_prime is None else f"{report.d_prime:z.1f}"
        verdict = Cell(report.verdict, theme().warning if needs_attention else None)
        errors = "–" if report.is_by_agreement else f"{report.errors / report.trials:.0%}"
        return [
            name,
            str(report.trials),
            errors,
            d_prime,
            *aucs,
            evidence_names(report.uses),
            verdict,
        ]
