"""Real LSL on loopback."""

import configparser
import socket
import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from cbci_engine.acquisition import discovery, lsl
from cbci_engine.acquisition.actiview import ActiViewLayout, PacketDecoder
from cbci_engine.acquisition.rig import Rig
from cbci_engine.errors import InputError
from cbci_engine.profile import EegSource, Member, Profile, Source
from cbci_engine.signals.stream import Channel, StreamSpec
from tests.support.devices import eeg_channels, unique
from tests.support.operating import wait_until


def next_chunk(rig):
    return wait_until(lambda: rig.poll().chunks)[0][1]


def rig_for(source):
    return Rig(Profile(members=(Member(name="A", eeg=source),)))


def test_settings_keep_to_this_machine_and_refuse_anything_but_host_names():
    settings = configparser.ConfigParser()
    settings.read_string(lsl.settings_text(["booth-1"]))
    assert settings["multicast"]["ResolveScope"] == "machine"
    assert settings["lab"]["KnownPeers"] == "{127.0.0.1, booth-1}"
    for peer in ("a}", "a\n", "", "a b", "#"):
        with pytest.raises(InputError):
            lsl.settings_text([peer])


def test_seven_outlets_on_one_machine_are_all_found_and_told_apart_by_host(bench, rng):
    name = unique("BioSemi")
    specs = [StreamSpec(name, "EEG", 10, (Channel("Cz"),), False, f"pc{n}") for n in range(3)]
    specs += [StreamSpec(name, "Gaze", 10, (Channel("x"),), False, f"eye{n}") for n in range(3)]
    specs += [StreamSpec(name, "Markers", 0, (Channel("m"),), True, "task")]
    for index in rng.permutation(7):
        bench.add(specs[index])
    found = discovery.discover_named(*(spec.source for spec in specs))
    assert sorted(spec.source_id for spec in found) == sorted(spec.source_id for spec in specs)
    rig = rig_for(EegSource(name))
    wait_until(lambda: "7 streams match" in rig.feeds[Source(name)].obstacle, rig.poll)
    rig.close()


def test_a_stalled_reader_gets_its_whole_backlog_in_order(bench):
    counter = iter(range(10**9))
    amplifier = bench.amplifier(
        rate_hz=2048, signal=lambda ts: [[next(counter) % 10**5] * 4 for _ in ts]
    )
    rig = rig_for(amplifier.eeg())
    last, sent = next_chunk(rig).samples[-1, 0], amplifier.sent
    wait_until(lambda: amplifier.sent > sent + 3.5 * 2048)
    backlog = next_chunk(rig).samples[:, 0]
    rig.close()
    assert len(backlog) > 2 * 2048
    np.testing.assert_array_equal(backlog, last + 1 + np.arange(len(backlog)))


@pytest.mark.parametrize("host", ["booth", ""])
def test_a_dead_source_is_noticed_and_its_successor_taken_up(bench, host):
    amplifier = bench.amplifier(host=host)
    rig = rig_for(amplifier.eeg())
    feed = rig.feed_of("A", "eeg")
    next_chunk(rig)
    amplifier.stop()
    wait_until(lambda: feed.inlet is None, rig.poll)
    assert rig.unusable("A", "eeg", lsl.clock()) == "stream is silent"
    amplifier.start()
    next_chunk(rig)
    assert feed.state(lsl.clock()) == "live"
    rig.close()


def test_the_search_starts_afresh_and_finds_its_streams_again(bench):
    name, finder = bench.amplifier().spec.name, discovery.StreamFinder(renew_s=0.1)
    wait_until(lambda: name in [info.name() for info in finder.found()])
    first = finder.resolver
    wait_until(lambda: finder.found() and finder.resolver is not first)
    wait_until(lambda: name in [info.name() for info in finder.found()])


def test_a_header_with_control_characters_is_read_and_an_unreadable_one_is_named(bench):
    amplifier = bench.amplifier(eeg_channels("Cz\x01 Pz"))
    rig = rig_for(amplifier.eeg())
    next_chunk(rig)
    assert rig.members["A"].signals.eeg.montage.labels == ("Cz", "Pz")
    rig.close()

    info = lsl.stream_info(StreamSpec(name := unique("odd"), "EEG", 256, (Channel("Cz"),)))
    info.desc().append_child_value("a:b", "a prefix that XML does not allow")
    outlet, rig = lsl.pylsl.StreamOutlet(info), rig_for(EegSource(name))
    wait_until(lambda: "cannot be read" in rig.feed_of("A", "eeg").obstacle, rig.poll)
    assert name not in [spec.name for spec in discovery.discover()]
    rig.close()
    del outlet


def packets(counts):
    return (counts.astype("<i4")[..., None].view(np.uint8)[..., :3]).tobytes()


def test_actiview_bytes_decode_however_tcp_cuts_them(rng):
    counts = rng.integers(-(2**23), 2**23, (64, 41))
    counts[:, -1] = -8191999
    decoder, content = PacketDecoder(ActiViewLayout(32, 1024)), packets(counts)
    cuts = [0, *np.sort(rng.integers(len(content), size=30)), len(content)]
    samples = np.vstack([decoder.push(content[a:b]) for a, b in pairwise(cuts)])
    np.testing.assert_array_equal(samples, np.column_stack([counts[:, -1], counts[:, :-1] / 32]))
    with pytest.raises(InputError, match="does not send 40 channels"):
        PacketDecoder(ActiViewLayout(31, 1024)).push(content)


def test_the_actiview_bridge_looks_like_the_connector(lab):
    counts, name, serving = np.tile(np.arange(41) * -3200, (2, 1)), unique("bridge"), True

    def serve(server):
        with server.accept()[0] as client:
            start, sent = time.monotonic(), 0
            while serving:
                due = int((time.monotonic() - start) * 128)
                client.sendall(packets(counts) * (due - sent))
                sent = due
                time.sleep(0.005)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        (thread := threading.Thread(target=serve, args=(server,))).start()
        lab.spawn(
            "actiview",
            "--channels",
            32,
            "--rate",
            256,
            "--port",
            server.getsockname()[1],
            "--name",
            name,
        )
        rig = rig_for(EegSource(name, cap=32))
        try:
            sample = next_chunk(rig).samples[-1:]
        finally:
            serving = False
            thread.join()
            rig.close()
    eeg = rig.members["A"].signals.eeg
    assert dict(zip(eeg.montage.labels, eeg.microvolts(sample)[0], strict=True))["Cz"] == -3100
