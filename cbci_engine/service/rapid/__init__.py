"""Rapid serial visual presentation: the engine's second live mode."""
