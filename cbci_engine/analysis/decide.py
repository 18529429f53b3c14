"""Decides a table's unknown items with the code that decides live ones."""

import numpy as np

from cbci_engine.errors import InputError
from cbci_engine.events import MemberReport, TrialStarted
from cbci_engine.fusion.calibration import MIN_ITEMS, calibrate_team
from cbci_engine.fusion.team import Team
from cbci_engine.models.recipe import Recipe
from cbci_engine.profile import Profile
from cbci_engine.storage.ledger import TrialRecord
from cbci_engine.storage.tables import InputTable


def decide_table(
    table: InputTable, profile: Profile
) -> tuple[list[TrialRecord], list[MemberReport]]:
    known, unknown = table.votes[table.votes.truth != 0], table.votes[table.votes.truth == 0]
    wanted = [item for item, truth in table.truths.items() if truth is None]
    if not wanted:
        raise InputError(
            "Every item has a truth, so there is nothing to decide. Empty the truth of the items "
            "to decide, or measure the rules with `cbci evaluate`."
        )
    if (count := len(np.unique(known.item))) < MIN_ITEMS:
        raise InputError(f"Calibration needs {MIN_ITEMS} answered items with a truth, not {count}.")
    calibrated = calibrate_team(known, Recipe.of(profile), table.simulated)
    team = Team(calibrated)
    votes, rows_of = team.weigh(unknown), dict(unknown.by_item())
    records = []
    for number, item in enumerate(wanted, start=1):
        decided = team.decide(number, [votes[row] for row in rows_of.get(item, ())], final=True)
        records.append(TrialRecord(TrialStarted(number, item, "triage", None), "", decided=decided))
    return records, [each.report for each in calibrated.values()]
