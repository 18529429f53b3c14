"""What analysts are shown, and when."""
