"""Real recordings and tables, which lie beside the checkout and are no part of it."""

from pathlib import Path

DATA = Path(__file__).parents[3] / "shared" / "data"
