"""The supervisor's page, which needs no engine."""
