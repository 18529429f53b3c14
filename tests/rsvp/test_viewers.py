from dataclasses import replace

import mne
import numpy as np
import pytest
from msgspec import structs
from scipy.special import logit, ndtr

from cbci_engine.analysis.evaluation.rsvp_study import (
    PARTS,
    Study,
    handedness_predictions,
    information_transfer_rate,
)
from cbci_engine.analysis.recordings.detect import score_recording, training_flashes
from cbci_engine.decoding.linear import SvmPair, ToeplitzLda
from cbci_engine.decoding.scores import auc
from cbci_engine.errors import InputError
from cbci_engine.profile import Calibration, Decision, Member, Profile, Rsvp, TaskSettings
from cbci_engine.rsvp.calibration import TEAM, CalibratedViewer, averaged_flashes, calibrate_viewers
from cbci_engine.rsvp.flashes import TIMES_S, Flash, Flashes
from cbci_engine.rsvp.n2pc import POSITIONS, choose_pairs, n2pc_features
from cbci_engine.rsvp.p300 import EnsembleDetector, PapersDetector
from cbci_engine.rsvp.selection import predicted_auc
from cbci_engine.rsvp.team import RsvpTeam
from cbci_engine.rsvp.viewer import Viewer, held_out_readings
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.signals.montage import CAPS
from cbci_engine.storage.models.files import load, save
from tests.benchmarks.detection import cases, ours, theirs

LABELS = ("Fp1", "F1", "Pz", "Oz", "PO7", "PO8")


def profile_of(members="A", **settings):
    team = tuple(Member(name=name) for name in members)
    return Profile(
        task=TaskSettings(kind="rsvp"),
        calibration=Calibration(target_share=0.2),
        rsvp=Rsvp(**settings),
        members=team,
    )


def made_flashes(seed, strength=1.0, count=400):
    """The same images for every seed: a bump on Pz for targets, and opposite to their side."""
    rng, xs = np.random.default_rng(seed), np.random.default_rng(99).uniform(-0.6, 0.6, count)
    values = rng.normal(0, 4, (count, 1, 6, 64)).astype(np.float32)
    is_target = np.arange(count) % 5 == 2
    values[is_target, 0, 2] += strength * 3 * np.exp(-(((TIMES_S - 0.45) / 0.1) ** 2))
    values[is_target, 0, 4] -= (
        strength * 14 * xs[is_target, None] * np.exp(-(((TIMES_S - 0.3) / 0.06) ** 2))
    )
    return Flashes.of(
        [
            Flash(
                f"i{n}",
                n // 40,
                is_target[n],
                xs[n] if is_target[n] else None,
                EegEpochs(LABELS, values[n]),
            )
            for n in range(count)
        ]
    )


def judged(rsvp_team, flashes, earlier=None):
    epochs = {name: list(own.epochs) for name, own in flashes.items()}
    readings = {name: rsvp_team.read(name, own) for name, own in epochs.items()}
    return rsvp_team.judge(next(iter(flashes.values())).showing, epochs, readings, earlier or {})


def team_auc(rsvp_team, flashes):
    looks = judged(rsvp_team, flashes)
    return auc(
        np.array([look.probability for look in looks]), next(iter(flashes.values())).is_target
    )


@pytest.mark.parametrize(("channel_set", "width"), [("e20", 400), ("e24", 480), ("e28", 560)])
def test_the_papers_features_have_their_sizes(channel_set, width, rng):
    X = rng.normal(size=(2, 64, 64))
    assert PapersDetector(CAPS[64], channel_set).features(X).shape == (2, width)
    assert n2pc_features(X, CAPS[64]).shape == (2, 56)


def test_toeplitz_lda_finds_the_optimal_weights_for_stationary_noise(rng):
    mixing, y = np.array([[1.0, 0.0], [0.8, 0.6]]), np.arange(20_000) % 2 == 0
    effect = np.outer([1, 0], np.hanning(8))
    X = mixing @ rng.normal(size=(20_000, 2, 8)) + y[:, None, None] * effect
    np.testing.assert_allclose(
        ToeplitzLda().fit(X, y).weights_, np.linalg.solve(mixing @ mixing.T, effect), atol=0.15
    )


@pytest.mark.parametrize("method", POSITIONS)
def test_each_position_method_recovers_x(method, rng):
    x = rng.uniform(-0.6, 0.6, 300)
    X = rng.normal(size=(300, 12))
    X[:, :3] += 3 * x[:, None]
    assert (
        np.corrcoef(POSITIONS[method]().fit(X[:200], x[:200]).predict(X[200:]), x[200:])[0, 1] > 0.7
    )


@pytest.mark.parametrize(
    "settings",
    [{}, {"detector": "svm-e28", "cascade": "n-p"}, {"cascade": "p-n", "position": "network"}],
)
def test_a_stored_viewer_finds_and_places_targets(settings, tmp_path):
    profile, fresh = profile_of(**settings), made_flashes(1, strength=1.5)
    save(
        tmp_path / "v.npz",
        calibrate_viewers({"A": made_flashes(0, 1.5)}, profile, {}, False).viewers["A"],
    )
    viewer = load(tmp_path / "v.npz", CalibratedViewer)
    assert "lacks P7/P8, PO3/PO4, O1/O2" in viewer.report.verdict
    looks = judged(RsvpTeam({"A": viewer}, profile), {"A": fresh})
    probability, right, x = np.array([(k.probability, k.right_log_odds, k.x) for k in looks]).T
    assert auc(probability, fresh.is_target) > 0.85
    assert probability.mean() == pytest.approx(0.2, abs=0.05)
    assert auc(right[fresh.is_lateral], fresh.x[fresh.is_lateral] > 0) > 0.85
    assert np.corrcoef(x[fresh.is_target], fresh.x[fresh.is_target])[0, 1] > 0.6


@pytest.mark.parametrize("fusion", ["lda", "scores", "features"])
def test_a_team_beats_its_members_and_survives_a_dropout(fusion):
    profile, training = (
        profile_of("ABC", fusion=fusion),
        {n: made_flashes(s) for s, n in enumerate("ABC")},
    )
    trained = calibrate_viewers(
        training | {TEAM: averaged_flashes(list(training.values()))}, profile, {}, False
    )
    rsvp_team, fresh = (
        RsvpTeam(trained.viewers, profile),
        {n: made_flashes(s + 5) for s, n in enumerate("ABC")},
    )
    alone, without_c, whole = (
        team_auc(rsvp_team, {n: fresh[n] for n in names}) for names in ("A", "AB", "ABC")
    )
    assert 0.65 < alone < without_c < whole
    assert trained.teams[0].members == ("A", "B", "C")
    assert trained.teams[0].auc == pytest.approx(trained.teams[0].predicted_auc, abs=0.04)


def test_a_member_at_chance_changes_no_probability_and_one_above_it_does():
    def probabilities(names, strength_of_b):
        training = {"A": made_flashes(0), "B": made_flashes(1, strength_of_b)}
        viewers = calibrate_viewers({n: training[n] for n in names}, profile_of(names), {}, False)
        fresh = {"A": made_flashes(5, count=40), "B": made_flashes(6, strength_of_b, 40)}
        looks = judged(RsvpTeam(viewers.viewers, profile_of(names)), {n: fresh[n] for n in names})
        return [look.probability for look in looks]

    assert probabilities("AB", 0.0) == probabilities("A", 0.0) != probabilities("AB", 1.0)


@pytest.mark.parametrize("cascade", ["none", "n-p"])
def test_a_flash_is_read_without_its_own_bursts_labels(cascade):
    flashes, settings = made_flashes(0), Rsvp(cascade=cascade)
    own = flashes.folds == 0
    relabelled = replace(
        flashes,
        is_target=np.where(own, np.roll(flashes.is_target, 1), flashes.is_target),
        x=np.where(own, np.roll(flashes.x, 1), flashes.x),
    )
    before, after = (held_out_readings(each, settings, (), 250) for each in (flashes, relabelled))
    np.testing.assert_array_equal(before[own], after[own])
    assert not np.allclose(before[~own], after[~own])


def test_noise_is_reported_as_chance():
    trained = calibrate_viewers({"A": made_flashes(0, strength=0.0)}, profile_of(), {}, False)
    report = trained.viewers["A"].report
    assert (report.above_chance, report.auc) == (False, pytest.approx(0.5, abs=0.1))


def test_the_cascades_detector_learns_from_side_scores_that_never_saw_their_flash(monkeypatch):
    flashes, given, fit = made_flashes(0, strength=0.0), [], EnsembleDetector.fit

    def watched(self, X, y, extra=None):
        given.append(extra)
        return fit(self, X, y, extra)

    monkeypatch.setattr(EnsembleDetector, "fit", watched)
    own = flashes.folds == 0
    for each in (flashes, replace(flashes, x=np.where(own, -flashes.x, flashes.x))):
        Viewer.fit(each, Rsvp(cascade="n-p"), (), 250)
    np.testing.assert_array_equal(given[0][own], given[1][own])
    assert not np.allclose(given[0][~own], given[1][~own])


def test_the_expected_share_moves_each_probability_and_the_stakes_only_the_verdict():
    viewers = calibrate_viewers({"A": made_flashes(0)}, profile_of(), {}, False).viewers
    fresh = {"A": made_flashes(1, count=60)}
    usual, rare, costly = (
        judged(RsvpTeam(viewers, structs.replace(profile_of(), decision=decision)), fresh)
        for decision in (Decision(), Decision(target_share=0.01), Decision(miss_cost=9))
    )
    for plain, moved, leaning in zip(usual, rare, costly, strict=True):
        shift = logit(moved.probability) - logit(plain.probability)
        assert shift == pytest.approx(logit(0.01) - logit(0.2))
        assert (leaning.probability, leaning.threshold) == (plain.probability, 0.1)
        assert (leaning.decision == "yes") == (plain.probability > 0.1)
        assert (plain.decision == "yes") == (plain.probability > 0.5)
        assert plain.again == (0.2 < plain.probability < 0.8)


def test_a_blinked_image_comes_again_and_showings_add_up():
    profile, fresh = profile_of(), made_flashes(1, count=5)
    rsvp_team = RsvpTeam(
        calibrate_viewers({"A": made_flashes(0)}, profile, {}, False).viewers, profile
    )
    fresh.epochs[0].values[0, 0, 8:24] += 150
    first = judged(rsvp_team, {"A": fresh})
    assert (first[0].decision, first[0].again, first[0].probability) == (
        "undecided",
        True,
        pytest.approx(0.2),
    )
    second = judged(rsvp_team, {"A": fresh}, {look.item: look for look in first})
    assert second[1].evidence["A"] == pytest.approx(2 * first[1].evidence["A"], abs=1e-4)
    assert not any(look.again for look in second)


def test_information_transfer_and_the_gaussian_model_by_hand():
    assert information_transfer_rate(np.array([[50, 0], [0, 50]]), 0.2) == pytest.approx(300)
    assert information_transfer_rate(np.array([[81, 9], [9, 1]]), 0.2) == pytest.approx(0)
    better, worse = ndtr(1 / np.sqrt(2)), ndtr(1 / np.sqrt(2) / np.sqrt(3))
    assert predicted_auc(np.array([better, worse])) == pytest.approx(better)  # the break-even pair


def test_handedness_is_predicted_for_the_person_left_out(rng):
    is_left = {f"P{n}": n % 2 == 0 for n in range(8)}
    features = {name: rng.normal(size=(40, 10)) + left for name, left in is_left.items()}
    assert dict(handedness_predictions(features, is_left)) == is_left


def test_the_study_covers_every_part():
    study = Study(
        {name: made_flashes(seed, 1.5, 200) for seed, name in enumerate("AB")}, profile_of("AB")
    )
    parts = {name: study.part(name) for name in PARTS}
    assert [len(part.rows) for part in parts.values()] == [2, 6, 9, 2, 1, 0]
    assert min(parts["fusion"].rows[1][1:]) > parts["fusion"].rows[0][3] > 0.75
    assert all(row[-1] > 10 for row in parts["cascades"].rows)


@pytest.mark.slow
def test_the_detector_beats_pyriemann_and_carries_over_to_the_next_day(data, tmp_path):
    unicorn, (next_day,), _ = cases(tmp_path).values()
    with mne.use_log_level("error"):
        assert np.mean([ours(*pair) - theirs(*pair) for pair in unicorn]) >= 0.005
    assert ours(*next_day) > 0.68


def test_a_real_member_at_chance_is_named_and_left_out(data):
    profile = profile_of("AB")
    files = {"A": sorted(data.glob("p300/muse-s1-day1*")), "B": sorted(data.glob("p300/muse-s3*"))}
    viewers = calibrate_viewers(
        {n: training_flashes(f[:3], profile) for n, f in files.items()}, profile, {}, False
    ).viewers
    assert [viewers[name].report.above_chance for name in "AB"] == [True, False]
    assert RsvpTeam(viewers, profile).people == ["A"]


def test_the_side_has_the_right_sign_on_real_eeg(data):
    epochs = mne.read_epochs(data / "lateral" / "left-right-epo.fif", verbose="error")
    assert choose_pairs(epochs.ch_names)[1][:1] == ("PO7/PO8",)
    values = epochs.get_data() * 1e6
    X = np.array(
        [[np.interp(TIMES_S, epochs.times, channel) for channel in trial] for trial in values]
    )
    is_right = epochs.events[:, 2] == next(
        c for name, c in epochs.event_id.items() if "right" in name
    )
    features, scores = n2pc_features(X, epochs.ch_names), np.empty(len(X))
    assert features[~is_right].mean() > 0 > features[is_right].mean()
    for fold in range(5):
        test = np.arange(len(X)) % 5 == fold
        scores[test] = (
            SvmPair().fit(features[~test], is_right[~test]).decision_function(features[test])
        )
    assert auc(scores, is_right) > 0.7


def test_unusable_recordings_are_explained(data, tmp_path):
    profile, muse = profile_of(), data / "p300" / "muse-s1-day1-run1_raw.fif"
    with pytest.raises(InputError, match=r"no events named target.*rt, square"):
        training_flashes([data / "recordings" / "eeglab_data.set"], profile)
    raw = mne.io.read_raw_fif(muse, verbose="error")
    raw.annotations.delete(np.flatnonzero(raw.annotations.description == "target"))
    raw.save(tmp_path / "one_raw.fif", verbose="error")
    with pytest.raises(InputError, match="no usable target"):
        training_flashes([tmp_path / "one_raw.fif"], profile)
    viewer = Viewer.fit(training_flashes([muse], profile), profile.rsvp, (), 250)
    with pytest.raises(InputError, match=r"lacks channels that were trained on: .*AF7"):
        score_recording(data / "p300" / "unicorn-s1_raw.fif", viewer, profile)
