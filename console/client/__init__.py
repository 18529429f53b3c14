"""The link to the engine, the processes around it, and the state that pages show."""
