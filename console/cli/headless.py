"""Runs with no window: each starts when the team is ready, reports, and ends."""

import time
from collections.abc import Iterator

from cbci_engine import events, messages
from cbci_engine.errors import InputError
from cbci_engine.link import ConsoleLink
from cbci_engine.storage.ledger import Ledger
from cbci_engine.storage.screening import likely_side
from console.cli.output import print_table, say
from console.client.crew import Crew

_BLOCKED_PATIENCE_S = 60.0


def triage_headless(crew: Crew) -> None:
    say("Starting the engine" + (", and calibrating the simulated team…" if crew.is_demo else "…"))
    link, ledger = _attach(crew), Ledger()
    try:
        _follow(crew, link, ledger)
    finally:
        link.close()
    crew.stop()
    decided = [(item, record.final) for item, record in ledger.items.items() if record.final]
    if ranking := ledger.screening.ranking():
        rows = ((look.item, f"{look.probability:.3f}", likely_side(look)) for look in ranking)
        print_table(("item", "probability", "side"), rows)
    elif ledger.viewed:
        print_table(("clip viewed",), ((clip,) for clip in sorted(ledger.viewed)))
    else:
        print_table(
            ("item", "decision", "probability", "majority"),
            ((item, d.decision, f"{d.probability:.3f}", d.majority) for item, d in decided if d),
        )
    print(f"{'Simulated session' if ledger.simulated else 'Session'}: {crew.session}")
    if crew.engine and (failure := crew.engine.failure()):
        raise InputError(failure)


def calibrate_headless(crew: Crew) -> list[events.MemberReport | events.ViewerReport]:
    """With nobody to ask, a member who made too few errors gets the RT-only model."""
    say("Starting the engine…")
    link, ledger = _attach(crew), Ledger()
    try:
        _start_calibration(crew, link, ledger)
        return _await_models(crew, link, ledger)
    finally:
        link.close()


def _attach(crew: Crew) -> ConsoleLink:
    while (ticket := crew.ticket()) is None:
        time.sleep(0.05)
    return ConsoleLink(ticket, wants_displays=False)


def _updates(
    crew: Crew, link: ConsoleLink, ledger: Ledger
) -> Iterator[messages.Update | events.Event]:
    while not link.ended:
        crew.require_health()
        for update in link.updates(wait_s=0.05):
            if isinstance(update, events.Entry):
                ledger.apply(update)
                yield update.event
            else:
                yield update
    raise InputError(f"The engine ended early. What it did is in {crew.session}.")


def _start_calibration(crew: Crew, link: ConsoleLink, ledger: Ledger) -> None:
    """Waits for everyone, and goes on without those who keep the rest waiting."""
    waiting_for, since, asked, needs_seats = "", time.monotonic(), False, True
    for update in _updates(crew, link, ledger):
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
                    raise InputError(" ".join([text, *(a.text for a in ledger.alarms.values())]))
                if asked := is_overdue or not text:
                    link.send(messages.StartCalibration())


def _await_models(
    crew: Crew, link: ConsoleLink, ledger: Ledger
) -> list[events.MemberReport | events.ViewerReport]:
    reports: dict[str, events.MemberReport | events.ViewerReport] = {}
    has_ended = accepted = False
    for update in _updates(crew, link, ledger):
        match update:
            case events.RunEnded(aborted=True):
                raise InputError(f"The calibration was aborted. Its trials are in {crew.session}.")
            case events.RunEnded():
                has_ended = True
                say("Training the models")
            case events.ModelAdopted() | events.ViewerAdopted() if has_ended:
                reports[update.member] = update.report
            case events.EvidenceGathered() if update.trial % 10 == 0:
                say(f"Trial {update.trial}")
            case events.Event():
                _report(update, ledger, quiet=False)
            case messages.Status(run=None, busy="") if has_ended:
                if failure := ledger.alarms.get("model/"):
                    raise InputError(failure.text)
                if update.awaiting_choice and not accepted:
                    accepted = True
                    link.send(messages.AcceptRtOnly())
                elif ledger.calibration.is_trained and not ledger.calibration.awaiting:
                    break
    return [report for member, report in reports.items() if member != events.TEAM]


def _follow(crew: Crew, link: ConsoleLink, ledger: Ledger) -> None:
    blocked_since, blocker, asked = time.monotonic(), "", False
    for update in _updates(crew, link, ledger):
        if isinstance(update, events.Event):
            if asked and isinstance(update, events.RunEnded):
                return
            _report(update, ledger, quiet=not asked)
        elif isinstance(update, messages.Refused):
            asked = False
        elif isinstance(update, messages.Status) and not asked:
            if update.main_run in update.lacks_items:
                raise InputError(update.blockers[update.main_run])
            if update.items_left == 0 and update.main_run == "triage":
                return
            if crew.is_ready(update):
                asked = True
                link.send(crew.start_command(update))
            elif update.blockers[update.main_run] != blocker or crew.is_demo:
                blocked_since, blocker = time.monotonic(), update.blockers[update.main_run]
            elif time.monotonic() - blocked_since > _BLOCKED_PATIENCE_S:
                raise InputError(blocker)


def _report(event: events.Event, ledger: Ledger, quiet: bool) -> None:
    match event:
        case events.FolderRead():
            say("\n".join([*event.notes, *event.warnings]))
        case events.AlarmRaised() if event.key.startswith("images/"):
            pass  # said just above
        case events.ItemSkipped():
            say(f"Skipping {event.item}: {event.reason}")
        case events.AlarmRaised() if not quiet or event.key.startswith("model/"):
            say(f"Alarm: {event.member + ': ' if event.member else ''}{event.text}")
        case events.TrialStarted() if not quiet and event.item.startswith("tones-"):
            say("Playing tone patterns, as espeak-ng is not installed.")
        case events.BurstClosed() if not quiet:
            say(f"Burst {event.burst}: {len(event.looks)} images scored")
        case events.RunPaused() if not quiet:
            say(f"Paused: {event.reason}")
        case events.Decided(final=True) if not quiet:
            doubt = ", against every member" if event.is_against_everyone else ""
            say(f"{ledger.trials[event.trial].started.item}: {event.decision}{doubt}")
