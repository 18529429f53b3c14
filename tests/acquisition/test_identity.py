"""Nobody's signal is taken for another's."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from cbci_engine.acquisition import discovery, lsl
from cbci_engine.acquisition.rig import Rig
from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource, Member, Profile, Source
from cbci_engine.service.alarms import stream_alarms
from tests.support.operating import cbci, wait_until


@pytest.fixture
def team():
    rigs = []

    def start(*sources):
        members = tuple(Member(name=n, eeg=s) for n, s in zip("AB", sources, strict=False))
        rigs.append(Rig(Profile(members=members)))
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.close()


def alarms(rig):
    return {alarm.key: alarm.text for alarm in stream_alarms(rig, lsl.clock())}


def listed(hostname):
    facts = {"name": "RDA", "source_id": "RDA 51244", "hostname": hostname, "uid": hostname}
    return SimpleNamespace(**{k: lambda v=v: v for k, v in facts.items()}, created_at=lambda: 0)


def test_two_computers_with_one_name_and_one_source_id():
    booths = [listed("booth-1"), listed("booth-2")]
    for host in ("Booth-1", "booth-1/RDA 51244"):
        assert discovery.choose(Source("RDA", host), booths) is booths[0]
    for host in ("", "RDA 51244"):
        with pytest.raises(InputError, match="booth-1/RDA 51244, booth-2/RDA 51244"):
            discovery.choose(Source("RDA", host), booths)


def test_twins_on_one_computer_are_refused(bench, tmp_path):
    first = bench.amplifier()
    bench.add(first.spec)
    for words in (["check"], ["record", "--seconds", 1, "--out", tmp_path / "out"]):
        done = cbci(*words, "--stream", first.source)
        assert (done.returncode, "Nothing tells them apart" in done.stderr) == (2, True)


@pytest.mark.parametrize("is_twin", [False, True])
def test_a_namesake_casts_doubt_and_never_takes_over(bench, team, is_twin):
    own = bench.amplifier()
    rig = team(EegSource(own.spec.name))
    wait_until(lambda: rig.poll().chunks)
    other = bench.add(own.spec if is_twin else replace(own.spec, source_id="other"))
    wait_until(lambda: "2 streams match" in alarms(rig).get("eeg/A", ""), rig.poll)
    assert "another person's" in rig.unusable("A", "eeg", lsl.clock())
    own.stop()
    wait_until(lambda: "may be another person's" in alarms(rig).get("eeg/A", ""), rig.poll)
    assert rig.feed_of("A", "eeg").inlet is None
    other.stop()
    own.start()
    wait_until(lambda: rig.poll().chunks and not alarms(rig))


def test_two_addresses_of_one_stream_serve_neither_member(bench, team):
    amplifier = bench.amplifier()
    rig = team(amplifier.eeg(), EegSource(amplifier.spec.name.upper()))
    wait_until(lambda: "A and B have the same stream" in alarms(rig).get("eeg/B", ""), rig.poll)
    assert all(rig.unusable(member, "eeg", lsl.clock()) for member in "AB")
