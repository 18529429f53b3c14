"""How likely one member's answer is to be right."""
