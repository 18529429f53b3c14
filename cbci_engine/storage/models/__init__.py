"""Model files, and the repository that keeps them between sessions."""
