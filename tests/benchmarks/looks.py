"""On real people's answers: error against effort, and teams of five that have no truth."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from cbci_engine.analysis.evaluation.cross_validation import cross_validate
from cbci_engine.analysis.evaluation.looks import error_by_looks
from cbci_engine.analysis.evaluation.teams import errors_of
from cbci_engine.analysis.review.effort import forecast_for
from cbci_engine.profile import Decision
from cbci_engine.protocol.messages import Step, Timeline
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.agreement import calibrate_by_agreement
from cbci_engine.voting.calibration import calibrate_team
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.team.decision import Team
from cbci_engine.voting.team.forecast import forecast
from cbci_engine.voting.team.routing import looks_taken
from tests.support.data import DATA
from tests.support.queues import work_through

TEAMS = 400
TIMELINE = Timeline((Step("picture", None, is_onset=True),), "", 10)


def dawid_skene(votes, showing):
    """Each showing's log-odds, with a hit rate and a false-alarm rate for each member."""
    member, yes = np.unique(votes.member, return_inverse=True)[1], votes.answer > 0
    log_odds = np.bincount(showing, votes.answer).astype(float)
    for _ in range(50):
        target = expit(log_odds)
        hit, false_alarm = (
            ((np.bincount(member, share * yes) + 1) / (np.bincount(member, share) + 2))[member]
            for share in (target[showing], 1 - target[showing])
        )
        evidence = np.log(np.where(yes, hit / false_alarm, (1 - hit) / (1 - false_alarm)))
        log_odds = np.bincount(showing, evidence) + np.log(target.sum() / (1 - target).sum())
    return log_odds


def without_truth(table, rng, teams=TEAMS, targets_kept=1.0):
    """Percent errors, and percent misses, of the majority, agreement, and Dawid and Skene."""
    found = []
    while len(found) < teams:
        votes = table[np.isin(table.member, rng.permutation(np.unique(table.member))[:5])]
        if targets_kept < 1:
            is_kept = rng.random(votes.showing.max() + 1) < targets_kept
            votes = votes[(votes.truth < 0) | is_kept[votes.showing]]
        votes = votes[np.bincount(votes.showing)[votes.showing] >= 3]
        if len(votes) < 90 or not (votes.truth > 0).any():
            continue
        showing, blind = votes.showing, replace(votes, truth=0 * votes.truth)
        team = Team(calibrate_by_agreement(blind, TrainingConfig(), False))
        signed = blind.answer * [vote.weight for vote in team.weigh(blind)]
        voters, truth = np.bincount(showing), np.sign(np.bincount(showing, votes.truth))
        leans = (
            np.bincount(showing, votes.answer),
            team.leans(np.bincount(showing, signed), voters),
            dawid_skene(votes, showing),
        )
        errors = errors_of(np.array(leans) * truth)
        found.append([errors.mean(axis=1), errors[:, truth > 0].mean(axis=1)])
    return 100 * np.mean(found, axis=0)


def live_queue(table, rng, looks=2.5, teams=30):
    """Six people work through the router. Half of the items calibrate, and forecast the rest.

    Returns the percent error that was predicted, that which came, and that with hindsight's order.
    """
    found = []
    while len(found) < teams:
        votes = table[np.isin(table.member, rng.permutation(np.unique(table.member))[:6])]
        votes = votes[np.bincount(votes.showing)[votes.showing] == 6]
        if len(votes) < 6 * 60:
            return None
        is_known = (rng.random(votes.showing.max() + 1) < 0.5)[votes.showing]
        models, settings = (
            calibrate_team(votes[is_known], TrainingConfig(), False),
            Decision(looks=looks),
        )
        predicted = forecast_for(forecast(models, settings, TIMELINE, 0), settings)
        team, new = Team(models, settings), votes[~is_known]
        signed = new.answer * [vote.weight for vote in team.weigh(new)]
        rows = rng.permuted(list(new.by_showing()), axis=1)
        leans = team.leans(signed[rows].cumsum(axis=1), np.arange(1, 7)) * new.truth[rows]
        live = work_through(leans, list("ABCDEF"), rng, looks).taken
        orders = (live, looks_taken(leans, round(looks * len(rows))))
        errors = (errors_of(leans[np.arange(len(rows)), taken - 1]).mean() for taken in orders)
        found.append([predicted.error, *errors])
    return (100 * np.mean(found, axis=0)).round(1)


def run():
    for path in sorted(DATA.glob("tables/*.csv")):
        table = read_votes(path).votes
        results, bins = error_by_looks(cross_validate(table, TrainingConfig()), 3, 0)
        print(path.stem)
        for method in dict.fromkeys(each.method for each in results):
            own = (f"{r.looks:.3g}: {100 * r.error:.2f}" for r in results if r.method == method)
            print(f"  {method}, looks and percent error: {', '.join(own)}")
        claimed, right = (
            sum(b.share * getattr(b, key) for b in bins) for key in ("claimed", "observed")
        )
        print(f"  at three looks the queue claims {claimed:.1%}, and is right on {right:.1%}")
        print(
            f"  live, predicted, found and at best: {live_queue(table, np.random.default_rng(0))}"
        )
        for kept in (1.0, 0.2):
            errors, misses = without_truth(table, np.random.default_rng(1), targets_kept=kept)
            print(
                f"  no truth, {kept:.0%} of the targets; majority, agreement, Dawid and Skene: "
                f"errors {errors.round(2)}, misses {misses.round(1)}"
            )
