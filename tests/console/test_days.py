"""A job over two days, through the real windows."""

import json

import pytest
from msgspec.structs import replace

from cbci_engine.analysis.review.verify import verify_session
from cbci_engine.protocol import link
from cbci_engine.storage.profiles import saved_profile_path, write_profile
from tests.support.operating import ScriptedStation, cbci, read_csv
from tests.support.virtual import draw, members, search


@pytest.fixture
def seats(window, until):
    """Waits as `until` does, with the analysts answering yes meanwhile."""
    stations = {}

    def wait(done):
        def step():
            ticket = window.live.phase == "live" and link.engine_of(window.live.processes.session)
            for name in ticket.station_keys if ticket else ():
                if (key := ticket.station_keys[name]) not in stations:
                    stations[key] = ScriptedStation(link.StationLink(ticket, name), lambda _: "yes")
                stations[key].tick()
            return done()

        until(step)

    yield wait
    for station in stations.values():
        station.link.close()


def test_a_search_is_continued_with_other_people_and_other_files(window, seats, tmp_path):
    profile = replace(search(tmp_path, "AB", images=8, looks=1), name="Survey")
    write_profile(profile, saved_profile_path("Survey"))
    live, start, triage = window.live, window.start, window.triage

    def run(limit=None):
        live.processes.triage_limit = limit
        seats(lambda: live.status and all(member.seated for member in live.status.members))
        seats(lambda: triage.bar.start.isEnabled() and not live.status.blockers["triage"])
        before = len(live.state.trials)
        triage.bar.start.click()
        seats(lambda: len(live.state.trials) > before and live.state.run is None)
        seats(lambda: live.status.run is None)

    def end():
        window.end.click()
        window.end.click()
        seats(lambda: live.phase == "idle")

    start.refresh()
    start.start.click()
    session = live.processes.session
    run(limit=5)
    seats(lambda: triage.tally.figures["not searched"].text() == "3")
    triage.hold_item("0.png")
    triage.reason.setText("a rock")
    triage.to_no.click()
    triage.stakes.cost.setValue(3)
    triage.stakes.apply.click()
    seats(lambda: live.state.ledger["0.png"].final == "no" and live.state.settings.stakes)
    end()
    assert "3 not searched" in window.header.notice.text()
    assert start.sessions.texts(0)[1:3] == ["ended", "4 found in 5, 3 not searched"]

    draw(tmp_path / "images" / "1.png", 50)
    draw(tmp_path / "images" / "8.png", 51)
    write_profile(replace(profile, members=members("AC")), saved_profile_path("Survey"))
    start.start.click()
    assert live.phase == "idle" and "has been worked on" in start.offer_text.text()
    start.accept.click()
    run()
    assert live.processes.session == session and len(triage.history.records) == 5 + 5
    assert live.state.items["8.png"].final.threshold == 0.25

    window.change_team.click()
    window.team_window.add.click()
    window.team_window.rows[-1].name.setText("D")
    window.team_window.apply.click()
    seats(lambda: live.members == ("A", "C", "D") and not window.team_window.isVisible())
    window.results.view.choose_item("8.png")
    window.results.view.again.click()
    run()
    assert sorted(live.state.ledger["8.png"].voters) == ["A", "C", "D"]
    triage.effort.table.selectRow(triage.effort.table.records.index((2.0, None)))
    triage.effort.apply.click()
    run()
    end()

    counts = json.loads(cbci("status", session, "--json").stdout)
    assert [counts[key] for key in ("searched", "not_searched", "found", "replaced")] == [
        9,
        0,
        8,
        1,
    ]
    assert len(read_csv(session / "votes.csv")) > 16 and not verify_session(session).problems

    window.go(window.review)
    window.review.open(session)
    seats(lambda: window.review.saved)
    window.review.resume.click()
    seats(lambda: live.status and "Every item is decided" in live.status.blockers["triage"])
