"""The queue's budget of later looks, derived from the votes taken and the effort in force."""

from dataclasses import dataclass, field


@dataclass
class Period:
    """The items that got their first look under one setting of the effort."""

    shares: float = 0.0
    later_looks: int = 0

    def left(self, looks: float) -> float:
        return (looks - 1) * self.shares - self.later_looks


@dataclass
class Budget:
    """Each first look earns `looks − 1` later ones, at the effort that is in force now.

    So a higher effort also pays for the items already seen. A lower one does not charge new
    items for what the earlier ones took.
    """

    periods: list[Period] = field(default_factory=lambda: [Period()])
    written_off: float = 0.0  # what was taken beyond the present effort, before it was set
    first_looks: int = 0
    later_looks: int = 0

    @property
    def period(self) -> int:
        return len(self.periods) - 1

    def left(self, looks: float) -> float:
        """How many later looks may still be taken."""
        return self.written_off + sum(period.left(looks) for period in self.periods)

    def take_first_look(self, share: float) -> None:
        self.periods[-1].shares += share
        self.first_looks += 1

    def take_later_look(self, period: int) -> None:
        self.periods[period].later_looks += 1
        self.later_looks += 1

    def set_effort(self, looks: float | None) -> None:
        overspent = (-period.left(looks) for period in self.periods) if looks else ()
        self.written_off = sum(amount for amount in overspent if amount > 0)
        self.periods.append(Period())
