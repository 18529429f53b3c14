"""Triage with no window: starts when the team is ready, reports, and ends."""

import time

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
    while (ticket := crew.ticket()) is None:
        time.sleep(0.05)
    link, ledger = ConsoleLink(ticket, wants_displays=False), Ledger()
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


def _follow(crew: Crew, link: ConsoleLink, ledger: Ledger) -> None:
    blocked_since, blocker, asked = time.monotonic(), "", False
    while not link.ended:
        crew.require_health()
        for update in link.updates(wait_s=0.05):
            if isinstance(update, events.Entry):
                ledger.apply(update)
                if asked and isinstance(update.event, events.RunEnded):
                    return
                _report(update.event, ledger, quiet=not asked)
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
    raise InputError(f"The engine ended early. What was decided is in {crew.session}.")


def _report(event: events.Event, ledger: Ledger, quiet: bool) -> None:
    match event:
        case events.ItemSkipped():
            say(f"Skipping {event.item}: {event.reason}")
        case events.AlarmRaised() if not quiet:
            say(f"Alarm: {event.member + ': ' if event.member else ''}{event.text}")
        case events.TrialStarted() if not quiet and event.item.startswith("tones-"):
            say("Playing tone patterns, as espeak-ng is not installed.")
        case events.BurstClosed() if not quiet:
            say(f"Burst {event.burst}: {len(event.looks)} images scored")
        case events.RunPaused() if not quiet:
            say(f"Paused: {event.reason}")
        case events.Decided(final=True) if not quiet:
            say(f"{ledger.trials[event.trial].started.item}: {event.decision}")
