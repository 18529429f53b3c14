"""Runs with no window: each starts when the team is ready, reports, and ends."""

import time
from collections.abc import Iterator

from cbci_engine import events
from cbci_engine.analysis.review.effort import forecast_for, in_words, queue_summary
from cbci_engine.errors import InputError
from cbci_engine.profile import Profile
from cbci_engine.protocol import messages
from cbci_engine.protocol.link import ConsoleLink
from cbci_engine.storage.session.records import TrialRecord
from cbci_engine.storage.session.rsvp_state import likely_side
from cbci_engine.storage.session.state import SessionState
from cbci_engine.tasks.names import TONES_PREFIX
from console.cli.output import print_table, say
from console.client.launch import first_profile
from console.client.processes import SessionProcesses

_BLOCKED_PATIENCE_S = 60.0


def triage_headless(processes: SessionProcesses) -> None:
    say(
        "Starting the engine"
        + (", and calibrating the simulated team…" if processes.calibrator else "…")
    )
    link, state = _attach(processes)
    try:
        _follow(processes, link, state)
    finally:
        link.close()
    processes.stop()
    decided = ((item, record.final) for item, record in state.items.items())
    if ranking := state.screening.ranking():
        rows = ((look.item, f"{look.probability:.3f}", likely_side(look)) for look in ranking)
        print_table(("item", "probability", "side"), rows)
    elif state.viewed:
        print_table(("clip viewed",), ((clip,) for clip in sorted(state.viewed)))
    else:
        print_table(
            ("item", "decision", "probability", "majority"),
            ((item, d.decision, f"{d.probability:.3f}", d.majority) for item, d in decided if d),
        )
    if state.items and first_profile(processes.session).is_queue:
        say(queue_summary(state))
    if state.ledger.is_listed:
        say(state.ledger.counts.in_words())
    print(f"{'Simulated session' if state.simulated else 'Session'}: {processes.session}")
    if processes.engine and (failure := processes.engine.failure()):
        raise InputError(failure)


def calibrate_headless(
    processes: SessionProcesses,
) -> list[events.MemberReport | events.ViewerReport]:
    """With nobody to ask, a member who made too few errors gets the RT-only model."""
    say("Starting the engine…")
    link, state = _attach(processes)
    try:
        _start_calibration(processes, link, state)
        return _await_models(processes, link, state)
    finally:
        link.close()


def _attach(processes: SessionProcesses) -> tuple[ConsoleLink, SessionState]:
    state, entries = processes.earlier_state()
    while (ticket := processes.ticket()) is None:
        time.sleep(0.05)
    return ConsoleLink(ticket, wants_displays=False, entries_held=entries), state


def _updates(
    processes: SessionProcesses, link: ConsoleLink, state: SessionState
) -> Iterator[messages.Update | events.Event]:
    while not link.ended:
        processes.require_health()
        for update in link.updates(wait_s=0.05):
            if isinstance(update, events.Entry):
                state.apply(update)
                yield update.event
            else:
                yield update
    raise InputError(f"The engine ended early. What it did is in {processes.session}.")


def _start_calibration(processes: SessionProcesses, link: ConsoleLink, state: SessionState) -> None:
    """Waits for everyone, and goes on without those who keep the rest waiting."""
    waiting_for, since, asked, needs_seats = "", time.monotonic(), False, True
    for update in _updates(processes, link, state):
        match update:
            case messages.Welcome():
                needs_seats = not update.profile.markers
            case events.RunStarted():
                return
            case messages.Refused():
                asked = False
            case messages.Status() if not asked:
                blocker = update.blockers["calibration"]
                if "calibration" in update.lacks_items:
                    raise InputError(blocker)
                absent = ", ".join(
                    member.name
                    for member in update.members
                    if (needs_seats and not member.seated)
                    or any(stream.state != "live" for stream in member.streams)
                )
                if (text := blocker or (absent and f"Waiting for {absent}.")) != waiting_for:
                    waiting_for, since = text, time.monotonic()
                    say(text or "Everyone is ready.")
                is_overdue = time.monotonic() - since > _BLOCKED_PATIENCE_S
                if is_overdue and (blocker or absent.count(", ") + 1 == len(update.members)):
                    raise InputError(" ".join([text, *(a.text for a in state.alarms.values())]))
                if asked := is_overdue or not text:
                    link.send(messages.StartCalibration())


def _await_models(
    processes: SessionProcesses, link: ConsoleLink, state: SessionState
) -> list[events.MemberReport | events.ViewerReport]:
    reports: dict[str, events.MemberReport | events.ViewerReport] = {}
    has_ended = accepted = False
    for update in _updates(processes, link, state):
        match update:
            case events.RunEnded(aborted=True):
                raise InputError(
                    f"The calibration was aborted. Its trials are in {processes.session}."
                )
            case events.RunEnded():
                has_ended = True
                say("Training the models")
            case events.ModelAdopted() | events.ViewerAdopted() if has_ended:
                reports[update.member] = update.report
            case events.EvidenceGathered() if update.trial % 10 == 0:
                say(f"Trial {update.trial}")
            case events.Event():
                _report(update, state, quiet=False)
            case messages.Status(run=None, busy="") if has_ended:
                if failure := state.alarms.get("model/"):
                    raise InputError(failure.text)
                if update.awaiting_choice and not accepted:
                    accepted = True
                    link.send(messages.AcceptRtOnly())
                elif state.calibration.is_trained and not state.calibration.awaiting:
                    break
    return [report for member, report in reports.items() if member != events.TEAM]


def _follow(processes: SessionProcesses, link: ConsoleLink, state: SessionState) -> None:
    blocked_since, blocker, asked = time.monotonic(), "", False
    profile: Profile | None = None
    predicted: messages.Forecast | None = None
    for update in _updates(processes, link, state):
        if isinstance(update, messages.Welcome):
            profile = update.profile
        elif isinstance(update, events.Event):
            if asked and isinstance(update, events.RunEnded):
                return
            _report(update, state, quiet=not asked)
        elif isinstance(update, messages.Refused):
            asked = False
        elif isinstance(update, messages.Status) and asked and profile and not predicted:
            if predicted := forecast_for(update.forecast, state.decision(profile)):
                say(in_words(predicted))
        elif isinstance(update, messages.Status) and not asked:
            if update.main_run in update.lacks_items:
                raise InputError(update.blockers[update.main_run])
            if update.items_left == 0 and update.main_run == "triage":
                return
            if processes.is_ready(update):
                asked = True
                link.send(processes.start_command(update))
            elif update.blockers[update.main_run] != blocker or processes.is_demo:
                blocked_since, blocker = time.monotonic(), update.blockers[update.main_run]
            elif time.monotonic() - blocked_since > _BLOCKED_PATIENCE_S:
                raise InputError(blocker)


def _report(event: events.Event, state: SessionState, quiet: bool) -> None:
    match event:
        case events.FolderRead():
            say("\n".join([*event.notes, *event.warnings]))
        case events.AlarmRaised() if event.key.startswith("images/"):
            pass  # said just above
        case events.ItemSkipped():
            say(f"Skipping {event.item}: {event.reason}")
        case events.AlarmRaised() if not quiet or event.key.startswith("model/"):
            say(f"Alarm: {event.member + ': ' if event.member else ''}{event.text}")
        case events.TrialStarted() if not quiet and event.item.startswith(TONES_PREFIX):
            say("Playing tone patterns, as espeak-ng is not installed.")
        case events.BurstClosed() if not quiet:
            say(f"Burst {event.burst}: {len(event.looks)} images scored")
        case events.RunPaused() if not quiet:
            say(f"Paused: {event.reason}")
        case events.Decided(final=True) if not (
            quiet or state.trials[event.trial].started.is_queued
        ):
            _say_decision(state.trials[event.trial])
        case events.Settled() if not quiet:
            for item in event.items:
                if state.ledger[item].voters:
                    _say_decision(state.items[item])


def _say_decision(record: TrialRecord) -> None:
    if decided := record.final:
        doubt = ", against every member" if decided.is_against_everyone else ""
        say(f"{record.started.item}: {decided.decision}{doubt}")
