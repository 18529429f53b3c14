"""An operator's commands. Those about runs and models go on to the controller."""

from functools import partial

from cbci_engine import events
from cbci_engine.errors import InputError
from cbci_engine.folders import operator_name
from cbci_engine.protocol import messages
from cbci_engine.service.controller import RunController
from cbci_engine.service.mode import Context
from cbci_engine.service.server import Console


def handle_command(
    context: Context, controller: RunController, console: Console, command: messages.Message
) -> None:
    match command:
        case messages.Flag():
            _annotate(context, events.Flagged(command.trial, command.flagged, operator_name()))
        case messages.Override():
            if not (reason := command.reason.strip()):
                raise InputError("An override needs a reason.")
            by = operator_name()
            _annotate(context, events.Overridden(command.trial, command.decision, reason, by))
        case messages.ReviewItem():
            state = context.session.state
            if command.item not in state.items and command.item not in state.screening.looks:
                raise InputError(f"{command.item} has no decision yet.")
            _amend(context, events.Reviewed(command.item, command.verdict, operator_name()))
            controller.items_left = None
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


def _annotate(context: Context, event: events.Flagged | events.Overridden) -> None:
    record = context.session.state.trials.get(event.trial)
    if record is None or record.decided is None or record.abandoned:
        raise InputError(f"Trial {event.trial} has no decision.")
    _amend(context, event)


def _amend(context: Context, event: events.AnyEvent) -> None:
    context.session.log(event)
    if context.session.state.run is None:
        context.session.write_tables()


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
    def send(png: bytes) -> None:
        context.server.reply(console, messages.ItemPicture(wanted.item, wanted.longest_side, png))

    if item := context.items.named(wanted.item) or context.items.scenes.get(wanted.item):
        context.background.run(partial(item.png, wanted.longest_side), send, lambda _: send(b""))
    else:
        send(b"")
