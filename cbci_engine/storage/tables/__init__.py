"""Users' tables: votes, truths and boxes."""
