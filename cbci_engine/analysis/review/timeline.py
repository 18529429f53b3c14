"""What happened in a session besides its trials, with who and why."""

from collections.abc import Iterable
from typing import NamedTuple

from cbci_engine import events
from cbci_engine.analysis.review.effort import describe_effort
from cbci_engine.analysis.review.listing import readable_time
from cbci_engine.events import Entry
from cbci_engine.tasks.names import some_of

TIMELINE_TITLES = ("Local time", "Kind", "Who", "What")


class TimelineEntry(NamedTuple):
    time: str
    kind: str
    who: str
    what: str


def timeline(entries: Iterable[Entry]) -> list[TimelineEntry]:
    alarms: dict[str, events.AlarmRaised] = {}
    happenings = []
    for entry in (each for each in entries if not isinstance(each.event, events.RoutineEvent)):
        event, told = entry.event, None
        if isinstance(event, events.AlarmRaised):
            alarms[event.key], told = event, ("alarm", event.member, event.text)
        elif isinstance(event, events.AlarmCleared) and (alarm := alarms.get(event.key)):
            told = ("alarm over", alarm.member, alarm.text.partition(". ")[0])
        if told := told or _tell(event):
            happenings.append(TimelineEntry(readable_time(entry.utc), *told))
    return happenings


def _tell(event: events.Event) -> tuple[str, str, str] | None:
    match event:
        case events.SessionOpened():
            return "session", "", f"Opened with cbci {event.version}"
        case events.SessionClosed():
            return "session", "", "Closed"
        case events.MarkedSimulated():
            return "session", "", f"Simulated, because of {event.cause}"
        case events.TeamChanged():
            return "team", event.by, f"Now {', '.join(each.name for each in event.members)}"
        case events.FolderChosen():
            return "images", event.by, f"Now read from {event.folder}"
        case events.SentAgain():
            return "review", event.by, f"Sent round again: {some_of(event.items)}"
        case events.RunStarted():
            return "run", "", f"The {event.run} started"
        case events.RunEnded():
            return "run", "", f"The {event.run} {'was aborted' if event.aborted else 'ended'}"
        case events.RunPaused():
            return "pause", "", event.reason
        case events.RunResumed():
            return "pause", "", "Resumed"
        case events.StreamGap():
            return "dropout", "", f"{event.stream}: its stamps stepped by {event.length_s:+.2f} s"
        case events.FolderRead():
            return "images", "", " ".join([*event.warnings, *event.notes])
        case events.ItemSkipped():
            return "skipped", "", f"{event.item}: {event.reason}"
        case events.ModelAdopted() | events.ViewerAdopted():
            return "model", event.member, f"New model. {event.report.verdict}"
        case events.CalibrationDiscarded():
            what = "stored models for this task were" if event.stored_too else "calibration was"
            return "model", event.by, f"{event.member}'s {what} discarded"
        case events.ElectrodesMarked():
            return (
                "electrodes",
                event.by,
                f"Bad for {event.member}: {', '.join(event.bad) or 'none'}",
            )
        case events.StakesSet():
            share = f"{event.target_share:.1%}" if event.target_share else "as calibrated"
            return (
                "stakes",
                event.by,
                f"Targets {share}; a miss costs {event.miss_cost:g} false alarms",
            )
        case events.VoteCorrected():
            return "slip", event.member, f"Trial {event.trial} corrected to {event.answer}"
        case events.EffortSet():
            return "effort", event.by, describe_effort(event.looks, event.sure).capitalize()
        case events.BreakStarted():
            return "break", event.member, event.cause
        case events.BreakEnded():
            return "break", event.member, "Back at work"
        case events.LearntFromAgreement():
            return "model", "", event.in_words
        case events.Benched():
            return (
                "alertness",
                event.member,
                "Benched for fading" if event.benched else "Back from the bench",
            )
        case events.TeamChosen():
            return "team", event.by, ", ".join(event.members)
        case events.WarningAcknowledged():
            return "warning", event.member, "Acknowledged the warning on flashing images"
        case events.Flagged():
            return (
                "flag",
                event.by,
                f"Trial {event.trial} {'flagged' if event.flagged else 'unflagged'}",
            )
        case events.Overridden():
            return "override", event.by, f"Trial {event.trial} to {event.decision}: {event.reason}"
        case events.Reviewed():
            return "review", event.by, f"{event.item}: {event.verdict or 'taken back'}"
        case events.Noted():
            return (
                "note",
                event.by,
                f"Trial {event.trial}: {event.text}" if event.trial else event.text,
            )
        case events.TruthImported():
            return "truth", event.by, f"{len(event.truths)} truths imported from {event.source}"
        case events.Erased():
            return "erasure", event.by, f"The signals and models of {event.member} were erased"
    return None
