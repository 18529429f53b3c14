"""Training and scoring on other programs' recordings."""
