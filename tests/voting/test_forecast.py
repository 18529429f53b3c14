from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from cbci_engine.analysis.decide import decide_items
from cbci_engine.analysis.review.summary import error_of
from cbci_engine.events import answer_of
from cbci_engine.profile import Decision, Profile
from cbci_engine.protocol.messages import Step, Timeline
from cbci_engine.storage.tables.votes import InputTable
from cbci_engine.voting.agreement import calibrate_by_agreement
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.forecast import forecast
from tests.support.tables import random_votes, team_errors

TIMELINE = Timeline((Step("fixation", 0.5), Step("picture", None, is_onset=True)), "", 10)
CAP = ("Fz", "Cz", "Pz", "Oz")


@pytest.mark.parametrize("settings", [Decision(looks=2.5), Decision(sure=0.9, miss_cost=5)])
def test_the_forecast_comes_true_for_people_who_err_together(settings):
    known, new = (random_votes("ABCDEF", 1200, seed, shared=0.4) for seed in (1, 2))
    models = calibrate_team(known, TrainingConfig(), False)
    (predicted,) = (
        each
        for each in forecast(models, settings, TIMELINE, 0.25)
        if (each.looks, each.sure) == (settings.looks, settings.sure)
    )
    truths = {item: answer_of(new.truth[rows[0]]) for item, rows in new.by_item()}
    records = decide_items(
        InputTable(new, truths, False), list(truths), models, Profile(decision=settings)
    )
    error = np.mean([error_of(r.final.decision, truths[r.started.item]) for r in records])
    looks = np.mean([len(record.final.votes) for record in records])
    assert predicted.error == pytest.approx(error, abs=0.03)
    assert predicted.looks_taken == pytest.approx(looks, rel=0.1)
    assert predicted.items_a_minute == pytest.approx(
        6 * 60 / (0.75 + new.rt_s.mean()) / looks, 0.15
    )


def test_agreement_predicts_nothing_and_its_decisions_say_that_they_are_unchecked():
    table = random_votes("ABC", 60)
    learnt = calibrate_by_agreement(replace(table, truth=0 * table.truth), TrainingConfig(), False)
    assert not forecast(learnt, Decision(looks=2), TIMELINE, 0)
    calibrated = calibrate_team(table, TrainingConfig(), False)
    for models, is_unchecked in (({}, True), (learnt, True), (calibrated, False)):
        team = Team(models)
        assert team.decide(1, team.weigh(table[:1]), True).unchecked == is_unchecked


@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_agreement_teaches_what_eeg_says_where_it_says_anything(effect):
    known, new = (random_votes("ABCDE", 200, s, eeg_labels=CAP, eeg_effect=effect) for s in (1, 2))
    blind, config = replace(known, truth=0 * known.truth), TrainingConfig()
    learnt = calibrate_by_agreement(blind, config, False)
    trusted = sum("eeg" in each.model.trusted for each in learnt.values())
    assert (trusted == 5) == bool(effect)
    rt_only = replace(config, model=structs.replace(config.model, features=("rt",)))
    without = team_errors(Team(calibrate_by_agreement(blind, rt_only, False)), new)[0]
    assert team_errors(Team(learnt), new)[0] <= (0.6 * without if effect else without + 0.01)
