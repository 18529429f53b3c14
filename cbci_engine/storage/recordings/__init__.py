"""Other programs' recordings."""
