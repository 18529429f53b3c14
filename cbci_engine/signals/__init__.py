"""Causal signal processing, whose output does not depend on how the input is cut into chunks."""
