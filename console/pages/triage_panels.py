"""The tabs beside the live decision: items in doubt, the effort, the stakes and check items."""

from PyQt6.QtWidgets import QDoubleSpinBox, QWidget

from cbci_engine import events
from cbci_engine.analysis.review.effort import describe_effort
from cbci_engine.protocol import messages
from cbci_engine.voting.team.drift import track
from cbci_engine.voting.team.routing import Effort, usual_efforts
from console.client.live import Live
from console.widgets.basics import STRETCH, button, column, label, row
from console.widgets.history import BRIEF_COLUMNS, describe_briefly
from console.widgets.table import Cell, Table
from console.widgets.tally import duration_in_words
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
        self.table = Table(BRIEF_COLUMNS, self._describe)  # of items' names
        again = messages.StartTriage(second_look=True)
        self.show_again = button("Show these again", "F10", lambda: live.send(again))
        self._band = label(role="muted", wrap=True)
        live.logged.connect(self._note)
        self.setLayout(column((self.table, 1), row(self.show_again, (self._band, 1)), spacing=4))

    def _note(self, event: events.Event) -> None:
        if isinstance(event, events.StakesSet):
            self.refresh()

    def _describe(self, item: str) -> list[Cell | str]:
        record = self._live.state.items.get(item)  # its file may just have been replaced
        return describe_briefly(record) if record else [item, *[""] * (len(BRIEF_COLUMNS) - 1)]

    def refresh(self) -> None:
        live = self._live
        self.table.show_records(list(live.state.second_looks)[::-1])
        self.show_again.setVisible(not live.is_queue)
        self.show_again.setEnabled(bool(self.table.records) and live.state.run is None)
        if live.profile:
            low, high = live.state.decision(live.profile).second_look_probabilities
            self._band.setText(
                "Ties, decisions against every member, and items with a probability between "
                f"{low:.1%} and {high:.1%}."
            )


class EffortPanel(QWidget):
    """What the calibration predicts for each effort, of which the operator picks one."""

    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self._predicted: dict[Effort, messages.Forecast] = {}
        self._effort: Effort = (None, None)
        titles = {
            "Effort": 0,
            "Looks": 56,
            "Errors": 60,
            "Missed": 64,
            "A minute": 76,
            "All take": 76,
        }
        self.table = Table(titles, self._describe)
        self.apply = button("Use this effort", "F10", self._apply)
        self.in_force = label(role="muted", wrap=True)
        self.setLayout(column((self.table, 1), row(self.apply, (self.in_force, 1)), spacing=4))
        self.table.picked.connect(lambda: self.apply.setEnabled(True))
        live.changed.connect(self.refresh)

    def refresh(self) -> None:
        live = self._live
        predicted = {(f.looks, f.sure): f for f in live.status.forecast} if live.status else {}
        self._predicted, efforts = predicted, []
        if live.profile and live.is_queue:
            settings = live.state.decision(live.profile)
            self._effort = (settings.looks, settings.sure)
            efforts = sorted(predicted or usual_efforts(len(live.members), settings), key=_in_order)
            basis = "The figures are predicted from" if predicted else "Predictions need"
            self.in_force.setText(
                f"In force: {describe_effort(*self._effort)}. {basis} a calibration."
            )
        self.table.show_records(efforts)
        self.apply.setEnabled(self.table.chosen is not None)

    def _describe(self, effort: Effort) -> list[Cell | str]:
        name = Cell(
            "✓ " * (effort == self._effort)
            + describe_effort(*effort).removesuffix(" an item").removeprefix("until ")
        )
        if not ((predicted := self._predicted.get(effort)) and (status := self._live.status)):
            return [name, *[""] * 5]
        left = status.run.total - status.run.done if status.run else status.items_left
        return [
            name,
            f"{predicted.looks_taken:.1f}",
            f"{predicted.error:.1%}",
            f"{predicted.misses:.0%}",
            f"{predicted.items_a_minute:.0f}",
            duration_in_words(left / predicted.items_a_minute) if left else "",
        ]

    def _apply(self) -> None:
        self._live.send(messages.SetEffort(*self.table.chosen))


def _in_order(effort: Effort) -> tuple[float, float]:
    return effort[1] or 0, effort[0] or 0


class ChecksTable(Table):
    def __init__(self, live: Live) -> None:
        titles = {
            "Member": 100,
            "Checks": 62,
            "Right": 52,
            "Claimed": 70,
            "Brier": 52,
        }
        super().__init__(titles | {"Lately": 0}, self._describe)
        self._live = live

    def refresh(self) -> None:
        self.show_records(
            [name for name in self._live.members if name in self._live.state.team.checks]
        )

    def _describe(self, member: str) -> list[Cell | str]:
        record = track(self._live.state.team.checks[member])
        drift = Cell("✕ worse", theme().bad) if record.is_drifting else "✓ as expected"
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
        share = row(label("Targets expected"), self.share, STRETCH)
        cost = row(label("A miss costs as much as"), self.cost, label("false alarms"), STRETCH)
        controls = row(self.apply, self._in_force, STRETCH)
        self.setLayout(
            column(share, cost, controls, label(_STAKES, "muted", wrap=True), STRETCH, margin=8)
        )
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
