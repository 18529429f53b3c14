"""Partners see each other's answer and rating, and answer again (Valeriani 2017, chapter 6)."""

from collections.abc import Sequence
from dataclasses import replace

from cbci_engine.events import Purpose, RunKind, VoteCast
from cbci_engine.protocol.messages import Media, Step, Timeline
from cbci_engine.tasks.catalogue.scenes import Scenes
from cbci_engine.tasks.items import Item
from cbci_engine.tasks.schedule import DeferredSteps, PlannedTrial, Schedule, TrialOutcome

_SHARED_S = 2.0


def partner_of(member: str, members: Sequence[str]) -> str:
    """The first two members are a pair, and so on. The last of an odd number has none: ""."""
    place = members.index(member) ^ 1
    return members[place] if place < len(members) else ""


class Pairs(Scenes):
    """The team's decision rests on the first answers."""

    def trial(self, item: Item, purpose: Purpose, run: RunKind) -> Schedule:
        def again(outcomes: Sequence[TrialOutcome]) -> Schedule:
            votes, timelines = outcomes[-1].votes, {}
            for member, own in votes.items():
                if partners := votes.get(partner_of(member, self.profile.member_names)):
                    shared = f"You: {_told(own)}\n\nYour partner: {_told(partners)}"
                    steps = (
                        Step("text", _SHARED_S, text=shared),
                        Step("text", None, is_onset=True),
                    )
                    question = f"Once more: {self.profile.question(run)}"
                    timelines[member] = Timeline(steps, question, self.settings.answer_within_s)
            unseen = replace(item, make_media=lambda version: Media())
            return [PlannedTrial(unseen, "second answer", timelines)] if timelines else []

        return [*super().trial(item, purpose, run), DeferredSteps(again)]


def _told(vote: VoteCast) -> str:
    return vote.answer if vote.rating is None else f"{vote.answer}, {vote.rating:.0f}% sure"
