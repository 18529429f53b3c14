"""The processes that the network and soak benchmarks start: a station, or a whole remote booth."""

import sys
import time
from pathlib import Path

import numpy as np

from cbci_engine.acquisition import lsl
from cbci_engine.protocol import link, pairing
from cbci_engine.protocol.remote import RemoteLink
from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.simulation.analyst import Analyst
from cbci_engine.simulation.team import Publisher
from tests.support.operating import ScriptedStation


def station(member, session):
    seated = None
    while True:
        if (seated is None or seated.link.ended) and (ticket := link.engine_of(Path(session))):
            seated = ScriptedStation(link.StationLink(ticket, member), lambda trial: "yes")
        if seated:
            seated.tick()
        time.sleep(0.02)


def booth(member, origin_t):
    """Its `Clock` stream carries the true time since `origin_t`, and it prints its true onsets."""
    own = RemoteLink(pairing.remembered("engine")[member.casefold()], lsl.clock)
    seated = ScriptedStation(own, lambda trial: "yes")
    amplifier = Publisher("booth", Analyst(0, 0, 1, lsl.clock()), np.random.default_rng(0))
    truth = lsl.open_outlet(StreamSpec("Clock", "Test", 0.0, (Channel("t"),), source_id="booth"))
    while not own.said_goodbye:
        seated.tick()
        amplifier.publish(now := lsl.clock())
        truth.push_sample([now - float(origin_t)], now)
        while seated.shown:
            trial, onset_t = seated.shown.pop()
            print(trial, onset_t - float(origin_t), flush=True)
        time.sleep(0.004)


if __name__ == "__main__":
    {"station": station, "booth": booth}[sys.argv[1]](*sys.argv[2:])
