"""Everything in a profile that a trained model depends on."""

from dataclasses import dataclass, field

from cbci_engine.conditions import TaskConditions
from cbci_engine.profile import Model, Profile, Rule, Signals


@dataclass(frozen=True)
class TrainingConfig:
    model: Model = field(default_factory=Model)
    signals: Signals = field(default_factory=Signals)
    bad: dict[str, tuple[str, ...]] = field(default_factory=dict)  # member -> electrodes
    rule: Rule = "log-odds"
    task: TaskConditions | None = None

    @staticmethod
    def of(profile: Profile) -> "TrainingConfig":
        bad = {member.name: member.eeg.bad for member in profile.members if member.eeg}
        task = TaskConditions.of(profile, "triage" if profile.is_rsvp else "calibration")
        return TrainingConfig(profile.model, profile.signals, bad, profile.decision.rule, task)

    @property
    def settings(self) -> tuple[Model, Signals, Rule]:
        return self.model, self.signals, self.rule

    def cuts_like(self, other: "TrainingConfig") -> bool:
        """Whether epochs cut under one config can serve the other."""
        ours, theirs = self.signals, other.signals
        return (ours.highpass_hz, ours.epoch_rate_hz) == (theirs.highpass_hz, theirs.epoch_rate_hz)
