"""Rules that turn members' votes into the team's decision."""
