"""A simulated team, which meets the engine only as real devices and stations do."""
