"""Stored models: their files, and the shelf that keeps them between sessions."""

from cbci_engine.storage.model_files import FORMAT, load, save
from cbci_engine.storage.shelf import Shelf

__all__ = ["FORMAT", "Shelf", "load", "save"]
