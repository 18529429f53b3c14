"""From members' votes and signals to the team's decision."""
