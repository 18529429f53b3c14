"""Calibration in rapid presentation: each viewer's detector, and which of them to team up."""

from cbci_engine import events
from cbci_engine.protocol import messages
from console.client.live import Live
from console.pages.calibration import calibration_progress
from console.pages.page import SessionPage
from console.widgets.basics import STRETCH, button, column, label, row
from console.widgets.model_actions import ModelActions
from console.widgets.run_bar import RunBar
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_EXPLANATION = (
    "AUCs are measured on bursts that the detector never saw: 0.5 is guessing. Gains are over the "
    "team's best member, with scores averaged; the prediction takes viewers to be independent."
)


class ViewersPage(SessionPage):
    title = "Calibration"

    def __init__(self, live: Live) -> None:
        super().__init__(live)
        self.bar = RunBar(live, "calibration", lambda: live.send(messages.StartCalibration()))
        columns = {
            "Member": 135,
            "Images": 66,
            "Counted": 90,
            "Late frames": 92,
            "AUC": 58,
            "Side AUC": 78,
        }
        self.results = Table(columns | {"Position r": 82, "Verdict": 0}, self._describe)
        titles = {
            "Team": 0,
            "AUC": 70,
            "Measured gain": 120,
            "Predicted gain": 120,
            "Dissimilarity": 110,
        }
        self.teams = Table(titles | {"Accepted": 90}, self._describe_team)
        self.choose = button("Use this team", "Ctrl+T", self._choose)
        self._everyone = button(
            "Use everyone", "Ctrl+E", lambda: live.send(messages.ChooseTeam(live.members))
        )
        self.extend = button(
            "Add a burst", "Ctrl+B", lambda: live.send(messages.ExtendCalibration())
        )
        self.model_actions = ModelActions(live, self.results)
        self._chosen = label(role="muted")
        self.set_content(
            column(
                self.bar,
                (self.results, 1),
                self.model_actions,
                label("Possible teams, best first", "heading"),
                (self.teams, 1),
                row(self.choose, self._everyone, self._chosen, STRETCH, self.extend),
                label(_EXPLANATION, "muted", wrap=True),
            )
        )
        live.changed.connect(self._refresh)

    @property
    def applies(self) -> bool:
        return self.live.is_rsvp

    def session_progress(self) -> tuple[bool, str]:
        return calibration_progress(self.live)

    def show_team(self) -> None:
        self.results.show_records([])
        self.teams.show_records([])
        self._chosen.clear()

    def _refresh(self) -> None:
        if not (self.isVisible() and (status := self.live.status)):
            return
        screening = self.live.state.screening
        self.results.show_records(list(self.live.members))
        self.teams.show_records(screening.teams)
        self.choose.setEnabled(self.teams.chosen is not None)
        self._everyone.setEnabled(0 < len(screening.chosen) < len(self.live.members))
        self.extend.setEnabled(status.can_extend and not status.blockers["calibration"])
        self._chosen.setText(
            f"In use: {', '.join(screening.chosen)}" if self._everyone.isEnabled() else ""
        )

    def _choose(self) -> None:
        self.live.send(messages.ChooseTeam(self.teams.chosen.members))

    def _describe(self, member: str) -> list[Cell | str]:
        screening = self.live.state.screening
        counted = [
            b
            for b in screening.bursts.values()
            if member in b.counts and b.started.purpose != "triage"
        ]
        targets = sum(burst.started.truths.count("yes") for burst in counted)
        count = f"{sum(burst.counts[member] for burst in counted)} of {targets}" if counted else ""
        name = Cell(member, swatch=theme().member(self.live.members.index(member)))
        late = Cell(
            str(screening.late[member]), theme().warning if screening.late[member] else None
        )
        if (report := screening.reports.get(member)) is None:
            return [
                name,
                str(screening.flashes[member]),
                count,
                late,
                "",
                "",
                "",
                Cell("No detector yet.", theme().muted),
            ]
        figures = [
            "–" if x is None else f"{x:.2f}"
            for x in (report.auc, report.side_auc, report.position_r)
        ]
        verdict = Cell(report.verdict, None if report.above_chance else theme().warning)
        return [name, str(report.flashes), count, late, *figures, verdict]

    @staticmethod
    def _describe_team(team: events.TeamOption) -> list[Cell | str]:
        gains = [
            f"{auc / team.best_member_auc - 1:+z.1%}" for auc in (team.auc, team.predicted_auc)
        ]
        accepted = Cell("✓ yes", theme().good) if team.accepted else Cell("✕ no", theme().muted)
        return [
            ", ".join(team.members),
            f"{team.auc:.3f}",
            *gains,
            f"{team.dissimilarity:.0f} points",
            accepted,
        ]
