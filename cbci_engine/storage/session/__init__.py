"""The session folder: its log, the state that the log amounts to, and the result tables."""
