"""The engine's present state, as consoles get it."""

from collections.abc import Mapping

from cbci_engine.protocol import messages
from cbci_engine.service.controller import RunController
from cbci_engine.service.displays import Displays
from cbci_engine.service.mode import Context
from cbci_engine.service.run import RunRequest
from cbci_engine.signals.advice import to_fix
from cbci_engine.signals.marker_tally import MarkerTally


def status_of(
    context: Context,
    controller: RunController,
    displays: Displays,
    tallies: Mapping[str, MarkerTally],
    now: float,
) -> messages.Status:
    seated, progress = context.server.seated(), controller.training_progress
    to_do = {name: len(to_fix(contact)) for name, contact in displays.contacts.items()}
    origins = {member: controller.model_origin(member) for member in context.rig.members}
    members = tuple(
        messages.MemberStatus(
            member,
            member in seated,
            origin is not None or not context.items.task.takes_answers,
            context.rig.status_of(member, now),
            to_do.get(member),
            context.server.listeners.place_of(member),
            origin or "",
            tallies[member].seen(),
        )
        for member, origin in origins.items()
    )
    return messages.Status(
        now,
        members,
        recording=context.recorder.recording,
        run=controller.run.status() if controller.run else None,
        busy="" if progress is None else f"Training the models: {progress:.0%}",
        blockers={kind: controller.blocker(RunRequest(kind)) for kind in controller.kinds},
        lacks_items=tuple(k for k in controller.kinds if context.items.has_failed(k)),
        items_left=controller.items_left,
        can_extend=controller.can_extend,
        awaiting_choice=controller.awaiting_choice,
        dropped_messages=context.server.dropped,
        forecast=controller.forecast,
        work_version=context.items.work.version,
    )
