"""Does following alertness help on real people? Fitted on the first half, filtered on the second.

degee's rows are not in time order, so it is left out.
"""

import numpy as np
from scipy.special import log_expit

from cbci_engine.analysis.evaluation import teams
from cbci_engine.profile import Alertness
from cbci_engine.storage.tables.votes import read_votes
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member import alertness
from cbci_engine.voting.member.model import fit_team
from cbci_engine.voting.team.rules import weights
from tests.support.data import DATA


def run():
    for name in ("valeriani", "balzus-pseudo-groups"):
        table = read_votes(DATA / "tables" / f"{name}.csv").votes
        early = np.isin(table.item, (items := np.unique(table.item))[: len(items) // 2])
        known, later = table[early], table[~early]
        assessment = fit_team(known, TrainingConfig()).assess(later)
        signed = later.answer * weights("log-odds", later.answer, assessment)
        drawn = list(teams.panels(later, 3, 0))
        for feedback in (1.0, 0.1):
            fading, gains = np.zeros(len(later), dtype=bool), []
            for member, rows in later.by_member():
                own, state = known[known.member == member], None
                series = alertness.TrialSeries(
                    own.correct.astype(float), own.log_rt, own.feature("none")
                )
                model = alertness.fit_for_live_use(series)
                for count, row in enumerate(rows):
                    right = later.correct[row]
                    if state:
                        fading[row] = alertness.is_fading(model, state, Alertness().fall)
                        gains.append(
                            np.diff(
                                log_expit((2 * right - 1) * np.array([model.usual, state.mean]))
                            )[0]
                        )
                    told = float(right) if count % round(1 / feedback) == 0 else np.nan
                    state = alertness.follow(model, state, told, later.log_rt[row], np.nan)
            plain, benching = (
                teams.outcome(later, drawn, s, assessment.prior_log_odds).error
                for s in (signed, signed * ~fading)
            )
            print(
                f"{name}, truth on {feedback:.0%}: log-loss better by {np.mean(gains):+.4f}; "
                f"{fading.mean():.1%} benched; threes err {plain:.2%}, benching {benching:.2%}"
            )
