"""The documented Python interface, which `cbci_engine` itself offers."""

from cbci_engine.interface.sessions import open_session
from cbci_engine.interface.tables import calibrate, decide, evaluate, read_table

__all__ = ["calibrate", "decide", "evaluate", "open_session", "read_table"]
