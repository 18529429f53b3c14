"""A session that only records."""

from cbci_engine import events
from cbci_engine.acquisition.lsl import clock
from cbci_engine.service.loop import Engine
from cbci_engine.storage.session.folder import Session


def record_for(engine: Engine, session: Session, seconds: float) -> list[str]:
    """Counts from when every stream is open. Returns what went wrong with the streams or disk."""
    started_t = clock()

    def is_over() -> bool:
        nonlocal started_t
        if engine.rig.still_connecting(clock()):
            started_t = clock()
        return clock() - started_t >= seconds or bool(engine.recorder.disk_stop())

    engine.controller.start_recording()
    engine.serve(until=is_over)
    logged = (entry.event for entry in session.writer.read())
    raised = [e.text for e in logged if isinstance(e, events.AlarmRaised) and e.key != "disk"]
    if not engine.recorder.has_samples:
        raised.append("Nothing arrived, so the recording is empty.")
    return list(dict.fromkeys(filter(None, [*raised, engine.recorder.disk_stop()])))
