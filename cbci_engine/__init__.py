"""The engine of cbci: acquisition, models, decisions and storage, with no Qt."""

__version__ = "0.1.0"
