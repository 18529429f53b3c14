import os
from html.parser import HTMLParser

import mne
import mne_bids
import numpy as np
import pytest
import pyxdf

from cbci_engine import events
from cbci_engine.acquisition import lsl
from cbci_engine.analysis.review import erps, excerpt, trials
from cbci_engine.analysis.review.amendments import erase_from_session, import_truth
from cbci_engine.analysis.review.listing import list_sessions
from cbci_engine.analysis.review.members import member_rows
from cbci_engine.analysis.review.report import render_report
from cbci_engine.analysis.review.summary import wilson_interval
from cbci_engine.analysis.review.timeline import timeline
from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.analysis.review.what_if import what_if
from cbci_engine.analysis.session import SavedSession
from cbci_engine.profile import EegSource, Member, Profile
from cbci_engine.signals.stream import StreamSpec
from cbci_engine.storage.session.folder import LOG, Session, amend, saved_sessions
from cbci_engine.storage.xdf_writer import XdfWriter
from tests.support.devices import biosemi_channels
from tests.support.operating import cbci, read_csv
from tests.support.sessions import NAMES


def test_the_reasons_for_a_vote_add_up_to_its_confidence(session):
    for record in SavedSession.of(session).records:
        for vote in record.final.votes:
            assert 1 / (1 + np.exp(-sum(vote.reasons.values()))) == pytest.approx(
                vote.confidence, abs=0.002
            )


def test_notes_and_late_truth_only_add_to_the_log(session, tmp_path):
    before = (session / LOG).read_bytes()
    amend(session, events.Noted('{"event":"SessionOpened"', "supervisor"))
    (table := tmp_path / "late.csv").write_text("item;truth\n35;yes\n36;no\n99;no")
    assert import_truth(session, table) == 2
    assert (session / LOG).read_bytes().startswith(before)
    assert [item["truth"] for item in read_csv(session / "items.csv")[-3:]] == ["", "yes", "no"]
    assert [each.kind for each in timeline(SavedSession.of(session).entries)[-2:]] == [
        "note",
        "truth",
    ]
    (listing,) = list_sessions(saved_sessions())
    assert (listing.state, listing.matches("ZOË simulated"), listing.matches("bars")) == (
        "finished",
        True,
        False,
    )
    assert not verify_session(session).problems


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("models/model.npz", "model.npz has changed"),
        ("items.csv", "does not match the log"),
        ("profile.toml", "profile.toml has changed"),
    ],
)
def test_verify_names_a_changed_file(session, name, problem):
    with (session / name).open("ab") as file:
        file.write(b"\n")
    assert problem in verify_session(session).problems[0]


def test_a_session_cut_off_in_mid_write_opens_with_all_it_holds(session):
    os.truncate(session / LOG, (session / LOG).stat().st_size // 2)
    assert 10 < len(SavedSession.of(session).records) < 26
    assert list_sessions([session])[0].state == "interrupted"
    assert "interrupted" in render_report(SavedSession.of(session), with_erps=False)


def test_what_if_matches_what_is_known(session):
    opened = SavedSession.of(session)
    finals = {record.started.item: record.final for record in opened.records}
    assert what_if(opened, None, ()) == {item: final.decision for item, final in finals.items()}
    assert what_if(opened, "majority", ()) == {
        item: final.majority for item, final in finals.items()
    }
    assert what_if(opened, "lars", NAMES[1:]) == {
        item: final.votes[0].answer for item, final in finals.items()
    }


def test_the_summary_and_its_interval(session):
    assert wilson_interval(8, 10) == pytest.approx((0.490, 0.943), abs=0.001)
    opened = SavedSession.of(session)
    errors = sum(map(trials.is_wrong, opened.records))
    assert (
        f"On the 30 of known truth, the weighted decision erred on {errors / 30:.1%}"
        in trials.team_summary(opened.records)[1]
    )
    right = np.mean([r.votes["=B"].answer == r.started.truth for r in opened.records[:30]])
    assert member_rows([opened, opened])[1][:3] == ["=B", "72", f"{right:.0%} of 60"]


def test_the_report_stands_alone_lists_every_decision_and_keeps_text_as_text(session):
    class Page(HTMLParser):
        tags, text = [], []

        def handle_starttag(self, tag, attributes):
            self.tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            self.text.append(data)

    Page().feed(render_report(SavedSession.of(session), with_erps=True))
    assert not [tag for tag, _ in Page.tags if tag in ("script", "link", "a")]
    kinds = [own["src"].partition(";")[0] for tag, own in Page.tags if tag == "img"]
    assert set(kinds) == {"data:image/png", "data:image/jpeg"}  # charts, and the items' pictures
    assert kinds.count("data:image/png") == 2
    assert {f"{n}.png" for n in range(1, 37)} | {"<script>x</script>", "Zoë <b>"} <= set(Page.text)


def test_exports_read_back_with_the_same_samples_and_events_and_no_names(session, tmp_path):
    folders = {kind: tmp_path / kind for kind in ("bids", "fif", "bdf", "csv")}
    done = cbci("export", session, *(f"--{k}={v}" for k, v in folders.items()), "--pseudonymise")
    assert done.returncode == 0, done.stderr
    recorded = [
        s["time_series"][:, 1:67].T for s in pyxdf.load_xdf(session / "signals.xdf")[0][::2]
    ]
    sources = set()
    for subject in ("01", "02", "03"):
        path = mne_bids.BIDSPath(
            subject, task="images", run=1, root=folders["bids"], datatype="eeg"
        )
        raw = mne_bids.read_raw_bids(path, verbose="error")
        values = raw.get_data(units="uV")
        sources |= {
            n for n, own in enumerate(recorded) if np.allclose(values, own, rtol=0, atol=0.01)
        }
        images = ~np.isin(raw.annotations.description, ["yes", "no"])
        np.testing.assert_allclose(raw.annotations.onset[images], 3 * np.arange(1, 37), atol=0.002)
        assert (~images).sum() == 36
        for kind in ("fif", "bdf"):
            other = mne.io.read_raw(next(folders[kind].glob(f"*p{subject}*")), verbose="error")
            np.testing.assert_allclose(
                other.get_data(units="uV")[:, : raw.n_times], values, atol=0.02
            )
    assert sources == {0, 1, 2}
    files = [path for folder in folders.values() for path in folder.rglob("*") if path.is_file()]
    assert not [
        p for p in files if "Zoë".encode() in p.read_bytes() or b"onerror" in p.read_bytes()
    ]
    assert os.name == "nt" or not any(path.stat().st_mode & 0o077 for path in files)


def test_erasing_needs_a_yes_and_leaves_a_session_that_verifies(session):
    assert cbci("erase", "=B").returncode != 0
    assert len(pyxdf.load_xdf(session / "signals.xdf")[0]) == 6
    assert cbci("erase", "=B", "--yes").returncode == 0
    assert [s["info"]["stream_id"] for s in pyxdf.load_xdf(session / "signals.xdf")[0]] == [
        1,
        2,
        5,
        6,
    ]
    assert sorted(path.name for path in session.glob("models/*")) == ["model-3.npz", "model.npz"]
    result, opened = verify_session(session), SavedSession.of(session)
    assert (result.problems, result.decisions_replayed) == ([], 36)
    assert [
        bool(curve.x) for curve in excerpt.signals_around(opened, opened.records[5])[0].series
    ] == [True, False, True]


def test_erasing_from_a_daisy_chain_blanks_one_box(tmp_path):
    members = tuple(
        Member(name=name, eeg=EegSource("chain", box=n)) for n, name in enumerate("AB", start=1)
    )
    session = Session.create(tmp_path / "s", Profile(members=members))
    writer, spec = (
        XdfWriter(session.folder / "signals.xdf"),
        StreamSpec("chain", "EEG", 256, biosemi_channels(32, boxes=2)),
    )
    writer.write(
        writer.add_stream(lsl.stream_info(spec).as_xml()),
        np.arange(4.0),
        np.ones((4, 81), np.float32),
    )
    writer.close()
    for name in "AB":
        session.log(events.StreamRecorded(name, "eeg", "signals.xdf", 1))
    session.close()
    erase_from_session(session.folder, "B")
    assert (
        pyxdf.load_xdf(session.folder / "signals.xdf")[0][0]["time_series"][0].tolist()
        == [1] * 41 + [0] * 40
    )


@pytest.mark.parametrize(
    "item", ["../images/1.png", "/etc/hostname", "..\\images\\1.png", "gone.png"]
)
def test_a_name_in_a_log_cannot_lead_out_of_the_image_folder(session, item):
    assert excerpt.picture_of(SavedSession.of(session), "1.png")
    assert excerpt.picture_of(SavedSession.of(session), item) == b""


@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_erp_tests_find_a_planted_difference_and_only_that(rng, effect):
    members = [(rng.normal(size=(60, 4, 10)), rng.normal(size=(20, 4, 10))) for _ in range(12)]
    for first, _ in members:
        first[:, 2, 3:6] += effect
    (found,) = erps.contrast("", ("a", "b"), tuple("wxyz"), np.arange(10), members)
    for significant in (found.by_trial, found.by_member):
        assert significant[2, 3:6].all() == bool(effect)
        assert significant.sum() <= 4 * effect
