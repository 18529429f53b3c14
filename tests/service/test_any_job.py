"""Whatever people do over a job of several days, in whatever order, its record stays true."""

import hashlib
import os
import random
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from cbci_engine import events
from cbci_engine.analysis.review.status import status_of_session
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.ledger.status import NOT_SEARCHED, SEARCHED, Status, status_of
from cbci_engine.protocol import messages
from cbci_engine.storage.session import checkpoint
from tests.support.operating import read_csv
from tests.support.virtual import Room, draw, members, search

PEOPLE = "ABCDE"
teams = st.sets(st.sampled_from(PEOPLE), min_size=1, max_size=4).map(sorted)
efforts = st.sampled_from([(1, None), (1.5, None), (2, None), (3, None), (None, 0.85), (2, 0.85)])
answers = st.lists(st.sampled_from(["yes", "no", "no", None]), min_size=1, max_size=10)
picks = st.integers(0, 30)
_WATCHED_S = 2.6  # by when the engine has seen a change of the folder


class AnyJob(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.root = Path(self.scratch.name)
        self.room = Room(self.root / "session")
        self.room.enter_context(mock.patch.dict(os.environ, CBCI_HOME=str(self.root / "home")))
        self.room.enter_context(mock.patch.object(checkpoint, "SHORTEST_LOG_BYTES", 0))
        self.images = self.root / "images"
        self.picture_of = {}  # by fingerprint
        self.verdicts = {}  # by name and fingerprint, as the operator left them

    @initialize(team=teams, effort=st.one_of(efforts, efforts, st.just((None, None))), seed=picks)
    def begin(self, team, effort, seed):
        self.chance = random.Random(seed)
        profile = search(self.root, team, images=8, looks=effort[0], sure=effort[1])
        for number in range(8):
            self._note_picture(self.images / f"{number}.png", number)
        self.room.begin(profile).seat().start()
        self._note_effort()

    # The analysts

    @rule(given=answers)
    def start_and_answer(self, given):
        self._start()
        for answer in given:
            self._answer(answer)

    @invariant()
    def a_vote_may_come_between_any_two_steps(self):
        if self.chance.random() < 0.6:
            self._answer(self.chance.choice(["yes", "no", "no", None]))

    @rule()
    def let_the_time_run_out(self):
        self.room.wait(6.5)

    @rule(member=st.sampled_from(PEOPLE))
    def walk_away_or_come_back(self, member):
        if self.room.stations.pop(member, None) is None and member in self.room.state.team.names:
            self.room.seat(member)
        self.room.wait(2)

    # The operator

    @precondition(lambda self: self.room.state.items)
    @rule(pick=picks, verdict=st.sampled_from(["yes", "no", None, None]), by_override=st.booleans())
    def give_or_undo_a_verdict(self, pick, verdict, by_override):
        item = self._decided(pick)
        if by_override and verdict:
            refusal = self.room.command(messages.Override(item.vote_trial, verdict, "a reason"))
        else:
            refusal = self.room.command(messages.ReviewItem(item.name, verdict))
        assert not refusal
        self.verdicts[item.name, item.fingerprint] = verdict

    @precondition(lambda self: self.room.state.items)
    @rule(pick=picks)
    def send_round_again(self, pick):
        self.room.command(messages.SendAgain((self._decided(pick).name,)))

    @precondition(lambda self: self.room.session.profile.is_queue)
    @rule(effort=efforts)
    def set_the_effort(self, effort):
        assert not self.room.command(messages.SetEffort(*effort))
        decision = self.room.session.profile.decision
        assert (decision.looks, decision.sure) == effort
        self._note_effort()

    @rule(share=st.sampled_from([None, 0.1]), cost=st.sampled_from([1.0, 3.0]))
    def set_the_stakes(self, share, cost):
        assert not self.room.command(messages.SetStakes(share, cost))

    @rule(team=teams)
    def change_the_team(self, team):
        assert not self.room.command(messages.SetTeam(members(team)))
        self.room.wait(0.3)
        self.room.seat()

    @rule()
    def abort(self):
        self.room.command(messages.Abort())
        self.room.wait(0.3)

    @rule(is_killed=st.booleans(), team=st.none() | teams)
    def stop_and_continue(self, is_killed, team):
        self.room.kill() if is_killed else self.room.end()
        self.room.resume(team).seat()
        self._start()

    # The folder

    @rule(number=st.integers(0, 10), picture=st.none() | st.integers(0, 13), waits=st.booleans())
    def change_a_file(self, number, picture, waits):
        """It is added, replaced, put back as it was, or removed."""
        path = self.images / f"{number}.png"
        if picture is not None:
            draw(path, picture)
            self._note_picture(path, picture)
        elif len(list(self.images.iterdir())) > 1:
            path.unlink(missing_ok=True)
        if waits:
            self.room.wait(_WATCHED_S)
            self._the_statuses_add_up_to_the_folder()

    @rule()
    def lose_the_folder_for_a_while(self):
        self.images.rename(self.root / "away")
        self.room.wait(_WATCHED_S)
        assert events.FOLDER_ALARM in self.room.state.alarms
        (self.root / "away").rename(self.images)
        self.room.wait(_WATCHED_S)
        self.room.command(messages.Resume())

    # What must hold

    @invariant()
    def nobody_votes_twice_on_a_picture(self):
        if self.room.session.profile.is_queue:
            trials, cast = self.room.state.trials.values(), Counter()
            for record in (each for each in trials if each.final):
                picture = self.room.pictures[record.started.trial]
                cast.update((name, record.started.item, picture) for name in record.votes)
            assert max(cast.values(), default=1) == 1

    @invariant()
    def every_record_is_of_the_picture_that_was_shown(self):
        ledger = self.room.state.ledger
        for item in (*ledger.records(), *ledger.replaced_results()):
            shown = {self.room.pictures[trial] for trial in item.showings}
            assert shown <= {self.picture_of[item.fingerprint]}
            given = self.verdicts.get((item.name, item.fingerprint))
            assert (item.verdict and item.verdict.decision) == given

    @invariant()
    def nothing_is_settled_without_a_vote_or_a_reason(self):
        assert all(settled.reason for settled in self.room.logged(events.Settled))
        for item in self.room.state.ledger.records():
            if status_of(item) in SEARCHED:
                assert item.voters or item.verdict

    @invariant()
    def the_console_agrees_with_the_engine(self):
        self.room.wait(0.05)
        ledger, results = self.room.state.ledger, self.room.console.results
        assert [result.record for result in results.by_item.values()] == ledger.records()
        assert {r.item for r in results.ranking} == set(self.room.state.items)
        statuses = Counter(map(status_of, ledger.records()))
        counts = ledger.counts
        assert counts.not_searched == sum(statuses[each] for each in NOT_SEARCHED)
        assert counts.in_doubt == statuses[Status.IN_DOUBT]
        assert counts.found == sum(result.final == "yes" for result in results.ranking)

    @invariant()
    def no_more_effort_is_taken_than_was_asked(self):
        looks, budget = self.room.session.profile.decision.looks, self.room.state.ledger.budget
        if looks:
            in_flight = 2 * len(PEOPLE) if self.effort_has_changed else 0
            taken = budget.later_looks - self.later_looks_before
            assert taken <= (looks - 1) * budget.first_looks + 0.5 + in_flight

    def teardown(self):
        with self.scratch, self.room:
            if self.room.engine and self.images.exists():
                self._finish_the_job()
                self.room.end()
                self._the_tables_agree()
                assert not verify_session(self.room.folder).problems

    def _finish_the_job(self):
        room = self.room
        room.wait(_WATCHED_S)
        room.seat()
        room.wait(2)
        for _ in range(3):  # an image that everyone let pass comes back in the next run
            self._start()
            room.work(lambda station: "yes" if station.picture % 3 == 0 else "no")
        self._the_statuses_add_up_to_the_folder()
        assert (room.counts.unseen, room.counts.unsettled) == (0, 0)
        self._no_less_effort_is_taken_than_was_asked()

    def _no_less_effort_is_taken_than_was_asked(self):
        effort, ledger = self.room.session.profile.decision, self.room.state.ledger
        if effort.looks and not effort.sure:
            team = set(self.room.state.team.names)
            could_take_more = [
                item
                for item in ledger.records()
                if item.voters and item.can_be_shown and not (item.verdict or item.abstained)
                if team - set(item.shown_to)
            ]
            taken = ledger.budget.first_looks + ledger.budget.later_looks
            assert not could_take_more or taken >= effort.looks * ledger.budget.first_looks - 0.5

    def _the_statuses_add_up_to_the_folder(self):
        records, counts = self.room.state.ledger.records(), self.room.counts
        on_disk = {path.name: _fingerprint(path) for path in self.images.iterdir()}
        assert {item.name: item.fingerprint for item in records if not item.is_gone} == on_disk
        assert counts.searched + counts.not_searched == counts.items == len(records)

    def _the_tables_agree(self):
        folder, counts = self.room.folder, self.room.counts
        rows, left = read_csv(folder / "items.csv"), read_csv(folder / "not_searched.csv")
        assert sum(row["status"] in SEARCHED for row in rows) == counts.searched
        assert sum(row["final"] == "yes" for row in rows) == counts.found
        assert len(left) == counts.not_searched
        assert {row["item"] for row in rows + left} == set(self.room.state.ledger)
        assert status_of_session(folder).counts == counts

    def _start(self):
        """Or goes on, after a pause."""
        self.room.command(messages.Resume() if self.room.state.run else messages.StartTriage())
        self.room.wait(1.6)

    def _answer(self, answer):
        self.room.wait(0.5)
        if showing := [station for station in self.room.stations.values() if station.trial]:
            self.chance.choice(showing).answer(answer)
        self.room.wait(0.05)

    def _decided(self, pick):
        names = list(self.room.state.items)
        return self.room.state.ledger[names[pick % len(names)]]

    def _note_picture(self, path, picture):
        self.picture_of[_fingerprint(path)] = picture

    def _note_effort(self):
        self.later_looks_before = self.room.state.ledger.budget.later_looks
        self.effort_has_changed = bool(self.room.logged(events.EffortSet))


def _fingerprint(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


TestAnyJob = AnyJob.TestCase
TestAnyJob.settings = settings(
    max_examples=int(os.environ.get("CBCI_EXAMPLES", 25)),
    stateful_step_count=30,
    derandomize="CBCI_EXAMPLES" not in os.environ,
    database=None,
    phases=[Phase.generate],  # a failure prints its steps; shrinking them would take minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
