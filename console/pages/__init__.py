"""The console's pages, in working order."""
