"""The task that a model was calibrated on, and how the work in hand differs from it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from cbci_engine.profile import Profile

STALE_AFTER_DAYS = 90
_BY_MARKERS = "set by other software"


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class TaskConditions:
    kind: str
    question: str
    pace: str  # in words, as it is only ever compared and shown
    is_queue: bool = False  # each image follows the member's own answer, inside its epoch

    @staticmethod
    def of(profile: Profile, run: str = "calibration") -> "TaskConditions":
        """The vote that follows rapid presentation is on plain images, at the task's exposure."""
        task = profile.task
        is_flashed = profile.is_rsvp and run != "triage"
        if profile.markers:
            pace = _BY_MARKERS
        elif is_flashed:
            pace = f"{profile.rsvp.pace[0]:g} images a second"
        elif isinstance(task.exposure_s, str):
            pace = "shown until answered"
        else:
            pace = f"shown for {1000 * task.exposure_s:g} ms"
        kind = "images" if profile.is_rsvp and not is_flashed else task.kind
        # A detector learns the response to any target, so its question makes no other task.
        question = "" if is_flashed else profile.question(run)
        return TaskConditions(kind, question, pace, profile.is_queue)

    def __str__(self) -> str:
        return f"{self.kind} ({self.pace}{', in a queue' * self.is_queue})"

    @property
    def key(self) -> str:
        """Part of a file name, the same for the same conditions alone."""
        words = " ".join(
            f"{self.question}|{self.pace}{'|queue' * self.is_queue}".casefold().split()
        )
        return f"{self.kind}-{hashlib.sha256(words.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Origin:
    """What a stored model says of its origin. Format 1 kept none of it."""

    task: TaskConditions | None
    date: str  # when its calibration began, in ISO form
    cap: tuple[str, ...]  # every scalp electrode that was worn, where the model reads EEG
    electrodes_read: tuple[str, ...]
    reference: str = ""

    def __str__(self) -> str:
        return f"{self.date[:10]}, {self.task}" if self.task else "an unknown date and task"

    def misfit(self, work: TaskConditions) -> str:
        """Why the model cannot serve this work, or ""."""
        if (task := self.task) is None:
            return ""
        paces = {task.pace, work.pace}
        if task.kind == work.kind and (len(paces) == 1 or _BY_MARKERS in paces):
            return ""
        return f"is for {task}, and this is {work}"

    def cautions(self, work: TaskConditions, now: datetime) -> list[str]:
        """What makes it doubtful that a model with no `misfit` still holds."""
        if (task := self.task) is None:
            return ["was stored by an earlier cbci, which noted neither its task nor its date"]
        found = []
        if task.question.casefold().split() != work.question.casefold().split():
            found.append(f"was calibrated on the question “{task.question}”")
        if task.pace != work.pace:
            found.append(f"was calibrated at another pace ({task.pace})")
        if task.is_queue != work.is_queue:
            found.append(f"was calibrated in {'a queue' if task.is_queue else 'lock-step'}")
        if self.date and (now - datetime.fromisoformat(self.date)).days > STALE_AFTER_DAYS:
            found.append(f"dates from {self.date[:10]}")
        return found

    def cap_misfit(self, worn: Sequence[str], reference: str = "") -> str:
        """A larger cap is no better than a smaller one: it changes the average reference."""
        lacking = [label for label in self.electrodes_read if label not in worn]
        if not lacking and (not self.cap or set(self.cap) == set(worn)):
            if self.reference and reference not in ("", self.reference):
                return f"is for {self.reference} as the reference, and this has {reference}"
            return ""
        if self.cap and len(self.cap) != len(worn):
            return f"is for a cap of {len(self.cap)} electrodes, and this one has {len(worn)}"
        lacking = lacking or [label for label in self.cap if label not in worn]
        return f"needs electrodes that this cap lacks ({', '.join(lacking[:4])})"
