"""Reading, stretching, tiling and locating pictures."""
