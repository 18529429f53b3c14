"""The time to train one member, and to score every team of ten people."""

import numpy as np

from cbci_engine.analysis.evaluation.teams import standing_team_errors
from cbci_engine.profile import Profile
from cbci_engine.simulation.calibration import synthesise_votes
from cbci_engine.simulation.members import simulated_member
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from tests.benchmarks._timing import median_seconds
from tests.support.tables import random_votes


def run():
    table = synthesise_votes(Profile(members=(simulated_member("A", "1"),)), 0, 320)
    seconds = median_seconds(lambda: calibrate_team(table, TrainingConfig(), True))
    print(f"One member, 320 trials of 64 channels, with cross-validation: {seconds:.2f} s")

    votes = random_votes("ABCDEFGHIJ", 320)
    signed, prior = votes.answer / votes.rt_s, np.zeros(len(votes))

    def every_team():
        return sum(len(standing_team_errors(votes, signed, prior, n, 0)) for n in range(1, 11))

    print(f"{every_team()} teams on 320 items: {median_seconds(every_team):.3f} s")
