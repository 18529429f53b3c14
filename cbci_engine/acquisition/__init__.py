"""Live signals over LSL."""
