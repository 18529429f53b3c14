import numpy as np
import pytest

from cbci_engine import events
from cbci_engine.profile import (
    Calibration,
    EegSource,
    Markers,
    Member,
    Profile,
    Rsvp,
    Source,
    TaskSettings,
)
from cbci_engine.simulation.members import simulated_member
from cbci_engine.storage.models.repository import ModelRepository
from tests.support.data import halves
from tests.support.devices import unique
from tests.support.operating import cbci, read_csv


@pytest.mark.slow
def test_a_replayed_recording_scores_live_as_it_does_offline(data, lab, tmp_path):
    (first,), (second,) = halves(data / "p300" / "unicorn-s1_raw.fif", tmp_path)
    out, name = tmp_path / "scores.csv", unique("unicorn")
    done = cbci(
        "detect", "--train", first, "--score", second, first, "--out", out, "--keep-as", "A"
    )
    assert "above chance" in done.stdout
    offline = [row for row in read_csv(out) if row["recording"] == second.name]
    member = Member(name="A", eeg=EegSource(name), markers=Source(f"{name}-markers"))
    markers = Markers(target=("target",), nontarget=("nontarget",))
    operator = lab.engine(
        Profile(
            task=TaskSettings(kind="rsvp"),
            rsvp=Rsvp(burst_images=20),
            markers=markers,
            members=(member,),
        )
    )
    lab.spawn("replay", second, "--name", name, "--wait", 60)
    operator.start("screening", limit=40)
    operator.finish_run()

    start_t = np.frombuffer(operator.traces[0].times)[0]
    onsets_s = np.array(operator.logged(events.BurstShown)[-1].onsets_t) - start_t
    rows = [min(offline, key=lambda row: abs(float(row["onset"]) - onset)) for onset in onsets_s]
    expected = (
        ModelRepository()
        .viewer("A", False)
        .target.standardised(np.array([float(r["score"]) for r in rows]))
    )
    live = [look.scores["A"] for look in operator.logged(events.BurstClosed)[-1].looks]
    np.testing.assert_allclose(live[-10:], expected[-10:], atol=0.01)  # once the filters agree


def test_a_live_calibration_trains_viewers_and_ranks_their_teams(lab):
    host = unique("sim")
    members = tuple(simulated_member(name, f"{host}-{n}") for n, name in enumerate("AB", start=1))
    plan = Calibration(practice_trials=0, blocks=5, block_trials=16, target_share=0.3)
    task = TaskSettings(kind="rsvp", fixation_s=0.1)
    operator = lab.engine(Profile(task=task, rsvp=Rsvp(level=7), calibration=plan, members=members))
    lab.spawn("simulate", "--members", 2, "--host", host)
    operator.start("calibration")
    operator.until(lambda: len(operator.state.screening.reports) == 2)
    screening = operator.state.screening
    assert screening.acknowledged == {"A", "B"}
    assert [team.members for team in screening.teams] == [("A", "B")]
    assert screening.reports["A"].flashes > 60
    assert np.diff(screening.bursts[1].shown["A"].onsets_t).round(4).tolist() == [0.0667] * 15
    operator.until(lambda: not operator.status.busy)
    for member, report in screening.reports.items():  # one at chance is never kept
        kept = ModelRepository().viewer(member, simulated=True)
        assert (kept and kept.report) == (report if report.above_chance else None)
    operator.end()
    assert "SIMULATED. Team selection" in cbci("study", operator.folder, "--part", "teams").stdout
