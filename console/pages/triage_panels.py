"""The tabs under the live decision: second looks, check items and the stakes."""

from PyQt6.QtWidgets import QDoubleSpinBox, QWidget

from cbci_engine import events
from cbci_engine.protocol import messages
from cbci_engine.voting.team.drift import track
from console.client.live import Live
from console.widgets.basics import STRETCH, button, column, label, row
from console.widgets.history import HISTORY_COLUMNS, describe_trial
from console.widgets.table import Cell, Table
from console.widgets.theme import theme

_STAKES = (
    "Both move the point at which the team says yes, from the next decision on. The probability "
    "follows the share of targets, and stays a probability whatever the cost.\n"
    "A vote's weight is its evidence beyond the base rate, so where targets are rare a yes can "
    "outweigh a more confident no."
)


class SecondLookPanel(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self.table = Table(HISTORY_COLUMNS, describe_trial)
        again = messages.StartTriage(second_look=True)
        self.show_again = button("Show these again", "F10", lambda: live.send(again))
        self._band = label(role="muted")
        live.logged.connect(self._note)
        self.setLayout(
            column((self.table, 1), row(self.show_again, self._band, STRETCH), spacing=4)
        )

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.StakesSet):
            self.refresh()

    def refresh(self) -> None:
        live = self._live
        self.table.show_records(list(live.state.second_looks.values()), key=id)
        self.show_again.setEnabled(bool(self.table.records) and live.state.run is None)
        if live.profile:
            low, high = live.state.decision(live.profile).second_look_probabilities
            self._band.setText(
                "Ties, decisions against every member, and items with a probability between "
                f"{low:.1%} and {high:.1%}."
            )


class ChecksTable(Table):
    def __init__(self, live: Live) -> None:
        titles = {
            "Member": 150,
            "Checks": 80,
            "Right": 80,
            "Mean confidence": 140,
            "Brier score": 100,
        }
        super().__init__(titles | {"Lately": 0}, self._describe)
        self._live = live

    def refresh(self) -> None:
        self.show_records([name for name in self._live.members if name in self._live.state.checks])

    def _describe(self, member: str) -> list[Cell | str]:
        record = track(self._live.state.checks[member])
        drift = (
            Cell("✕ wrong more often than expected", theme().bad)
            if record.is_drifting
            else "✓ as expected"
        )
        name = Cell(member, swatch=theme().member(self._live.members.index(member)))
        rates = (f"{record.accuracy:.0%}", f"{record.mean_confidence:.0%}", f"{record.brier:.2f}")
        return [name, str(record.count), *rates, drift]


class StakesPanel(QWidget):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self.share, self.cost = QDoubleSpinBox(), QDoubleSpinBox()
        self.share.setRange(0, 99.9)
        self.share.setSuffix(" %")
        self.share.setSpecialValueText("As in calibration")
        self.cost.setDecimals(3)
        self.cost.setRange(0.001, 1000)
        self.apply = button("Apply", "F10", self._apply)
        self._in_force = label(role="muted")
        fields = (
            label("Targets expected"),
            self.share,
            label("A miss costs as much as"),
            self.cost,
        )
        controls = row(*fields, label("false alarms"), self.apply, self._in_force, STRETCH)
        self.setLayout(column(controls, label(_STAKES, "muted", wrap=True), STRETCH, margin=8))
        live.team_changed.connect(self._show)
        live.logged.connect(self._note)

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.StakesSet):
            self._show()

    def _show(self) -> None:
        if self._live.profile:
            settings = self._live.state.decision(self._live.profile)
            self.share.setValue(100 * (settings.target_share or 0))
            self.cost.setValue(settings.miss_cost)
            self._in_force.setText(f"In force: yes above {1 / (1 + settings.miss_cost):.1%}")

    def _apply(self) -> None:
        self._live.send(messages.SetStakes(self.share.value() / 100 or None, self.cost.value()))
