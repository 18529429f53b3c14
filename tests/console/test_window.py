"""The real window, with real processes behind it."""

from msgspec.structs import replace

from cbci_engine.profile import Member, Profile
from cbci_engine.protocol import link
from cbci_engine.storage.models.repository import ModelRepository
from cbci_engine.storage.profiles import load_profile, saved_profiles, write_profile
from cbci_engine.storage.session.folder import saved_sessions
from console.client.launch import load_team_profile, start_demo, start_session
from console.widgets.model_actions import ModelActions
from console.widgets.pairing import PairingWindow
from tests.support import recorded
from tests.support.devices import unique
from tests.support.operating import (
    QUICK,
    assert_decisions_follow_from_votes,
    cbci,
    read_csv,
    store_models,
)
from tests.support.tables import as_csv, random_votes


def pick(box, text):
    box.setCurrentIndex(next(n for n in range(box.count()) if text in box.itemText(n)))


def test_a_team_is_set_up_checked_and_kept_without_editing_a_file(window, until, lab, tmp_path):
    host, setup, contact = unique("sim"), window.setup, window.contact
    lab.spawn("simulate", "--members", 2, "--host", host, "--fault", "2:Cz:offset")
    window.go(setup)
    until(lambda: setup.search() or setup.rows[1].gaze.findText(f"Tobii@{host}-2") > 0)
    for number, member in enumerate(setup.rows, start=1):
        pick(member.eeg, f"{host}-1")
        pick(member.gaze, f"{host}-{number}")
    setup.save.click()
    assert "both have the EEG of" in setup.problem.text()
    pick(setup.rows[1].eeg, f"{host}-2")
    setup.rows[1].name.setText("Zoë & <i>")
    setup.paths["folder"].text.setText(str(tmp_path / "absent"))
    setup.save.click()
    assert "no folder" in setup.problem.text()
    setup.paths["folder"].text.clear()
    setup.start.click()
    assert "Not started. Choose a folder" in setup.problem.text()
    pick(setup.task.task, "bars")
    setup.task.until_answered.setChecked(True)
    setup.start.click()

    profile = load_profile(*saved_profiles())
    assert (profile.members[1].name, profile.members[1].eeg.cap) == ("Zoë & <i>", 64)
    assert profile.task.exposure_s == "until answered"
    until(lambda: contact.fixes.records)
    assert window.live.watches_contact
    assert contact.fixes.texts(0)[:3] == ["Zoë & <i>", "Cz (B16)", "Offset +75 mV"]
    assert contact.worst[0].text() == "Cz (B16)  offset  ·  Zoë & <i>"
    assert all("kΩ" not in contact.measure.itemText(n) for n in range(contact.measure.count()))
    contact.fixes.selectRow(0)
    contact.mark.click()
    until(lambda: not contact.fixes.records and contact.mark.text() == "Use again")
    assert window.live.state.team.bad_electrodes == {"Zoë & <i>": ("Cz",)}

    signals = window.signals
    window.go(signals)
    assert not window.live.watches_contact
    pick(signals.member, "Zoë")
    until(lambda: len(signals.streams.records) == 4 and "of 2048 Hz" in signals.streams.texts(0)[3])
    signals.freeze.click()
    frozen, seen_t = signals.traces.canvas.pixmap.toImage(), window.live.status.now_t
    until(lambda: window.live.status.now_t > seen_t + 0.5)
    assert signals.traces.canvas.pixmap.toImage() == frozen
    signals.freeze.click()
    until(lambda: signals.traces.canvas.pixmap.toImage() != frozen)
    window.toggle_theme()


def test_a_dead_engine_is_reported_and_its_session_taken_up(window, until):
    live = window.live
    live.attend(start_session(Profile(task=QUICK, members=(Member(name="A"),))))
    until(lambda: live.status)
    live.processes.engine.process.kill()
    until(lambda: "engine has stopped" in window.header.notice.text())
    assert window.start.sessions.texts(0)[1] == "interrupted"
    window.start.resume.click()
    until(lambda: live.status)
    assert [live.processes.session] == saved_sessions()
    window.end.click()
    window.end.click()
    until(lambda: "has ended" in window.header.notice.text())
    assert window.start.sessions.texts(0)[1] == "ended"


def test_a_new_console_attaches_to_an_engine_that_lost_its_own(window, until, lab):
    operator = lab.engine(Profile(task=QUICK, members=(Member(name="A"),)))
    window.start.refresh()
    window.start.resume.click()
    until(lambda: window.live.members == ("A",))
    window.close()
    assert operator.process.wait(60) == 0
    assert not link.running_engines()


def test_a_table_is_evaluated_without_blocking_and_a_bad_one_is_explained(window, until, tmp_path):
    page = window.evaluate
    window.go(page)
    (path := tmp_path / "votes.csv").write_text("member,item\nA,1")
    page.add(str(path))
    page.run.click()
    until(lambda: "no column named" in page.summary.text() and "Cancel" not in page.run.text())
    path.write_text(as_csv(random_votes("ABC", 40)))
    page.run.click()
    assert page.run.text().startswith("Cancel")
    until(lambda: page.findings)
    assert page.results.texts(0)[:2] == ["1", "log-odds"]
    assert len(page.charts.charts) == 6


def test_recordings_are_evaluated_and_a_model_is_forgotten(window, until, tmp_path):
    page, profile = window.evaluate, Profile(markers=recorded.MARKERS, members=(Member(name="A"),))
    write_profile(profile, tmp_path / "lab.toml")
    window.go(page)
    page.add(str(recorded.write_recording(tmp_path / "A_raw.fif", 60)))
    page.profile.text.setText(str(tmp_path / "lab.toml"))
    page.run.click()
    until(lambda: "Cancel" not in page.run.text())
    assert (page.members.texts(0)[:2], "EEG" in page.summary.text()) == (["A", "60"], True)

    store_models(profile)
    window.live.attend(start_session(profile))
    window.go(page := window.calibration)
    until(lambda: page.results.records and window.live.status.members[0].has_model)
    page.results.selectRow(0)
    forget = page.findChild(ModelActions).forget
    forget.click()
    forget.click()
    until(lambda: not window.live.status.members[0].has_model)
    assert ModelRepository().model("A", False) is None


def test_the_gallery_ranks_reviews_exports_and_sends_its_top_to_a_vote(
    window, until, qtbot, tmp_path
):
    profile = load_team_profile("rsvp")
    live, page = window.live, window.gallery
    live.attend(
        start_demo(replace(profile, rsvp=replace(profile.rsvp, burst_images=20)), 2, trials=24)
    )
    view = page.view
    until(lambda: page.isVisible() and view.shown and live.state.run is None)
    looks = [each.look for each in view.shown]
    assert [look.probability for look in looks] == sorted(
        (k.probability for k in looks), reverse=True
    )
    assert (len(looks), any(look.again for look in looks)) == (24, False)

    view.choose(0)
    view.reject.click()
    view.confirm.click()
    until(lambda: live.state.ledger.counts.checked == 2 and not view.picture.image.isNull())
    page.export(str(tmp_path / "list.csv"))
    assert [row["review"] for row in read_csv(tmp_path / "list.csv")[:3]] == ["no", "yes", ""]
    page.top.setValue(1)
    until(page.vote.isEnabled)
    page.vote.click()
    until(lambda: live.state.items)
    assert list(live.state.items) == [looks[1].item]

    session = live.processes.session
    window.close()
    assert len(read_csv(session / "items.csv")) == 24
    assert_decisions_follow_from_votes(session)
    assert cbci("verify", session).returncode == 0


def test_a_technician_pairs_and_unpairs_a_station(window, until):
    window.live.attend(start_session(Profile(task=QUICK, members=(Member(name="A"),))))
    until(lambda: window.live.status)
    pairing = PairingWindow(window.live, window)
    pick(pairing.address, "127.0.0.1")
    pairing.pair.click()
    until(lambda: "Paired at 127.0.0.1" in pairing.state.text())
    assert 'cbci station "A" --engine 127.0.0.1' in pairing.instructions.text()
    pairing.unpair.click()
    until(lambda: "Not paired" in pairing.state.text())
