"""Made-up votes with known structure."""

import numpy as np
from scipy.stats import norm

from cbci_engine.analysis.review.summary import error_of
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.voting.votes import VoteTable


def random_votes(
    members,
    items,
    seed=0,
    error=0.25,
    target_share=0.35,
    eeg_labels=None,
    eeg_effect=0.0,
    shared=0.0,
):
    """Each member has a pace, and errors are slower. With `eeg_effect`, they also have more
    variance on the first channel.
    """
    rng = np.random.default_rng(seed)
    count = len(members) * items
    truth = np.tile(np.where(rng.random(items) < target_share, 1, -1), len(members))
    doubt = np.sqrt(shared) * np.tile(rng.standard_normal(items), len(members))
    doubt += np.sqrt(1 - shared) * rng.standard_normal(count)
    wrong = norm.sf(doubt) < np.repeat(np.broadcast_to(error, len(members)), items)
    eeg = np.full(count, None)
    for row in range(count if eeg_labels else 0):
        values = rng.normal(0, 3, (2, len(eeg_labels), 48)).astype(np.float32)
        values[:, 0] *= 1 + eeg_effect * wrong[row]
        eeg[row] = EegEpochs(tuple(eeg_labels), values)
    log_pace = np.repeat(np.resize([-0.4, -0.2, -0.55], len(members)), items)
    return VoteTable(
        member=np.repeat(list(members), items),
        item=np.tile([f"item{n:03d}" for n in range(items)], len(members)),
        answer=np.where(wrong, -truth, truth),
        truth=truth,
        rt_s=np.round(np.exp(rng.normal(log_pace + 0.25 * wrong, 0.28)), 3),
        features={},
        eeg=eeg,
    )


def as_csv(table, unknown=()):
    word = {1: "yes", -1: "no"}
    lines = ["member,item,answer,rt,truth"] + [
        f"{member},{item},{word[answer]},{rt},{'' if item in unknown else word[truth]}"
        for member, item, answer, rt, truth in zip(
            table.member, table.item, table.answer, table.rt_s, table.truth, strict=True
        )
    ]
    return "\n".join(lines) + "\n"


def team_errors(team, table):
    """The share of items that the team got wrong, and that its majority did. A tie is half."""
    votes, errors = team.weigh(table), []
    for _, rows in table.by_item():
        decided = team.decide(1, [votes[row] for row in rows], True)
        truth = "yes" if table.truth[rows[0]] > 0 else "no"
        errors.append([error_of(each, truth) for each in (decided.decision, decided.majority)])
    return np.mean(errors, axis=0)
