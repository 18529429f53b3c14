"""Decides a session again under another rule, or without some members."""

from collections.abc import Collection, Iterator

from cbci_engine import events
from cbci_engine.analysis.playback import Playback
from cbci_engine.analysis.review.summary import error_of
from cbci_engine.analysis.session import SavedSession
from cbci_engine.errors import InputError
from cbci_engine.profile import CLASSIFIER, Rule
from cbci_engine.voting.team.rules import verdict_of
from cbci_engine.voting.votes import Observation

_NEED_SIGNALS = ("log-odds", "lars", "blend")


def what_if(
    saved: SavedSession, rule: Rule | None, without: Collection[str]
) -> dict[str, events.Verdict]:
    """Each item's decision. Under the rule that was in use, the logged weights are enough."""
    if strangers := set(without) - {*saved.state.members, CLASSIFIER}:
        raise InputError(f"{strangers.pop()} is not a member of this session.")
    if rule == "rating" and not saved.profile.task.rating:
        raise InputError("The rating rule needs ratings, and this session asked for none.")
    changes_rule = rule not in (None, saved.profile.decision.rule)
    if changes_rule and rule in _NEED_SIGNALS and saved.state.team.erased:
        raise InputError(f"The rule {rule} needs signals that were erased from this session.")
    redone = dict(_reweighed(saved, rule)) if changes_rule and rule else {}
    decisions = {}
    for record in saved.records:
        voted = record.started.item in saved.state.items
        if decided := redone.get(record.started.trial, record.final) if voted else record.final:
            votes = [vote for vote in decided.votes if vote.member not in without]
            decision = verdict_of(decided.prior_log_odds, votes, saved.state.format)
            decisions[record.started.item] = decision
    return decisions


def tell_outcome(saved: SavedSession, decisions: dict[str, events.Verdict]) -> str:
    pairs = [
        (r.final.decision, decisions[r.started.item], r.started.truth)
        for r in saved.records
        if r.final
    ]
    text = f"{sum(old != new for old, new, _ in pairs)} of {len(pairs)} decisions would change."
    if known := [
        (error_of(old, truth), error_of(new, truth)) for old, new, truth in pairs if truth
    ]:
        before, after = map(sum, zip(*known, strict=True))
        text += f" Errors on the {len(known)} of known truth would go from {before:g} to {after:g}."
    if saved.state.ledger.counts.not_searched:
        text += f" Not searched: {saved.state.ledger.counts.not_searched:,}."
    if saved.profile.is_queue:
        text += " These are the looks that were taken; the queue itself would have chosen others."
    return f"{'SIMULATED. ' * saved.state.simulated}{text}"


def _reweighed(saved: SavedSession, rule: Rule) -> Iterator[tuple[int, events.Decided]]:
    playback, redone = Playback(saved.folder, saved.entries), dict[int, events.Decided]()
    for entry in saved.entries:
        if isinstance(logged := entry.event, events.Decided) and logged.final:
            observed = (
                playback.observe_trial(logged)
                if rule in _NEED_SIGNALS
                else map(Observation, playback.state.trials[logged.trial].votes.values())
            )
            record = playback.state.trials[logged.trial]
            shown = playback.state.ledger.shown_in(record.started)
            item = shown.showings[0] if shown else logged.trial  # a name may have several pictures
            earlier = redone[item].votes[: len(record.earlier)] if record.earlier else ()
            redone[item] = playback.decide(logged.trial, observed, rule, earlier)
            yield logged.trial, redone[item]
        if rule in _NEED_SIGNALS or not isinstance(entry.event, events.StreamRecorded):
            playback.follow(entry)
