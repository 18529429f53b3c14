"""Other ways to pull and filter the same streams. Prints a line once they flow."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

from cbci_engine.acquisition import lsl


def bare(hosts):
    """Pulls as often as the engine does, and band-passes the EEG once."""
    found = [i for host in hosts for i in lsl.pylsl.resolve_byprop("source_id", host, 2, 30)]
    inlets = [lsl.pylsl.StreamInlet(info) for info in found]
    sections = signal.butter(2, [0.15, 40], "bandpass", fs=2048, output="sos")
    states = {inlet: np.zeros((2, 2, 73)) for inlet in inlets if inlet.channel_count == 73}
    for inlet in inlets:
        inlet.open_stream()
    print(flush=True)
    while True:
        time.sleep(1 / 30)
        for inlet in inlets:
            samples, times = inlet.pull_chunk(max_samples=1024, as_numpy=True)
            if len(times) and inlet in states:
                states[inlet] = signal.sosfilt(sections, samples, axis=0, zi=states[inlet])[1]


def mne_lsl(hosts):
    with tempfile.TemporaryDirectory() as folder:  # its own copy of liblsl must stay local too
        (config := Path(folder, "lsl.cfg")).write_text(lsl.settings_text())
        os.environ["LSLAPICFG"] = str(config)
        from mne_lsl.lsl import resolve_streams
        from mne_lsl.stream import StreamLSL, stream_lsl

        everything = resolve_streams(3)  # its own search stops at the first namesake
        stream_lsl.resolve_streams = lambda timeout, name, stype, source_id: [
            each for each in everything if (each.name, each.source_id) == (name, source_id)
        ]

        streams = [
            StreamLSL(10, name=name, source_id=host).connect(timeout=30)
            for host in hosts
            for name in ("BioSemi", "Tobii")
        ]
    for stream in streams[::2]:
        stream.filter(0.15, 40, picks="all", verbose=False)
    print(flush=True)
    time.sleep(600)


if __name__ == "__main__":
    {"bare": bare, "mne-lsl": mne_lsl}[sys.argv[1]](sys.argv[2:])
