"""Finding and locating targets from the responses to flashed images."""
