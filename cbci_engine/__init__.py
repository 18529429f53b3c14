"""The engine of cbci. Its Python interface is the names below and `cbci_engine.decoding`.

Everything else is internal. docs/python.md has examples.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from cbci_engine._released import ReleasedPaths
from cbci_engine.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "calibrate", "decide", "evaluate", "open_session", "read_table"]

sys.meta_path.insert(0, ReleasedPaths())

if TYPE_CHECKING:
    from cbci_engine.interface import calibrate, decide, evaluate, open_session, read_table
else:

    def __getattr__(name: str) -> object:
        """The interface is slow to import, and most of cbci's own processes never use it."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("cbci_engine.interface"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "decoding"]
