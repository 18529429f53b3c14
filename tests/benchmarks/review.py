"""Listing fifty sessions, and opening one of ten members and an hour's trials."""

import os
import shutil

from cbci_engine import events
from cbci_engine.analysis.review import timeline, trials
from cbci_engine.analysis.review.listing import list_sessions
from cbci_engine.analysis.session import SavedSession
from cbci_engine.folders import user_folder
from cbci_engine.profile import Member, Profile
from cbci_engine.storage.session.folder import Session, saved_sessions
from tests.benchmarks._timing import median_seconds


def run():
    names = [f"Analyst {n}" for n in range(10)]
    session = Session.create(
        user_folder("sessions") / "0", Profile(members=tuple(Member(name=n) for n in names))
    )
    reasons = dict.fromkeys(("track record", "answer given", "rt", "eeg", "gaze"), 0.123)
    votes = [
        events.WeightedVote(name, "no", 2 / 3, 2 / 3, 2 / 3, reasons=reasons) for name in names
    ]
    for trial in range(1, 1401):
        session.log(events.TrialStarted(trial, f"{trial}.png", "triage", "no"))
        for count, name in enumerate(names, start=1):
            session.log(events.StimulusShown(trial, name, trial / 3))
            session.log(events.StimulusEnded(trial, name, 0.25, True))
            session.log(events.VoteCast(trial, name, "no", trial / 3, trial / 3 + 1))
            session.log(
                events.Decided(trial, count == 10, "no", 0.1, 0.0, "no", tuple(votes[:count]))
            )
    session.close()
    for copy in range(1, 50):
        shutil.copytree(session.folder, session.folder.with_name(str(copy)), copy_function=os.link)

    def open_one():
        opened = SavedSession.of(session.folder)
        return trials.team_summary(opened.records), timeline.timeline(opened.happenings)

    print(f"Listing 50: {median_seconds(lambda: list_sessions(saved_sessions())):.2f} s")
    print(f"Opening 1,400 trials of ten members: {median_seconds(open_one, 3):.2f} s")
