"""What a supervisor asks of a finished session."""
