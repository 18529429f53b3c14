"""An operator's commands. Those about runs and models go on to the controller."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.folders import operator_name
from cbci_engine.ledger.status import Status
from cbci_engine.profile import MOST_LOOKS
from cbci_engine.protocol import messages
from cbci_engine.service.controller import RunController
from cbci_engine.service.mode import Context
from cbci_engine.service.server import Console
from cbci_engine.service.work import NotDrawn
from cbci_engine.storage.session.changes import change_folder, change_team


def handle_command(
    context: Context, controller: RunController, console: Console, command: messages.Message
) -> None:
    match command:
        case messages.Flag():
            _annotate(
                context, controller, events.Flagged(command.trial, command.flagged, operator_name())
            )
        case messages.Override():
            if not (reason := command.reason.strip()):
                raise InputError("An override needs a reason.")
            by = operator_name()
            _annotate(
                context, controller, events.Overridden(command.trial, command.decision, reason, by)
            )
        case messages.ReviewItem():
            item = context.session.state.ledger.get(command.item)
            if item is None or item.decision is None:
                raise InputError(f"{command.item} has no decision yet.")
            reviewed = events.Reviewed(command.item, command.verdict, operator_name())
            _amend(context, controller, reviewed)
        case messages.SendAgain():
            _send_again(context, controller, command.items)
        case messages.SetTeam():
            _set_team(context, controller, command)
        case messages.ChooseFolder():
            change_folder(context.session, Path(command.folder))
            context.server.follow(context.welcome)
            context.items.work.retry()
        case messages.MarkElectrode():
            _mark_electrode(context, controller, command)
        case messages.FetchPicture():
            _send_picture(context, console, command)
        case messages.FetchCharts():
            charts = controller.charts_of(command.member)
            context.server.reply(console, messages.MemberCharts(command.member, charts))
        case messages.Pair():
            paired = context.server.listeners.pair(command.member, command.address)
            context.server.reply(console, messages.Paired(paired.instructions if paired else ""))
        case _:
            controller.handle_command(command)


def _annotate(
    context: Context, controller: RunController, event: events.Flagged | events.Overridden
) -> None:
    record = context.session.state.trials.get(event.trial)
    if record is None or record.decided is None or record.abandoned:
        raise InputError(f"Trial {event.trial} has no decision.")
    if record.status is Status.REPLACED:
        raise InputError(f"{record.started.item} holds another picture now than that trial showed.")
    _amend(context, controller, event)


def _amend(context: Context, controller: RunController, event: events.AnyEvent) -> None:
    context.session.log(event)
    controller.items_left = None
    if context.session.state.run is None:
        context.session.write_tables()


def _send_again(context: Context, controller: RunController, names: Sequence[str]) -> None:
    """Sends those that it can, and then names the rest."""
    session = context.session
    if session.profile.markers:
        raise InputError("Your own presentation software decides what is shown again.")
    refused = {}
    for name in names:
        if reason := _why_not_again(name, context):
            refused[name] = reason
    if sent := tuple(name for name in names if name not in refused):
        session.log(events.SentAgain(sent, operator_name()))
        controller.review()
    if refused:
        name, reason = next(iter(refused.items()))
        others = f", and so do {len(refused) - 1} more" if len(refused) > 1 else ""
        raise InputError(f"{name} stays as it is{others}: {reason}.")


def _why_not_again(name: str, context: Context) -> str:
    item, profile = context.session.state.ledger.get(name), context.session.profile
    if item is None or item.is_empty or name not in context.items.work.items:
        return "the folder holds no such picture that can be read"
    if item.verdict:
        return "you have given it a verdict, so undo that first"
    answered = {*item.voters, *item.abstained}
    if profile.is_queue and (answered >= set(profile.member_names) or len(answered) >= MOST_LOOKS):
        return "the queue asks nobody twice, so add a member, or decide it yourself"
    return ""


def _set_team(context: Context, controller: RunController, command: messages.SetTeam) -> None:
    session = context.session
    controller.require_team_can_change()
    change_team(session, command.members, session.profile.network.peers)
    for member in context.rig.set_team(session.profile):
        for signal in ("eeg", "gaze"):
            controller.invalidate(member, signal, "the member has left")
    context.server.follow(context.welcome)
    context.items.follow_team()
    controller.follow_team()


def _mark_electrode(
    context: Context, controller: RunController, command: messages.MarkElectrode
) -> None:
    rig = context.rig.members.get(command.member)
    if not (rig and rig.signals.eeg and command.label in rig.signals.eeg.montage.labels):
        raise InputError(f"{command.member} has no electrode {command.label}.")
    others = tuple(label for label in rig.bad if label != command.label)
    rig.mark_bad((*others, command.label) if command.bad else others)
    controller.invalidate(command.member, "eeg", "electrodes were being marked")
    context.session.log(events.ElectrodesMarked(command.member, rig.bad, operator_name()))


def _send_picture(context: Context, console: Console, wanted: messages.FetchPicture) -> None:
    def send(drawn: bytes | NotDrawn) -> None:
        png = drawn if isinstance(drawn, bytes) else b""
        context.server.reply(console, messages.ItemPicture(wanted.item, wanted.longest_side, png))

    work = context.items.work
    if item := context.items.named(wanted.item) or work.scenes.get(wanted.item):
        draw: Callable[[], bytes | NotDrawn] = partial(item.png, wanted.longest_side)
        if item.name in work.items and item.name in context.session.state.ledger:
            draw = work.drawing(item.name, draw)
        context.background.run(draw, send, lambda reason: send(b""))
    else:
        send(b"")
