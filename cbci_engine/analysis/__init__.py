"""Offline work on tables and finished sessions."""
