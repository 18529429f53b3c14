"""Brain and eye responses to a film's cuts."""
