"""The mode in which members answer, and their votes are weighed."""
